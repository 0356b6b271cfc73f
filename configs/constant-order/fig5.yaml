# Fig. 5 of Sweilam and AL-Mekhlafi, Appl. Math. Inf. Sci. 10(4), 2016.
title: "Fig. 5: SFD diverges at a step of 1 year"
derivative: {type: constant, alpha: 0.8, definition: grunwald-letnikov}
h: 1
t_end: 100  # assumed
cases:
  - {name: nsfd, title: NSFD, scheme: nsfd-published}
  - {name: sfd, title: SFD, scheme: sfd}
plots: [panels]
