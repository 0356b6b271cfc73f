# Fig. 7 of Sweilam and AL-Mekhlafi, J. Adv. Res. 7(2), 2016.
title: "Fig. 7: treatment above the threshold ends the disease"
parameters: {t2s: 17, t2m: 17, t2x: 17}
derivative: {type: variable, alpha: "0.85 - 0.02/100*t"}
scheme: nsfd-published
h: 1
t_end: 100  # assumed
plots: [panels]
