# A model that extends tb with a compartment. `tbsim model tb-vaccination` shows it.
title: Vaccination at birth, with treatment alone not enough
model: tb-vaccination
parameters: {t2: 7}
scheme: adaptive
t_end: 40
cases:
  - {name: none, title: No vaccine, parameters: {coverage: 0}}
  - {name: half, title: 50% coverage, parameters: {coverage: 0.5}}
  - {name: most, title: 90% coverage, parameters: {coverage: 0.9}}
