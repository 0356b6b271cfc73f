"""The rates of the fading memories that stand in for the whole past."""

import math

import numpy as np

from tbsim.arrays import Array


def fading_rates(
    shortest: float, longest: float, tolerance: float, lanes: int = 1
) -> tuple[Array, float]:
    """Zero and a geometric grid of rates, and its spacing in the logarithm.

    They give the kernel of any order to about `tolerance` between the two time scales. The
    trapezoid rule's error falls as exp(-pi^2/spacing). The rates beyond the grid are folded into
    its ends, keeping two moments, so the ends' errors fall with the square of the margin.
    """
    spacing = math.pi**2 / math.log(100 / tolerance)
    margin = math.log(0.1 / tolerance) / 2
    low, high = -math.log(longest) - margin, -math.log(shortest) + margin
    count = math.ceil((high - low) / spacing) + 1
    # One run's modes fill whole vector registers, so the last few would cost as much.
    count = max(count, 9) + -(max(count, 9) + 1) % (16 if lanes == 1 else 1)
    spacing = (high - low) / (count - 1)
    return np.concatenate([[0.0], np.exp(low + spacing * np.arange(count))]), spacing
