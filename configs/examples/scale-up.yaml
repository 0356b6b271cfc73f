# A policy from a given year, and the cases and deaths that it averts.
# The other values are the papers' test values, which describe no country.
title: Treatment scaled up from 2030
start_year: 2025
end_year: 2045
scheme: adaptive
cases:
  - {name: baseline, title: No change}
  - name: gradual
    title: Over five years
    parameters:
      t2s: {years: [2030, 2035], values: [0.88, 12], interpolation: linear}
      t2m: &ramp {years: [2030, 2035], values: [0.034, 12], interpolation: linear}
      t2x: *ramp
  - name: at-once
    title: At once
    parameters:
      t2s: {years: [2025, 2030], values: [0.88, 12], interpolation: step}
      t2m: &jump {years: [2025, 2030], values: [0.034, 12], interpolation: step}
      t2x: *jump
