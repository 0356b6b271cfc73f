# Fig. 6 of Sweilam, AL-Mekhlafi and co-authors, Complexity 2017, 1047384.
title: "Fig. 6: Ix against its delayed value at order 0.95"
model: tb-delay-published
scaling: all
derivative: {type: constant, alpha: 0.95}
delay: 0.1
scheme: nsfd-published
h: 0.1  # assumed
t_end: 50  # assumed
plots:
  - {type: lag, show: [Ix]}
