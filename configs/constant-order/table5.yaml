# Table 5 of Sweilam and AL-Mekhlafi, Appl. Math. Inf. Sci. 10(4), 2016.
title: "Table 5: convergence to the endemic state"
# Run it with tbsim sweep.
derivative: {type: constant, alpha: 0.8, definition: grunwald-letnikov}
scheme: nsfd-published
h: 0.1
t_end: 100  # assumed
sweep:
  h: [0.01, 0.1, 1, 20, 100]
  schemes: [sfd, nsfd-published]
