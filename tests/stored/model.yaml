extends: sir
parameters:
  waning: {value: 0.1, kind: rate, about: Loss of immunity}
flows:
  waning: {from: R, to: S, rate: waning}
