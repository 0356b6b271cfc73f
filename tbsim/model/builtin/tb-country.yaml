# TB in a country, with a drug-sensitive (s) and a rifampicin-resistant (r) strain. It has recent
# and remote infection, and relapse, as WHO's model has (Global Tuberculosis Report 2024). It has no
# XDR-TB, for which nobody publishes estimates. The defaults describe no country:
# configs/examples/country.yaml fits them to one, and gives their sources.
title: Drug-sensitive (s) and rifampicin-resistant (r) tuberculosis in a country
time_unit: year

compartments:
  S: {initial: population - Es - Ls - Is - Rs - Er - Lr - Ir - Rr, label: Susceptible}
  Es: {initial: 0.003*population, strain: s, label: Recently infected}
  Ls: {initial: 0.25*population, strain: s, label: Infected long ago}
  Is: {initial: 0.0005*population, strain: s, label: Active TB}
  Rs: {initial: 0.001*population, strain: s, label: Recently recovered}
  Er: {initial: 0.02*Es, strain: r, label: "Recently infected, resistant"}
  Lr: {initial: 0.005*Ls, strain: r, label: "Infected long ago, resistant"}
  Ir: {initial: 0.03*Is, strain: r, label: "Active TB, resistant"}
  Rr: {initial: 0.02*Rs, strain: r, label: "Recently recovered, resistant"}

parameters:
  # The country.
  population: {value: 1e7, kind: number, about: People at the start}
  growth: {value: 0.01, kind: number, about: Yearly growth of the population}
  hiv_percent: {value: 0, kind: number, about: Percentage of cases who have HIV}
  first_incidence: {value: 60, kind: number, about: "Cases per 100,000 in the first years"}
  notified: {value: 1, kind: number, about: Notified cases in a typical year}
  notified_foreign: {value: 0, kind: number, about: Those of them who were born abroad}
  cohort: {value: 0, kind: number, about: People whose treatment's outcome is known}
  cohort_deaths: {value: 0, kind: number, about: Those of them who died}

  # The course of the disease.
  fast: {value: 0.1, about: Progression from recent infection to disease}
  stabilise: {value: 0.872, about: Passage from recent to remote infection}
  reactivation: {value: 0.001, about: Progression from remote infection to disease}
  reinfection: {value: 0.25, kind: proportion, about: Susceptibility after an earlier infection}
  tb_death: {value: 1/6, about: Death from untreated TB}
  self_cure: {value: 1/6, about: Recovery without treatment}
  relapse: {value: 0.03, about: Relapse after recovery}
  settle: {value: 0.5, about: Passage from recent recovery to remote infection}
  hiv_infectious: {value: 0.35, kind: number, about: "Infectiousness of a case with HIV, relative"}

  # What changes with time. A path is the change in a logarithm since the start.
  progression_path: {value: 0, kind: number, about: Path of progression to disease}
  first_transmission: {value: 5, about: Infections a year by one case at the start}
  transmission_path: {value: 0, kind: number, about: Path of transmission}
  first_detection: {value: 1, about: Rate at which a case starts treatment at the start}
  detection_path: {value: 0, kind: number, about: Path of detection}
  disruption: {value: 1, kind: number, about: "A factor on detection, as during COVID-19"}
  first_reporting: {value: 0.9, kind: number, about: Notifications for each treatment at the start}
  reporting_path: {value: 0, kind: number, about: Path of reporting}
  death_factor: {value: 1, kind: number, about: Reported deaths over the model's at the start}
  death_path: {value: 0, kind: number, about: Path of that factor}
  import_level: {value: 0, kind: number, about: Imported cases over notified_foreign at the start}
  import_path: {value: 0, kind: number, about: Path of imported cases}
  infected_abroad:
    value: 0.8
    kind: proportion
    about: Share of foreign-born cases that are imported

  # Resistance.
  first_fitness:
    value: 0.7
    kind: number
    about: Resistant over sensitive transmission at the start
  fitness_path: {value: 0, kind: number, about: Path of that ratio}
  acquired: {value: 0.005, kind: proportion, about: Share of treatments that end in resistance}
  resistant_care:
    value: 0.55
    kind: number
    about: Effective treatment of resistant over sensitive TB
  resistant_odds:
    value: 0.02
    kind: number
    about: Odds that an infection is resistant at the start

  # A risk of infection that does not come from the model's own cases. A run-in uses it.
  outside_risk: {value: 0, about: Yearly risk of infection from outside}
  outside_resistant:
    value: resistant_odds/(1 + resistant_odds)
    kind: proportion
    about: Resistant share of that risk and of imported cases
  risk_level: {value: 1, kind: number, about: "Risk at the start, over 6 infections for each case"}
  risk_fall: {value: 0.025, kind: number, about: Yearly fall of the risk in the 50 years before}
  first_risk: {value: "6e-5*risk_level*max(first_incidence, 0.5)", about: Risk at the start}
  late_risk: {value: 1/(4 + 1/first_risk), about: "The same, kept below 25% a year"}
  early_risk: {value: 1/(4 + exp(-50*risk_fall)/first_risk), about: That 50 years before the start}
  early_population: {value: population*exp(-50*growth), kind: number, about: People 50 years before}

  # What follows from these.
  hiv: {value: "min(hiv_percent/100, 0.8)", kind: proportion, about: Share of cases who have HIV}
  hiv_boost: {value: 1/(1 - hiv), kind: number, about: Factor on progression from HIV}
  progression: {value: hiv_boost*exp(progression_path), kind: number, about: Factor on progression}
  infectious: {value: 1 - hiv + hiv_infectious*hiv, kind: number, about: Mean infectiousness}
  transmission:
    value: first_transmission*exp(transmission_path)
    about: Infections a year by one case
  fitness:
    value: first_fitness*exp(fitness_path)
    kind: number
    about: Resistant over sensitive transmission
  detection:
    value: first_detection*exp(detection_path)*disruption
    about: Rate at which a case starts treatment
  fatality:
    value: (cohort_deaths + 2)/(cohort + 50)
    kind: proportion
    about: "Share of the treated who die; 4% if none are known"
  imported:
    value: import_level*notified_foreign/population*exp(import_path)
    about: Imported cases a head
  birth: {value: "1/70 + max(growth, -0.004)", about: Births a head}
  leave: {value: birth - growth, about: "Death from other causes, and emigration"}

definitions:
  force_s: transmission*infectious*Is/N
  force_r: transmission*infectious*fitness*Ir/N

treatments: [detection]
imports: [imported, outside_risk]

# The population's growth already allows for TB's deaths, so each is replaced by a birth into S.
flows:
  births: {to: S, rate: birth, per: N}
  import_s: {to: Is, rate: imported*(1 - outside_resistant), per: N}
  import_r: {to: Ir, rate: imported*outside_resistant, per: N}
  leave_S: {from: S, rate: leave}
  leave_Es: {from: Es, rate: leave}
  leave_Ls: {from: Ls, rate: leave}
  leave_Is: {from: Is, rate: leave}
  leave_Rs: {from: Rs, rate: leave}
  leave_Er: {from: Er, rate: leave}
  leave_Lr: {from: Lr, rate: leave}
  leave_Ir: {from: Ir, rate: leave}
  leave_Rr: {from: Rr, rate: leave}

  S_to_Es: {from: S, to: Es, rate: force_s}
  Ls_to_Es: {from: Ls, to: Es, rate: reinfection*force_s}
  Rs_to_Es: {from: Rs, to: Es, rate: reinfection*force_s}
  Lr_to_Es: {from: Lr, to: Es, rate: reinfection*force_s}
  Rr_to_Es: {from: Rr, to: Es, rate: reinfection*force_s}
  fast_s: {from: Es, to: Is, rate: fast*progression}
  stabilise_s: {from: Es, to: Ls, rate: stabilise}
  reactivation_s: {from: Ls, to: Is, rate: reactivation*progression}
  relapse_s: {from: Rs, to: Is, rate: relapse}
  settle_s: {from: Rs, to: Ls, rate: settle}
  self_cure_s: {from: Is, to: Rs, rate: self_cure}
  tb_death_s: {from: Is, to: S, rate: tb_death}
  cure_s: {from: Is, to: Rs, rate: (1 - fatality)*(1 - acquired)*detection}
  treated_death_s: {from: Is, to: S, rate: fatality*detection}
  acquisition: {from: Is, to: Ir, rate: (1 - fatality)*acquired*detection}

  S_to_Er: {from: S, to: Er, rate: force_r}
  Ls_to_Er: {from: Ls, to: Er, rate: reinfection*force_r}
  Rs_to_Er: {from: Rs, to: Er, rate: reinfection*force_r}
  Lr_to_Er: {from: Lr, to: Er, rate: reinfection*force_r}
  Rr_to_Er: {from: Rr, to: Er, rate: reinfection*force_r}
  fast_r: {from: Er, to: Ir, rate: fast*progression}
  stabilise_r: {from: Er, to: Lr, rate: stabilise}
  reactivation_r: {from: Lr, to: Ir, rate: reactivation*progression}
  relapse_r: {from: Rr, to: Ir, rate: relapse}
  settle_r: {from: Rr, to: Lr, rate: settle}
  self_cure_r: {from: Ir, to: Rr, rate: self_cure}
  tb_death_r: {from: Ir, to: S, rate: tb_death}
  cure_r: {from: Ir, to: Rr, rate: (1 - fatality)*resistant_care*detection}
  treated_death_r: {from: Ir, to: S, rate: fatality*resistant_care*detection}

  # The other compartments are too small to matter here.
  outside_S_to_Es: {from: S, to: Es, rate: outside_risk*(1 - outside_resistant)}
  outside_Ls_to_Es: {from: Ls, to: Es, rate: reinfection*outside_risk*(1 - outside_resistant)}
  outside_S_to_Er: {from: S, to: Er, rate: outside_risk*outside_resistant}
  outside_Ls_to_Er: {from: Ls, to: Er, rate: reinfection*outside_risk*outside_resistant}

outputs:
  incidence:
    into: [Is, Ir]
    label: Incidence of active TB
    per_100k: true
    cumulative: true
    headline: true
  resistant_incidence:
    into: [Ir]
    label: Incidence of resistant TB
    per_100k: true
    headline: true
  prevalence:
    compartments: [Is, Ir]
    label: Prevalence of active TB
    per_100k: true
    headline: true
  treatments:
    flows: [cure_s, treated_death_s, acquisition, cure_r, treated_death_r]
    label: Treatments started
  deaths:
    flows: [tb_death_s, treated_death_s, tb_death_r, treated_death_r]
    label: Deaths of people with TB
  notifications:
    formula: first_reporting*exp(reporting_path)*detection*(Is + resistant_care*Ir)
    label: Notified cases
    per_100k: true
    cumulative: true
  foreign_notifications:
    formula: notifications*imported*N/incidence/infected_abroad
    label: Notified cases born abroad
    per_100k: true
  hiv_negative_deaths:
    formula: death_factor*exp(death_path)*(1 - hiv)*deaths
    label: TB deaths without HIV
    per_100k: true
    cumulative: true
  infected_share: {formula: 1 - S/N, label: Share of people who are infected}

cautions:
  - when: population < 1e6
    text: >-
      The country has under a million people. Chance then moves the yearly numbers, and this model
      has no chance in it, so expect many years outside the bounds.
  - when: hiv > 0.1
    text: >-
      Over 10% of cases have HIV in some years. The model has no HIV compartments, so its paths
      absorb the HIV epidemic. Do not read them as changes in TB care, and expect a poor forecast.
  - when: import_level > 0
    text: >-
      Many cases were born abroad, and the model imports them with the disease. R0 is that of local
      transmission alone, and it rests on the assumed share who were infected abroad.
  - when: (import_level <= 0)*(first_incidence < 40)
    text: >-
      Incidence is low, and the model has no imported cases here. If migration brings many cases,
      it takes them for local transmission, and R0 is then too high.
  - text: >-
      The model's deaths match WHO's only through a fitted factor, so do not use it to count deaths
      averted. Its share of people who are infected is also higher than published estimates.
