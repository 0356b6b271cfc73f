# The three-strain model of Sweilam and AL-Mekhlafi, Appl. Math. Inf. Sci. 10(4), 2016, eq. (1)-(8).
# The defaults are the papers' test values and describe no country.
title: Drug-sensitive (s), MDR (m) and XDR (x) tuberculosis
time_unit: year

compartments:
  S: {initial: 5000, label: Susceptible, published_denominator: {rate: d}}
  Ls:
    initial: 50
    label: Latent, drug-sensitive
    strain: s
    published_denominator: {rate: d + epsilon_s + t1s}
  Lm:
    initial: 50
    label: Latent, MDR
    strain: m
    published_denominator: {rate: d + epsilon_m}
  Lx:
    initial: 50
    label: Latent, XDR
    strain: x
    published_denominator: {rate: d + epsilon_x}
  Is:
    initial: 30
    label: Infectious, drug-sensitive
    strain: s
    published_denominator: {rate: d + delta_s, over: gamma_s + t2s}
  Im:
    initial: 30
    label: Infectious, MDR
    strain: m
    published_denominator: {rate: d + delta_m, over: gamma_m + t2m}
  Ix:
    initial: 30
    label: Infectious, XDR
    strain: x
    published_denominator: {rate: d + delta_x, over: gamma_x + t2x}
  R: {initial: 60, label: Treated, published_denominator: {rate: d}}

parameters:
  b: {value: 3190, about: People born a year}
  d: {value: 0.38, about: Death from other causes}
  beta_s: {value: 14, about: Transmission of drug-sensitive TB}
  beta_m: {value: 14, about: Transmission of MDR TB}
  beta_x: {value: 14, about: Transmission of XDR TB}
  lambda_s: {value: 0.5, kind: proportion, about: Share of new drug-sensitive infections that stay latent}
  lambda_m: {value: 0.5, kind: proportion, about: Share of new MDR infections that stay latent}
  lambda_x: {value: 0.5, kind: proportion, about: Share of new XDR infections that stay latent}
  epsilon_s: {value: 0.5, about: Reactivation of latent drug-sensitive TB}
  epsilon_m: {value: 0.5, about: Reactivation of latent MDR TB}
  epsilon_x: {value: 0.5, about: Reactivation of latent XDR TB}
  gamma_s: {value: 0.3, about: Natural recovery from drug-sensitive TB to latency}
  gamma_m: {value: 0.3, about: Natural recovery from MDR TB to latency}
  gamma_x: {value: 0.3, about: Natural recovery from XDR TB to latency}
  sigma_s: {value: 0.25, kind: proportion, about: Susceptibility of the treated to drug-sensitive TB}
  sigma_m: {value: 0.25, kind: proportion, about: Susceptibility of the treated to MDR TB}
  sigma_x: {value: 0.25, kind: proportion, about: Susceptibility of the treated to XDR TB}
  delta_s: {value: 0.045, about: Death from drug-sensitive TB}
  delta_m: {value: 0.045, about: Death from MDR TB}
  delta_x: {value: 0.045, about: Death from XDR TB}
  alpha_ss: {value: 0.05, kind: proportion, about: Susceptibility of Ls to drug-sensitive TB}
  alpha_sm: {value: 0.05, kind: proportion, about: Susceptibility of Ls to MDR TB}
  alpha_sx: {value: 0.05, kind: proportion, about: Susceptibility of Ls to XDR TB}
  alpha_mm: {value: 0.05, kind: proportion, about: Susceptibility of Lm to MDR TB}
  alpha_mx: {value: 0.05, kind: proportion, about: Susceptibility of Lm to XDR TB}
  alpha_xx: {value: 0.05, kind: proportion, about: Susceptibility of Lx to XDR TB}
  t1s: {value: 0.88, about: Treatment of latent drug-sensitive TB}
  t2s: {value: 0.88, about: Treatment of active drug-sensitive TB}
  t2m: {value: 0.034, about: Treatment of active MDR TB}
  t2x: {value: 0.034, about: Successful treatment of active XDR TB}
  P1: {value: 0.88, kind: proportion, about: Share of Ls treatments that succeed}
  P2: {value: 0.88, kind: proportion, about: Share of Is treatments that succeed}
  P3: {value: 0.88, kind: proportion, about: Share of Im treatments that succeed}

families:
  t2: [t2s, t2m, t2x]
  P: [P1, P2, P3]
  alpha_kr: [alpha_ss, alpha_sm, alpha_sx, alpha_mm, alpha_mx, alpha_xx]

treatments: [t2s, t2m, t2x, t1s=t2s]
denominator: {rate: d}

flows:
  birth: {to: S, rate: b}
  death_S: {from: S, rate: d}
  death_Ls: {from: Ls, rate: d}
  death_Lm: {from: Lm, rate: d}
  death_Lx: {from: Lx, rate: d}
  death_Is: {from: Is, rate: d}
  death_Im: {from: Im, rate: d}
  death_Ix: {from: Ix, rate: d}
  death_R: {from: R, rate: d}
  tb_death_s: {from: Is, rate: delta_s}
  tb_death_m: {from: Im, rate: delta_m}
  tb_death_x: {from: Ix, rate: delta_x}

  # Infection leads to latency, or fast to disease.
  S_to_Ls: {from: S, to: Ls, rate: lambda_s*beta_s, contact: Is}
  S_to_Is: {from: S, to: Is, rate: (1 - lambda_s)*beta_s, contact: Is}
  R_to_Ls: {from: R, to: Ls, rate: sigma_s*lambda_s*beta_s, contact: Is}
  R_to_Is: {from: R, to: Is, rate: sigma_s*(1 - lambda_s)*beta_s, contact: Is}
  S_to_Lm: {from: S, to: Lm, rate: lambda_m*beta_m, contact: Im}
  S_to_Im: {from: S, to: Im, rate: (1 - lambda_m)*beta_m, contact: Im}
  R_to_Lm: {from: R, to: Lm, rate: sigma_m*lambda_m*beta_m, contact: Im}
  R_to_Im: {from: R, to: Im, rate: sigma_m*(1 - lambda_m)*beta_m, contact: Im}
  Ls_to_Lm: {from: Ls, to: Lm, rate: alpha_sm*lambda_m*beta_m, contact: Im}
  Ls_to_Im: {from: Ls, to: Im, rate: alpha_sm*(1 - lambda_m)*beta_m, contact: Im}
  S_to_Lx: {from: S, to: Lx, rate: lambda_x*beta_x, contact: Ix}
  S_to_Ix: {from: S, to: Ix, rate: (1 - lambda_x)*beta_x, contact: Ix}
  R_to_Lx: {from: R, to: Lx, rate: sigma_x*lambda_x*beta_x, contact: Ix}
  R_to_Ix: {from: R, to: Ix, rate: sigma_x*(1 - lambda_x)*beta_x, contact: Ix}
  Ls_to_Lx: {from: Ls, to: Lx, rate: alpha_sx*lambda_x*beta_x, contact: Ix}
  Ls_to_Ix: {from: Ls, to: Ix, rate: alpha_sx*(1 - lambda_x)*beta_x, contact: Ix}
  Lm_to_Lx: {from: Lm, to: Lx, rate: alpha_mx*lambda_x*beta_x, contact: Ix}
  Lm_to_Ix: {from: Lm, to: Ix, rate: alpha_mx*(1 - lambda_x)*beta_x, contact: Ix}

  reactivation_s: {from: Ls, to: Is, rate: epsilon_s}
  reinfection_s: {from: Ls, to: Is, rate: alpha_ss*beta_s, contact: Is}
  recovery_s: {from: Is, to: Ls, rate: gamma_s, published_explicit: true}
  reactivation_m: {from: Lm, to: Im, rate: epsilon_m}
  reinfection_m: {from: Lm, to: Im, rate: alpha_mm*beta_m, contact: Im}
  recovery_m: {from: Im, to: Lm, rate: gamma_m, published_explicit: true}
  reactivation_x: {from: Lx, to: Ix, rate: epsilon_x}
  reinfection_x: {from: Lx, to: Ix, rate: alpha_xx*beta_x, contact: Ix}
  recovery_x: {from: Ix, to: Lx, rate: gamma_x, published_explicit: true}

  # A treatment that fails breeds the next resistance.
  cure_Ls: {from: Ls, to: R, rate: P1*t1s}
  failure_Ls: {from: Ls, to: Lm, rate: (1 - P1)*t1s}
  cure_Is: {from: Is, to: R, rate: P2*t2s, published_explicit: true}
  failure_Is: {from: Is, to: Lm, rate: (1 - P2)*t2s, published_explicit: true}
  cure_Im: {from: Im, to: R, rate: P3*t2m, delayed: true, published_explicit: true}
  failure_Im: {from: Im, to: Lx, rate: (1 - P3)*t2m, delayed: true, published_explicit: true}
  cure_Ix: {from: Ix, to: R, rate: t2x, delayed: true, published_explicit: true}

outputs:
  incidence:
    into: [Is, Im, Ix]
    label: Incidence of active TB
    per_100k: true
    cumulative: true
    headline: true
  incidence_s: {into: [Is], label: Incidence of drug-sensitive TB, per_100k: true}
  incidence_m: {into: [Im], label: Incidence of MDR TB, per_100k: true}
  incidence_x: {into: [Ix], label: Incidence of XDR TB, per_100k: true}
  resistant_incidence: {into: [Im, Ix], label: Incidence of resistant TB, per_100k: true}
  prevalence:
    compartments: [Is, Im, Ix]
    label: Prevalence of active TB
    per_100k: true
    headline: true
  deaths:
    flows: [tb_death_s, tb_death_m, tb_death_x]
    label: TB deaths
    per_100k: true
    cumulative: true
    headline: true
  resistant_share:
    formula: resistant_incidence/incidence
    label: Resistant share of new cases
    headline: true
  treatments:
    flows: [cure_Is, failure_Is, cure_Im, failure_Im, cure_Ix]
    label: Treatments of active TB
    per_100k: true
    cumulative: true
