# Fig. 12 of Sweilam, AL-Mekhlafi and co-authors, Complexity 2017, 1047384.
title: "Fig. 12: several orders at a delay of 0.4"
# The orders, and which compartments Figs 11 and 12 each show, are assumed.
model: tb-delay-published
scaling: all
delay: 0.4
scheme: nsfd-published
h: 0.1  # assumed
t_end: 20  # assumed
cases:
  - {name: alpha-1, title: "α = 1", derivative: {type: constant, alpha: 1}}
  - {name: alpha-0.95, title: "α = 0.95", derivative: {type: constant, alpha: 0.95}}
  - {name: alpha-0.9, title: "α = 0.9", derivative: {type: constant, alpha: 0.9}}
  - {name: alpha-0.85, title: "α = 0.85", derivative: {type: constant, alpha: 0.85}}
plots:
  - {type: panels, show: [Is, Im, Ix, R]}
