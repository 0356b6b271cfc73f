# An example of extending tb. The vaccine's values are assumed.
extends: tb
title: Tuberculosis with a vaccine given at birth

compartments:
  V: {initial: 0, label: Vaccinated, published_denominator: {rate: d}}

parameters:
  coverage: {value: 0.8, kind: proportion, about: Share of newborns vaccinated}
  efficacy: {value: 0.6, kind: proportion, about: Share of infections that the vaccine prevents}
  waning: {value: 0.05, about: Loss of protection}

treatments: [t2s, t2m, t2x, t1s=t2s, coverage]

flows:
  birth: {rate: (1 - coverage)*b}
  vaccination: {to: V, rate: coverage*b}
  waning: {from: V, to: S, rate: waning}
  death_V: {from: V, rate: d}
  V_to_Ls: {from: V, to: Ls, rate: (1 - efficacy)*lambda_s*beta_s, contact: Is}
  V_to_Is: {from: V, to: Is, rate: (1 - efficacy)*(1 - lambda_s)*beta_s, contact: Is}
  V_to_Lm: {from: V, to: Lm, rate: (1 - efficacy)*lambda_m*beta_m, contact: Im}
  V_to_Im: {from: V, to: Im, rate: (1 - efficacy)*(1 - lambda_m)*beta_m, contact: Im}
  V_to_Lx: {from: V, to: Lx, rate: (1 - efficacy)*lambda_x*beta_x, contact: Ix}
  V_to_Ix: {from: V, to: Ix, rate: (1 - efficacy)*(1 - lambda_x)*beta_x, contact: Ix}

outputs:
  vaccinations: {flows: [vaccination], label: Vaccinations, cumulative: true}
