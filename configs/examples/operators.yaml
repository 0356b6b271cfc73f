# One TB model under every kind of derivative. Transmission is lower than in the papers, because
# with theirs the two bounded kernels have no solution at this order.
#   tbsim run configs/examples/operators.yaml
title: One model, six derivatives
parameters: {beta: 4}
t_end: 30
cases:
  - {name: integer, title: Order 1}
  - {name: caputo, title: Caputo, derivative: {alpha: 0.8}}
  - name: caputo-fabrizio
    title: Caputo-Fabrizio
    derivative: {alpha: 0.8, definition: caputo-fabrizio}
  - name: atangana-baleanu
    title: Atangana-Baleanu
    derivative:
      alpha: 0.8
      definition: atangana-baleanu
      normalisation: 1 - alpha + alpha/gamma(alpha)
  - {name: fractal, title: Fractal-fractional, derivative: {alpha: 0.8, fractal: 0.85}}
  - name: own-orders
    title: Memory in the latent stages only
    derivative: {compartments: {Ls: 0.8, Lm: 0.8, Lx: 0.8}}
plots:
  - {type: panels, show: [S, Lx, Ix, N]}
