# Fig. 1 of Sweilam, AL-Mekhlafi and Albalawi, doi 10.19139/soic-2310-5070-621.
title: "Fig. 1: several densities beside the integer order"
scheme: nsfd-published
h: 0.2  # assumed
t_end: 20  # assumed
cases:  # the densities and the nodes are assumed
  - {name: integer, title: order 1}
  - name: linear
    title: "q = 2α"
    derivative: {type: distributed, q: "2*alpha", nodes: 10}
  - name: parabola
    title: "q = 6α(1 − α)"
    derivative: {type: distributed, q: "6*alpha*(1 - alpha)", nodes: 10}
  - name: quartic
    title: "q = 5α⁴"
    derivative: {type: distributed, q: "5*alpha^4", nodes: 10}
plots:
  - {type: panels, show: [Is, Im, Ix, R]}
