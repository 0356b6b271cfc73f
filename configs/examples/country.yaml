# TB in any country of WHO's files: https://www.who.int/teams/global-tuberculosis-programme/data
#   tbsim fit configs/examples/country.yaml --country Egypt --data TB_burden_countries.csv
#     --data TB_notifications.csv --data TB_outcomes.csv --data MDR_RR_TB_burden_estimates.csv
# The burden file alone will do. Add --posterior for intervals to publish.
title: Tuberculosis in a country
model: tb-country
rtol: 1e-5
atol: 1e-6
output_step: 0.5

parameters:
  disruption: {years: [2019, 2020, 2021, 2022, 2023], values: [1, 1, 1, 1, 1]}  # COVID-19

fit:
  forecast:
    until: 2035
    targets: {title: End TB, since: 2015, falls: {2025: 0.5, 2030: 0.8, 2035: 0.9}}
    averted: [incidence]
    scenarios:  # Each starts when the data end. Edit them, or add your own.
      Detection doubled: {detection: 2*detection}
      Transmission cut by a quarter: {transmission: 0.75*transmission}
      Reactivation halved: {reactivation: reactivation/2}

  # The errors of each series, on the scale of its logarithm. WHO's bounds replace `sd` where wider.
  series:
    incidence_per_100k: {sd: 0.05, correlation: 0.7, independent: 0.02}
    hiv_negative_deaths_per_100k: {sd: 0.05, correlation: 0.7, independent: 0.02}
    notifications_per_100k:
      sd: 0.05
      correlation: 0.5
      independent: 0.02
      adds: WHO's notifications file would inform detection, and show imported cases.
    foreign_notifications_per_100k:
      sd: 0.12
      correlation: 0.99
      independent: 0.1
      when: notified_foreign > 0.25*notified
    resistant_incidence_per_100k:
      sd: 0.05
      correlation: 0.7
      independent: 0.02
      stage: 2  # It decides the settings of stage 2, and has little weight for the others.
      adds: Without WHO's MDR/RR file, all that is said of resistant TB comes from the priors.

  from_data:
    population: population
    growth: {series: population, take: growth}
    first_incidence: {series: incidence_per_100k, smooth: 5}
    hiv_percent: {series: hiv_percent, take: series, smooth: 5}
    notified: {series: notifications, take: median}
    notified_foreign: {series: foreign_notifications, take: median}
    cohort: {series: treated, take: total}
    cohort_deaths:
      series: treatment_deaths
      take: total
      adds: WHO's outcomes file would give the share of the treated who die, in place of 4%.

  # The 50 years before the data fill the latent compartments, under a falling risk of infection.
  # Here t runs from -50 to 0.
  run_in:
    length: 50
    initial:
      S: early_population*birth/(birth + early_risk)
      Ls: early_population - S
    parameters:
      transmission: 0
      outside_risk: late_risk*exp(-t/50*log(early_risk/late_risk))
      outside_resistant: outside_resistant*max(0, 1 + t/30)
      acquired: acquired*step(t + 30)
      hiv: hiv*max(0, 1 + t/12)
    sets:
      first_transmission: outside_risk*N/(infectious*(Is + fitness*Ir))

  # `median` and `sigma` make a log-normal prior, of which 95% lies within a factor of exp(2 sigma).
  # The ranges are ours, set round this evidence:
  # [W] WHO, Global Tuberculosis Report 2024, dynamic model: github.com/GTB-TME/gtbreport2024
  # [A] Andrews et al. 2012, PubMed 22267721    [L] van Leth et al. 2008
  # [T] Tiemersma et al. 2011, PMC3070694       [K] github.com/eakendall/TB-drug-TPP-modeling
  priors:
    fast: {median: 0.1, sigma: 0.3}  # [W] 0.083
    stabilise: {median: 0.872, sigma: 0.28}  # [W]
    reactivation: {median: 0.001, sigma: 0.59}  # [W] 0.0006, [K] 0.0005 to 0.0025
    reinfection: {median: 0.25, sigma: 0.3, high: 1}  # [A] 0.21, [W] 0.1 to 0.5
    tb_death: {median: 0.167, sigma: 0.31}  # [W], [T]
    self_cure: {median: 0.167, sigma: 0.26}  # [W], [T]
    relapse: {median: 0.03, sigma: 0.56}  # [W] 0.032
    first_transmission: {median: 5, sigma: 0.47}  # [L] 2.6 to 5.8, against Styblo's 8 to 12
    first_fitness: {median: 0.7, sigma: 0.17, stage: 2}  # [K] 0.5 to 0.9
    acquired: {median: 0.005, sigma: 0.82, high: 0.3, stage: 2}  # [K] 0.001 to 0.009
    # The rest are assumed.
    resistant_care: {median: 0.55, sigma: 0.31, high: 1.3, stage: 2}
    resistant_odds: {median: 0.02, sigma: 1.3, stage: 2}
    hiv_infectious: {median: 0.35, sigma: 0.43}
    risk_level: {median: 1, sigma: 1.5}
    risk_fall: {mean: 0.025, sd: 0.025}
    first_detection: {median: 0.86, sigma: 0.85, high: 6}
    first_reporting: {median: 0.9, sigma: 0.2, needs: notifications_per_100k}
    death_factor: {median: 1, sigma: 0.6}
    import_level: {median: 0.7, sigma: 1, needs: foreign_notifications_per_100k}
    disruption@2020: {median: 1, sigma: 0.3, high: 1.5}
    disruption@2021: {median: 1, sigma: 0.3, high: 1.5}
    disruption@2022: {median: 1, sigma: 0.15, high: 1.5}

  # A path is a line whose slope changes `every` few years. `sd` is a slope's: 0.04 is 4% a year.
  paths:
    transmission_path: {sd: 0.04, every: 3}
    detection_path: {sd: 0.06, every: 3}
    progression_path: {sd: 0.012, every: 25}
    fitness_path: {sd: 0.05, every: 6, stage: 2}
    death_path: {sd: 0.05, every: 3}
    reporting_path: {sd: 0.04, every: 3, needs: notifications_per_100k}
    import_path: {sd: 0.06, every: 3, needs: foreign_notifications_per_100k}

  take: {foreign_notifications_per_100k: total}
  starts: 3
  compare_orders: false
