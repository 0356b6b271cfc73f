# As printed in Complexity 2017, 1047384, eq. (1): Im loses t2m Im(t - tau), while R and Lx gain
# their shares of t2m Im(t).
extends: tb
title: Tuberculosis with the treatment delay as published
flows:
  cure_Im: {delayed: departure}
  failure_Im: {delayed: departure}
