# Fig. 5 of Sweilam and AL-Mekhlafi, J. Adv. Res. 7(2), 2016.
title: "Fig. 5: NSFD and SFD both settle at a small step"
derivative: {type: variable, alpha: "0.98 - 0.01/100*t", definition: grunwald-letnikov}
h: 0.2  # as in the caption; the text has 0.1
t_end: 100
cases:
  - {name: nsfd, title: NSFD, scheme: nsfd-published}
  - {name: sfd, title: SFD, scheme: sfd}
plots: [panels]
