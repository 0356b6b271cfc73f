# Fig. 2 of Sweilam and AL-Mekhlafi, Appl. Math. Inf. Sci. 10(4), 2016.
title: "Fig. 2: XDR-TB takes over at three orders (R0 > 1)"
scheme: nsfd-published
h: 0.1
t_end: 20  # assumed
cases:
  - {name: alpha-1, title: "α = 1", derivative: {type: constant, alpha: 1}}
  - {name: alpha-0.8, title: "α = 0.8", derivative: {type: constant, alpha: 0.8}}
  - {name: alpha-0.5, title: "α = 0.5", derivative: {type: constant, alpha: 0.5}}
plots: [panels]
