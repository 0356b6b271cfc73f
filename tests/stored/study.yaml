model: model.yaml
parameters: {beta: {times: [0, 1], values: [3, 2], interpolation: linear}}
derivative: {type: constant, alpha: 0.8}
delay: 0.15
h: 0.1
t_end: 2
ensemble:
  samples: 8
  vary:
    gamma: {distribution: log-normal, median: 1, sigma: 0.2}
