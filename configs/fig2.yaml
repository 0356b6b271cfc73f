# Fig. 2 of Sweilam and AL-Mekhlafi, J. Adv. Res. 7(2), 2016.
title: "Fig. 2: XDR-TB takes over at three variable orders (R0 > 1)"
scheme: nsfd-published
h: 0.2
t_end: 20
cases:
  - {name: alpha-1, title: "α(t) = 1", derivative: {type: variable, alpha: 1}}
  - name: alpha-0.95
    title: "α(t) = 0.95 − 0.01/100 t"
    derivative: {type: variable, alpha: "0.95 - 0.01/100*t"}
  - name: alpha-0.85
    title: "α(t) = 0.85 − 0.01/100 t"
    derivative: {type: variable, alpha: "0.85 - 0.01/100*t"}
plots: [panels]
