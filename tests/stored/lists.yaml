model: sir
t_end: 20
derivative: {alpha: [1, 0.8]}
parameters: {beta: [2, 3]}
plots: {type: together, show: [S, I], ylim: [0, null]}
