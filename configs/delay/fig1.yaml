# Fig. 1 of Sweilam, AL-Mekhlafi and co-authors, Complexity 2017, 1047384.
title: "Fig. 1: R with and without a delay, solved to a tolerance"
model: tb-delay-published
scaling: all
scheme: adaptive  # for the paper's dde23
t_end: 10  # assumed
cases:
  - {name: delay-0, title: "τ = 0", delay: 0}
  - {name: delay-0.3, title: "τ = 0.3", delay: 0.3}
plots:
  - {type: panels, show: [R]}
