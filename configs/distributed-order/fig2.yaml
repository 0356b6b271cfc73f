# Fig. 2 of Sweilam, AL-Mekhlafi and Albalawi, doi 10.19139/soic-2310-5070-621.
title: "Fig. 2: SFD diverges at a step of 2 years"
derivative: {type: distributed, q: "delta(alpha - 0.6)", definition: grunwald-letnikov}
h: 2
t_end: 100  # assumed
cases:
  - {name: nsfd, title: NSFD, scheme: nsfd-published}
  - {name: sfd, title: SFD, scheme: sfd}
plots:
  - {type: panels, show: [S, Ix]}
