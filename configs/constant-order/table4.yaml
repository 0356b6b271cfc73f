# Table 4 of Sweilam and AL-Mekhlafi, Appl. Math. Inf. Sci. 10(4), 2016.
title: "Table 4: convergence to the disease-free state"
# Run it with tbsim sweep.
parameters: {beta: 0.1}
derivative: {type: constant, alpha: 0.8, definition: grunwald-letnikov}
scheme: nsfd-published
h: 0.1
t_end: 100  # assumed
sweep:
  h: [0.01, 0.1, 1, 20, 100]
  schemes: [sfd, nsfd-published]
