# Fig. 4 of Sweilam and AL-Mekhlafi, J. Adv. Res. 7(2), 2016.
title: "Fig. 4: pairs of compartments at a step of 3 years"
derivative: {type: variable, alpha: "0.98 - 0.03/100*t"}
scheme: nsfd-published
h: 3
t_end: 99  # assumed
plots:
  - {type: pairs, pairs: [[R, Is], [S, Ix], [S, Im], [Ls, Is]]}
