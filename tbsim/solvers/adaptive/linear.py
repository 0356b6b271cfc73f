"""The linear systems of Newton's method. A complex one has its two parts in separate arrays."""

from typing import Any

import numpy as np

from tbsim.arrays import Array
from tbsim.solvers.kernels.jit import helper, vectorised
from tbsim.solvers.kernels.lanes import Lanes, Mask, anywhere, where
from tbsim.solvers.kernels.packing import Packed

_ONE: Any = np.uintp(1)
_THRESHOLD = 8.0
"""How much larger than the diagonal another pivot must be. Swaps are costly, and so made rare."""


class Factors(Packed):
    """A matrix, or its LU factors with the pivots' inverses on the diagonal."""

    real: Array
    imaginary: Array
    is_complex: bool
    pivots: Array
    """The row that each row was swapped with."""
    weights: Array
    x: Array
    """[real or imaginary, unknown]: a right-hand side, or the solution."""


@helper
def _swap(first: Array, second: Array, mask: Mask) -> None:
    for j in range(len(first)):
        first[j], second[j] = where(mask, second[j], first[j]), where(mask, first[j], second[j])


@helper
def _choose_pivot(lu: Factors, k: int) -> None:
    """Rows compete in units of their tolerances.

    Otherwise the rounding of a large compartment would swamp a strain that has all but died out.
    """
    real, imaginary, weights = lu.real, lu.imaginary, lu.weights
    most = _THRESHOLD * (abs(real[k, k]) + abs(imaginary[k, k])) * weights[k]
    lu.pivots[k] = k
    for i in range(k + _ONE, np.uintp(len(real))):
        size = (abs(real[i, k]) + abs(imaginary[i, k])) * weights[i]
        lu.pivots[k], most = where(size > most, i, lu.pivots[k]), where(size > most, size, most)
    for i in range(k + _ONE, np.uintp(len(real)) if anywhere(lu.pivots[k] != k) else k):
        chosen = lu.pivots[k] == i
        if anywhere(chosen):
            _swap(real[k], real[i], chosen)
            _swap(imaginary[k], imaginary[i], chosen)
            weights[i] = where(chosen, weights[k], weights[i])


@vectorised
def _subtract_row(lu: Factors, k: int, i: int, a: Lanes, b: Lanes) -> None:
    real, imaginary, end = lu.real, lu.imaginary, np.uintp(len(lu.real))
    if not lu.is_complex:
        for j in range(k + _ONE, end):
            real[i, j] -= a * real[k, j]
        return
    for j in range(k + _ONE, end):
        c, d = real[k, j], imaginary[k, j]
        real[i, j], imaginary[i, j] = real[i, j] - a * c + b * d, imaginary[i, j] - a * d - b * c


@helper
def factor(lu: Factors) -> None:
    """Gaussian elimination, in place."""
    real, imaginary, n = lu.real, lu.imaginary, np.uintp(len(lu.real))
    for k in range(n):
        _choose_pivot(lu, k)
        inverse = 1.0 / (abs(real[k, k]) + abs(imaginary[k, k]))
        a, b = real[k, k] * inverse, imaginary[k, k] * inverse
        norm = inverse / (a * a + b * b)
        a, b = real[k, k], imaginary[k, k] = a * norm, -b * norm
        for i in range(k + _ONE, n):
            c, d = real[i, k], imaginary[i, k]
            if anywhere((c != 0) | (d != 0)):
                c, d = real[i, k], imaginary[i, k] = c * a - d * b, c * b + d * a
                _subtract_row(lu, k, i, c, d)


@vectorised
def _subtract_dot(lu: Factors, i: int, first: int, end: Any) -> None:
    real, imaginary, x = lu.real, lu.imaginary, lu.x
    a, b = x[0, i], x[1, i]
    if lu.is_complex:
        for j in range(first, end):
            a, b = (
                a - (real[i, j] * x[0, j] - imaginary[i, j] * x[1, j]),
                b - (real[i, j] * x[1, j] + imaginary[i, j] * x[0, j]),
            )
    else:
        for j in range(first, end):
            a -= real[i, j] * x[0, j]
    x[0, i], x[1, i] = a, b


@helper
def substitute(lu: Factors) -> None:
    """Solve for `x`, in place."""
    x, n = lu.x, np.uintp(len(lu.real))
    for k in range(n):
        for i in range(k + _ONE, n if anywhere(lu.pivots[k] != k) else k):
            chosen = lu.pivots[k] == i
            for part in range(2):
                first, second = x[part, k], x[part, i]
                x[part, k], x[part, i] = where(chosen, second, first), where(chosen, first, second)
        _subtract_dot(lu, k, k - k, k)
    for back in range(n):
        k = n - _ONE - back
        _subtract_dot(lu, k, k + _ONE, n)
        a, b, c, d = x[0, k], x[1, k], lu.real[k, k], lu.imaginary[k, k]
        x[0, k], x[1, k] = a * c - b * d, a * d + b * c
