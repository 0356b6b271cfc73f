"""The dense output of earlier steps, from which delayed values are read.

A time is a stop plus an offset. After a jump, a low order needs steps far below the spacing of
floats at that time, and so does its echo one delay later.
"""

from typing import NamedTuple

from tbsim.arrays import Array
from tbsim.solvers.adaptive.radau import STAGES
from tbsim.solvers.kernels.jit import helper

SAME_TIME = 1e-14
"""Stops this close, relatively, differ by rounding alone."""


class Past(NamedTuple):
    """The accepted steps that the delays can still reach."""

    delays: Array
    history: Array
    """[delay, compartment]: the registers of the history."""
    spans: Array
    """[step, 3]: its stop, its offset and its size."""
    polynomials: Array


@helper
def polynomial_at(polynomial: Array, share: float, first: int, out: Array, count: int) -> None:
    """Write `count` columns of a step's polynomial, from `first`, at a share of the step."""
    for i in range(count):
        total = polynomial[STAGES, first + i]
        for power in range(STAGES - 1, -1, -1):
            total = total * share + polynomial[power, first + i]
        out[i] = total


@helper
def _since(past: Past, delay: float, step: int, stop: float, offset: float) -> float:
    """The time from a stored step's start to one delay before (stop, offset)."""
    apart = stop - delay - past.spans[step, 0]
    if abs(apart) <= SAME_TIME * stop:
        apart = 0.0
    return float(apart + (offset - past.spans[step, 1]))


@helper
def look_back(
    past: Past, delay: float, stored: int, stop: float, offset: float, out: Array
) -> bool:
    """The state one delay before (stop, offset). False if that is before time 0."""
    # The delay is a stop itself, so a step lies wholly before it or wholly after.
    if stop < delay * (1 - SAME_TIME) or stored == 0:
        return False
    low, high = 0, stored
    while high - low > 1:
        middle = (low + high) // 2
        # A step that ends one delay after a jump must read the value before that jump.
        later = past.spans[middle, 0] - (stop - delay) > SAME_TIME * stop
        if _since(past, delay, middle, stop, offset) >= (SAME_TIME * stop if later else 0.0):
            low = middle
        else:
            high = middle
    share = min(max(_since(past, delay, low, stop, offset) / past.spans[low, 2], 0.0), 1.0)
    polynomial_at(past.polynomials[low], share, 0, out, past.history.shape[1])
    return True
