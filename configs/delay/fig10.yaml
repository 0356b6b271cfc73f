# Fig. 10 of Sweilam, AL-Mekhlafi and co-authors, Complexity 2017, 1047384.
title: "Fig. 10: a longer delay lowers R, at order 1"
model: tb-delay-published
scaling: all
derivative: {type: constant, alpha: 1}
scheme: nsfd-published
h: 0.1  # assumed
t_end: 10  # assumed
cases:  # the delays are assumed
  - {name: delay-0, title: "τ = 0", delay: 0}
  - {name: delay-0.3, title: "τ = 0.3", delay: 0.3}
  - {name: delay-1, title: "τ = 1", delay: 1}
  - {name: delay-2, title: "τ = 2", delay: 2}
plots:
  - {type: panels, show: [R]}
