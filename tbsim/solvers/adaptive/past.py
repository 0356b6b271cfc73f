"""The dense output of earlier steps, from which delayed values are read.

A time is a stop plus an offset. After a jump, a low order needs steps far below the spacing of
floats at that time, and so does its echo one delay later.
"""

from tbsim.arrays import Array
from tbsim.solvers.kernels.jit import helper
from tbsim.solvers.kernels.packing import Packed

SAME_TIME = 1e-14
"""Stops this close, relatively, differ by rounding alone."""


class Past(Packed):
    """For each lane, the accepted steps that the delays can still reach."""

    stored: Array
    spans: Array
    """[lane, step, 3]: its stop, its offset and its size."""
    polynomials: Array
    """[lane, step, power, compartment]."""


@helper
def _since(span: Array, delay: float, stop: float, offset: float) -> float:
    """The time from a stored step's start to one delay before (stop, offset)."""
    apart = stop - delay - span[0]
    if abs(apart) <= SAME_TIME * stop:
        apart = 0.0
    return float(apart + (offset - span[1]))


@helper
def look_back(past: Past, lane: int, delay: float, stop: float, offset: float, out: Array) -> bool:
    """The state one delay before (stop, offset). False if that is before time 0."""
    # The delay is a stop itself, so a step lies wholly before it or wholly after.
    if stop < delay * (1 - SAME_TIME) or past.stored[lane] == 0:
        return False
    spans, low, high = past.spans[lane], 0, past.stored[lane]
    while high - low > 1:
        middle = (low + high) // 2
        # A step that ends one delay after a jump must read the value before that jump.
        later = spans[middle, 0] - (stop - delay) > SAME_TIME * stop
        if _since(spans[middle], delay, stop, offset) >= (SAME_TIME * stop if later else 0.0):
            low = middle
        else:
            high = middle
    share = min(max(_since(spans[low], delay, stop, offset) / spans[low, 2], 0.0), 1.0)
    polynomial = past.polynomials[lane, low]
    for i in range(len(out)):
        total = 0.0
        for power in range(len(polynomial) - 1, -1, -1):
            total = total * share + polynomial[power, i]
        out[i] = total
    return True
