# The plain SIR model, with and without memory.
title: SIR with memory
model: sir
scheme: adaptive
t_end: 20
cases:
  - {name: integer, title: Order 1}
  - {name: fractional, title: Order 0.8, derivative: {type: constant, alpha: 0.8}}
  - {name: distributed, title: "q = 2α", derivative: {type: distributed, q: 2*alpha}}
