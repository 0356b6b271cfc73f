# TB at a country's scale. The population and the starting level come from the data, so --country
# alone moves it. WHO's estimates are at https://www.who.int/teams/global-tuberculosis-programme/data
#   tbsim fit configs/examples/egypt.yaml --data TB_burden_countries.csv --country Egypt
#   tbsim fit configs/examples/egypt.yaml --data configs/examples/synthetic.csv
#
# [1] Tiemersma et al., PLoS ONE 2011, doi 10.1371/journal.pone.0017601: untreated smear-positive
#     TB lasts about 3 years, and about 70% die of it. Every other value is assumed or estimated.
title: Tuberculosis in a country

model:
  extends: tb
  parameters:
    # Round stand-ins, which the fit replaces with the data's.
    population: {value: 70e6, kind: number, about: People at the start}
    mean_population: {value: 95e6, kind: number, about: People on average over the years}
    growth: {value: 1.8e6, kind: number, about: People added a year}
    first_incidence: {value: 20, kind: number, about: "Cases per 100,000 in the first year"}
    # Estimated.
    level: {value: 1, kind: number, about: Starting incidence over the first year's}
    transmission: {value: 6, about: Infections a year by one case at the start}
    trend: {value: 0, kind: number, about: Yearly change in the logarithm of transmission}
    resistant_start: {value: 0.03, kind: proportion, about: Resistant share at the start}
    fitness: {value: 0.5, kind: number, about: Transmission of resistant over sensitive TB}
    resistant_trend: {value: 0, kind: number, about: Yearly change in the logarithm of fitness}
    # The start is in balance: cases come from recent infection, and the rest from latency.
    cases: {value: "level*max(first_incidence, 0.5)/1e5", kind: number, about: Cases a head a year}
    duration: {value: 1/(d + delta_s + gamma_s + t2s), kind: number, about: Years of an episode}
    reactivating:
      value: max(1 - (1 - lambda_s)*transmission*duration, 0.02)
      kind: number
      about: Share of cases that come from latency
    latent: {value: cases*reactivating/epsilon_s, kind: number, about: Latent share at the start}

parameters:
  d: 1/70  # a life of 70 years
  b: max(growth + d*mean_population, 0.1*d*population)  # follows the population's trend
  delta: 0.7/3  # [1]
  gamma: 0.3/3  # [1]
  lambda: 0.9  # one infection in ten goes fast to disease
  # 1 in 1000 a year, and more where incidence is so high that over half would have to be latent.
  epsilon: 0.001 + 2*max(first_incidence, 0.5)/1e5
  sigma: 0.5
  alpha_kr: 0.05
  t1s: 0.005
  t2s: 1.5  # eight months from onset to treatment
  t2m: 0.8
  t2x: 0.4
  P1: 1
  P2: 0.98
  P3: 0.95
  beta_s: transmission*exp(trend*t)
  beta_m: fitness*beta_s*exp(resistant_trend*t)
  beta_x: 0.5*beta_m  # no published file estimates XDR-TB, so nothing about it is fitted

initial:
  S: population - Ls - Lm - Is - Im
  Ls: population*latent*(1 - resistant_start)
  Lm: population*latent*resistant_start
  Is: population*cases*duration*(1 - resistant_start)
  Im: population*cases*duration*resistant_start
  Lx: 0
  Ix: 0
  R: 0

h: 0.1
t_end: 24

fit:
  observe: [incidence_per_100k, resistant_incidence]
  from_data:
    population: population
    mean_population: {series: population, take: mean}
    growth: {series: population, take: slope}
    first_incidence: incidence_per_100k
  estimate:
    level: {low: 0.2, high: 5, log: true}
    transmission: {low: 1, high: 30, log: true}
    trend: {low: -0.15, high: 0.15}
    t1s: {low: 0, high: 0.3}
    resistant_start: {low: 0.001, high: 0.6, log: true, needs: resistant_incidence}
    fitness: {low: 0.1, high: 5, log: true, needs: resistant_incidence}
    resistant_trend: {low: -0.2, high: 0.2, needs: resistant_incidence}
