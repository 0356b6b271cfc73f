# Fig. 6 of Sweilam and AL-Mekhlafi, Appl. Math. Inf. Sci. 10(4), 2016.
title: "Fig. 6: treatment above the threshold ends the disease"
parameters: {t2s: 15, t2m: 15, t2x: 15}
derivative: {type: constant, alpha: 0.8}
scheme: nsfd-published
h: 2
t_end: 100  # assumed
plots: [panels]
