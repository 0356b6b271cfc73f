model:
  compartments: {P: 1}
  parameters: {level: 5}
  flows: {onset: {to: P, rate: level}}
  outputs: {onsets: {flows: [onset]}}
fit:
  estimate:
    level: {low: 1, high: 50, prior: {distribution: log-normal, median: 10, sigma: 1}}
  likelihood: poisson
  columns: {onsets: Reported}
  where: {Place: North}
  posterior: true
  compare_orders: false
