# Fig. 2 of Sweilam, AL-Mekhlafi and co-authors, Complexity 2017, 1047384.
title: "Fig. 2: R with and without a delay, by NSFD"
model: tb-delay-published
scaling: all
scheme: nsfd-published
h: 0.1  # assumed
t_end: 10  # assumed
cases:
  - {name: delay-0, title: "τ = 0", delay: 0}
  - {name: delay-0.3, title: "τ = 0.3", delay: 0.3}
plots:
  - {type: panels, show: [R]}
