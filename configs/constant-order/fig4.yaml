# Fig. 4 of Sweilam and AL-Mekhlafi, Appl. Math. Inf. Sci. 10(4), 2016.
title: "Fig. 4: pairs of compartments at order 0.8"
# The pairs are those that the text discusses; the small captions name Ls and Lm for some.
derivative: {type: constant, alpha: 0.8}
scheme: nsfd-published
h: 0.3
t_end: 30  # assumed
plots:
  - {type: pairs, pairs: [[R, Is], [S, Ix], [S, Im], [Ls, Is]]}
