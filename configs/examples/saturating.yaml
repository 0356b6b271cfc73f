# TB with clinics that can treat only so many people. R0 is below 1, yet a large outbreak persists.
# The values are made up for the example.
#   tbsim run configs/examples/saturating.yaml
#   tbsim stability configs/examples/saturating.yaml --vary c --range 0.2,8
title: TB with saturating treatment
model:
  compartments:
    S: {initial: 99900, label: Susceptible}
    L: {initial: 0, label: Latent, strain: tb}
    I: {initial: 100, label: Active TB, strain: tb}
    R: {initial: 0, label: Treated}
  parameters:
    Lambda: {value: 1500, about: Births a year}
    mu: {value: 0.015, about: Death from other causes}
    beta: {value: 6, about: Transmission}
    p: {value: 0.1, kind: proportion, about: Share of infections that are active at once}
    k: {value: 0.003, about: Reactivation}
    d: {value: 0.15, about: Death from TB}
    g: {value: 0.2, about: Natural recovery}
    c: {value: 2, about: Treatment rate when the clinics are empty}
    K: {value: 20, kind: number, about: Cases at which the treatment rate halves}
  definitions:
    infection: beta*S*I/N
    treatment: c*I/(1 + I/K)
  equations:
    S: Lambda - infection - mu*S
    L: (1 - p)*infection - (k + mu)*L
    I: p*infection + k*L - (g + d + mu)*I - treatment
    R: g*I + treatment - mu*R
  outputs:
    incidence: {into: I, label: Incidence, per_100k: true, cumulative: true, headline: true}
    treated: {formula: treatment, label: People treated a year, cumulative: true, headline: true}
  treatments: [c]
t_end: 300
cases:
  - {name: small, title: 100 cases at first}
  - {name: large, title: 1500 cases at first, initial: {S: 98500, I: 1500}}
