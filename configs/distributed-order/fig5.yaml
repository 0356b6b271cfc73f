# Fig. 5 of Sweilam, AL-Mekhlafi and Albalawi, doi 10.19139/soic-2310-5070-621.
title: "Fig. 5: pairs of compartments at q = δ(α − 0.5)"
derivative: {type: distributed, q: "delta(alpha - 0.5)"}
scheme: nsfd-published
h: 0.2  # assumed
t_end: 20  # assumed
plots:
  - {type: pairs, pairs: [[S, Ix], [R, Im]]}
