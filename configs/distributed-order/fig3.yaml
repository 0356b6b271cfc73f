# Fig. 3 of Sweilam, AL-Mekhlafi and Albalawi, doi 10.19139/soic-2310-5070-621.
title: "Fig. 3: several point masses at a step of 2 years"
scheme: nsfd-published
h: 2
t_end: 100  # assumed
cases:  # assumed, after the paper's Table 2
  - name: delta-0.7
    title: "q = δ(α − 0.7)"
    derivative: {type: distributed, q: "delta(alpha - 0.7)"}
  - name: delta-0.8
    title: "q = δ(α − 0.8)"
    derivative: {type: distributed, q: "delta(alpha - 0.8)"}
  - name: delta-0.9
    title: "q = δ(α − 0.9)"
    derivative: {type: distributed, q: "delta(alpha - 0.9)"}
  - name: delta-0.95
    title: "q = δ(α − 0.95)"
    derivative: {type: distributed, q: "delta(alpha - 0.95)"}
plots:
  - {type: panels, show: [Im, Ix, R]}
