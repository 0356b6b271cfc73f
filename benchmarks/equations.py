"""The TB model at its defaults, written out by hand: the fastest form to give a Python solver."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]
START = np.array([5000.0, 50, 50, 50, 30, 30, 30, 60])


def slope_of(beta: Any, *state: Any, treatment: Any = (0.88, 0.88, 0.034, 0.034)) -> list[Any]:
    """f, of floats or of symbols."""
    s, ls, lm, lx, i_s, im, ix, r = state
    t1s, t2s, t2m, t2x = treatment
    force = beta / (s + ls + lm + lx + i_s + im + ix + r)
    fs, fm, fx = force * i_s, force * im, force * ix
    exposed = s + 0.25 * r
    new_s, new_m = 0.5 * fs * exposed, 0.5 * fm * (exposed + 0.05 * ls)
    new_x = 0.5 * fx * (exposed + 0.05 * (ls + lm))
    ill_s = (0.5 + 0.05 * fs) * ls - 0.3 * i_s
    ill_m = (0.5 + 0.05 * fm) * lm - 0.3 * im
    ill_x = (0.5 + 0.05 * fx) * lx - 0.3 * ix
    treated, total = t1s * ls + t2s * i_s, fs + fm + fx
    return [
        3190 - (0.38 + total) * s,
        new_s - ill_s - (0.38 + t1s + 0.05 * (fm + fx)) * ls,
        new_m - ill_m + 0.12 * treated - (0.38 + 0.05 * fx) * lm,
        new_x - ill_x + 0.12 * t2m * im - 0.38 * lx,
        new_s + ill_s - (0.425 + t2s) * i_s,
        new_m + ill_m - (0.425 + t2m) * im,
        new_x + ill_x - (0.425 + t2x) * ix,
        0.88 * (treated + t2m * im) + t2x * ix - (0.38 + 0.25 * total) * r,
    ]


def slope(t: float, y: Vector) -> Vector:
    """f(y) at the default beta."""
    return np.array(slope_of(14, *y.tolist()))


def _coefficients() -> tuple[Vector, Vector]:
    """L and Q in f = b + L y + (y Q y)/N, read off `slope`."""
    unit, birth = np.eye(8), slope(0, np.zeros(8) + 1e-300)
    # No compartment infects itself, so each alone gives its column of L.
    linear = np.column_stack([slope(0, unit[i]) - birth for i in range(8)])
    pair = [[slope(0, unit[i] + unit[j]) - birth for i in range(8)] for j in range(8)]
    quadratic = 2 * (np.array(pair) - linear.T[:, None] - linear.T[None, :])
    return linear, np.moveaxis(quadratic, 2, 0)


_LINEAR, _QUADRATIC = _coefficients()


def jacobian(t: float, y: Vector) -> Vector:
    """The exact Jacobian of `slope`."""
    bend = _QUADRATIC @ (shares := y / y.sum())
    return _LINEAR + bend - (bend @ shares)[:, None] / 2


def distance(got: Vector, expected: Vector) -> float:
    """The largest difference, relative to each value and to a millionth of the population."""
    floor = 1e-6 * expected.sum(axis=-1, keepdims=True)
    return float((np.abs(got - expected) / (np.abs(expected) + floor)).max())
