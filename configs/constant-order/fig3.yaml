# Fig. 3 of Sweilam and AL-Mekhlafi, Appl. Math. Inf. Sci. 10(4), 2016.
title: "Fig. 3: NSFD and SFD both settle at a small step"
derivative: {type: constant, alpha: 0.8, definition: grunwald-letnikov}
h: 0.1
t_end: 100  # assumed
cases:
  - {name: nsfd, title: NSFD, scheme: nsfd-published}
  - {name: sfd, title: SFD, scheme: sfd}
plots: [panels]
