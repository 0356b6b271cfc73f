model:
  extends: sir
  parameters:
    drift: {value: 0, kind: number}
    contacts: 1.7
    beta: contacts*exp(drift)
time_unit: week
initial: {S: 9990, I: 10}
parameters: {mu: 0}
fit:
  until: 9
  priors:
    contacts: {median: 2, sigma: 0.5}
    gamma: {median: 1, sigma: 0.1}
  paths:
    drift: {sd: 0.02, every: 3}
  series:
    incidence: {sd: 0.25}
  forecast:
    until: 21
    averted: [incidence]
    scenarios: {Fewer contacts: {beta: 0.7*beta}}
  compare_orders: false
  holdout: 0
  posterior: true
  draws: 4
figures: {all: {letters: true, size: [6, 4]}}
