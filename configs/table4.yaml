# Table 4 of Sweilam and AL-Mekhlafi, J. Adv. Res. 7(2), 2016.
title: "Table 4: convergence to the disease-free state"
# Run it with tbsim sweep.
parameters: {beta: 0.1}
derivative: {type: variable, alpha: "0.98 - 0.01/100*t", definition: grunwald-letnikov}
scheme: nsfd-published
h: 0.1
t_end: 100
sweep:
  h: [0.01, 0.1, 1, 20, 100]
  schemes: [sfd, nsfd-published]
