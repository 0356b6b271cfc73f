# Table 2 of Sweilam, AL-Mekhlafi and Albalawi, doi 10.19139/soic-2310-5070-621.
title: "Table 2: the state at t = 20 for four point masses"
# The paper heads these numbers as inertia. They come out, to every digit, with these settings.
model: tb-lost-reinfection
parameters: {P1: 0, P2: 0}
scheme: nsfd-published
h: 0.2
t_end: 20
cases:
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
plots: [panels]
