# Heat maps over two settings. With one setting, the plots are curves.
#   tbsim ensemble configs/examples/grid.yaml
title: Transmission against treatment
h: 0.02
t_end: 20
ensemble:
  grid:
    beta: {low: 2, high: 20, points: 31}
    t2: {low: 0.5, high: 16, points: 31}
  outputs: [incidence_per_100k, cumulative_deaths]
