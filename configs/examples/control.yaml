# How should four treatment rates change over five years? The weights are illustrations.
#   tbsim control configs/examples/control.yaml --subsets
#   tbsim run outputs/control/controlled.yaml
title: The best treatment rates over five years
t_end: 5
control:
  controls:
    t1s: {low: 0.88, high: 3}
    t2s: {low: 0.88, high: 3}
    t2m: {low: 0.034, high: 2}
    t2x: {low: 0.034, high: 2}
  cost: Is + Im + Ix + 10*t1s^2 + 10*t2s^2 + 100*t2m^2 + 200*t2x^2
  effect: deaths
cases:
  - {name: order-1, title: Order 1}
  - {name: order-0.85, title: Order 0.85, derivative: {alpha: 0.85}}
