# People reinfected from R leave R and arrive nowhere. This reproduces the numbers that the papers
# print, and is not meant for new work.
extends: tb
title: Tuberculosis in which the reinfected are lost
flows:
  R_to_Ls: {to: null}
  R_to_Is: {to: null}
  R_to_Lm: {to: null}
  R_to_Im: {to: null}
  R_to_Lx: {to: null}
  R_to_Ix: {to: null}
