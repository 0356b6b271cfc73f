title: SIR with births and deaths in balance

compartments:
  S: {initial: 990, label: Susceptible}
  I: {initial: 10, label: Infectious, strain: infection}
  R: {initial: 0, label: Recovered}

parameters:
  beta: {value: 3, about: Transmission}
  gamma: {value: 1, about: Recovery}
  mu: {value: 0.02, about: Birth and death}

treatments: [gamma]

flows:
  birth: {to: S, rate: mu, per: N}
  infection: {from: S, to: I, rate: beta, contact: I}
  recovery: {from: I, to: R, rate: gamma, delayed: true}
  death_S: {from: S, rate: mu}
  death_I: {from: I, rate: mu}
  death_R: {from: R, rate: mu}

outputs:
  incidence: {into: [I], label: Incidence, per_100k: true, cumulative: true, headline: true}
  prevalence: {compartments: [I], label: Prevalence, per_100k: true, headline: true}
