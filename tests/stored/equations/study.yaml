model:
  time_unit: week
  compartments: {S: 990, I: {initial: 10, strain: tb}, R: 0, W: {people: false}}
  parameters: {beta: 2, u: 0, tau: 0.5}
  definitions: {force: beta*I(t - tau)/N}
  equations: {S: -force*S, I: force*S - (1 + u)*I, R: (1 + u)*I, W: I - W}
  outputs: {cases: {into: [I], cumulative: fractional}}
history: {I: 10*exp(t)}
derivative: {alpha: 0.9, definition: atangana-baleanu, start: jump, compartments: {W: 0.8}}
t_end: 2
output_step: 0.5
control:
  controls: {u: {low: 0, high: 1}}
  cost: I + 10*u^2
  budgets: [{spend: u, at_most: 0.5}]
