# Fig. 3 of Sweilam and AL-Mekhlafi, J. Adv. Res. 7(2), 2016.
title: "Fig. 3: three methods at order 1"
# The paper's ode45 is adaptive here. NSFD shares its equilibrium, and not its path.
h: 0.02
t_end: 20  # assumed
cases:
  - {name: nsfd, title: NSFD, scheme: nsfd-published}
  - {name: sfd, title: SFD, scheme: sfd}
  - {name: ode45, title: adaptive (for ode45), scheme: adaptive}
plots: [panels]
