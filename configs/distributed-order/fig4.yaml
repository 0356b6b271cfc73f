# Fig. 4 of Sweilam, AL-Mekhlafi and Albalawi, doi 10.19139/soic-2310-5070-621.
title: "Fig. 4: a point mass is a constant order"
# The paper writes "q = 0.75" for the constant order; in a config that would be a flat density.
scheme: nsfd-published
h: 0.2  # assumed
t_end: 20  # assumed
cases:
  - name: delta-0.75
    title: "q = δ(α − 0.75)"
    derivative: {type: distributed, q: "delta(alpha - 0.75)"}
  - {name: constant, title: "α = 0.75", derivative: {type: constant, alpha: 0.75}}
plots:
  - {type: panels, show: [S, Lm, Lx]}
