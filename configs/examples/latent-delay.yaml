# TB in which infection becomes disease a fixed time later, if the person is still alive.
# The values are made up for the example.
#   tbsim run configs/examples/latent-delay.yaml
#   tbsim r0 configs/examples/latent-delay.yaml --vary tau
title: TB with a latent delay
model:
  compartments:
    S: {initial: 99900, label: Susceptible}
    E: {initial: 0, label: Infected and not yet ill, strain: tb}
    I: {initial: 100, label: Active TB, strain: tb}
    R: {initial: 0, label: Recovered}
  parameters: {Lambda: 1500, mu: 0.015, beta: 1.6, d: 0.15, g: 0.65, tau: 2}
  definitions:
    infection: beta*S*I/N
    onset: exp(-mu*tau)*infection(t - tau)
  equations:
    S: Lambda - infection - mu*S
    E: infection - onset - mu*E
    I: onset - (g + d + mu)*I
    R: g*I - mu*R
  outputs:
    incidence: {into: I, label: Incidence, per_100k: true, cumulative: true, headline: true}
  treatments: [g]
# E starts empty, so nobody may have been infected before the start.
history: {I: 0}
t_end: 150
cases:
  - {name: short, title: Half a year, parameters: {tau: 0.5}}
  - {name: long, title: Four years, parameters: {tau: 4}}
