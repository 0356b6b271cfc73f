# The country model with a stage of TB that is infectious but has no symptoms, and so is not found.
# As many people reach symptoms as before. countries.py --asymptomatic tries it.
extends: tb-country
compartments:
  As: {initial: Is, strain: s}
  Ar: {initial: Ir, strain: r}
  S: {initial: population - Es - Ls - As - Is - Rs - Er - Lr - Ar - Ir - Rr}
parameters:
  onset: 1
  regression: 0.7
  silent: {value: 0.5, kind: number}
  more: {value: 1 + regression/onset, kind: number}
definitions:
  force_s: transmission*infectious*(Is + silent*As)/N
  force_r: transmission*infectious*fitness*(Ir + silent*Ar)/N
flows:
  fast_s: {from: Es, to: As, rate: more*fast*progression}
  fast_r: {from: Er, to: Ar, rate: more*fast*progression}
  reactivation_s: {from: Ls, to: As, rate: more*reactivation*progression}
  reactivation_r: {from: Lr, to: Ar, rate: more*reactivation*progression}
  onset_s: {from: As, to: Is, rate: onset}
  onset_r: {from: Ar, to: Ir, rate: onset}
  regression_s: {from: As, to: Ls, rate: regression}
  regression_r: {from: Ar, to: Lr, rate: regression}
  leave_As: {from: As, rate: leave}
  leave_Ar: {from: Ar, rate: leave}
