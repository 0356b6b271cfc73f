# Fig. 7 of Sweilam, AL-Mekhlafi and co-authors, Complexity 2017, 1047384.
title: "Fig. 7: Ix one delay earlier, at order 0.98"
model: tb-delay-published
scaling: all
derivative: {type: constant, alpha: 0.98}
delay: 2
scheme: nsfd-published
h: 0.1  # assumed
t_end: 50  # assumed
plots:
  - {type: panels, show: [Ix], lagged: true}
