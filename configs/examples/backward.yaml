# R0 is below 1 for every strain, yet XDR-TB can persist: reinfection keeps it going.
#   tbsim r0 configs/examples/backward.yaml
#   tbsim stability configs/examples/backward.yaml --vary t2x --range 1,8
title: A backward bifurcation
parameters:
  b: 168
  d: 0.02
  lambda_x: 0.95
  epsilon_x: 0.005
  alpha_xx: 0.9
  sigma_x: 0.9
  t2s: 17
  t2m: 17
  t2x: 4.5
scheme: adaptive
t_end: 200
cases:
  - name: introduced
    title: One case arrives
    initial: {S: 8399, Ls: 0, Lm: 0, Lx: 0, Is: 0, Im: 0, Ix: 1, R: 0}
  - name: established
    title: Already established
    initial: {S: 1000, Ls: 0, Lm: 0, Lx: 3000, Is: 0, Im: 0, Ix: 1000, R: 1000}
plots:
  - {type: panels, show: [S, Lx, Ix]}
