# How sure is the answer? The ranges are illustrations round the papers' test values.
#   tbsim ensemble configs/examples/uncertainty.yaml --samples 1000 --seed 1
title: Uncertain transmission, treatment, order and delay
derivative: {type: constant, alpha: 0.9}
h: 0.02
t_end: 20
ensemble:
  samples: 1000
  seed: 1
  vary:
    beta: {distribution: uniform, low: 8, high: 20}
    t2m=t2x: {distribution: log-uniform, low: 0.01, high: 0.5}
    epsilon: {distribution: normal, mean: 0.5, sd: 0.1, low: 0}
    initial.Ix: {distribution: log-normal, median: 30, sigma: 0.5}
    derivative.alpha: {distribution: beta, a: 4, b: 2, low: 0.6, high: 1}
    delay: {distribution: triangular, low: 0, mode: 0.1, high: 0.5}
