# Fig. 6 of Sweilam and AL-Mekhlafi, J. Adv. Res. 7(2), 2016.
title: "Fig. 6: SFD diverges at a step of 1 year"
derivative: {type: variable, alpha: "0.98 - 0.01/100*t", definition: grunwald-letnikov}
h: 1
t_end: 100
cases:
  - {name: nsfd, title: NSFD, scheme: nsfd-published}
  - {name: sfd, title: SFD, scheme: sfd}
plots: [panels]
