"""The complex linear systems of Newton's method."""

from tbsim.arrays import Array
from tbsim.solvers.kernels.jit import helper


@helper
def factor(matrix: Array, pivots: Array, weights: Array) -> None:
    """LU with partial pivoting; the diagonal holds the pivots' inverses.

    Rows compete in units of their tolerances, or the rounding of a large compartment would swamp
    a strain that has all but died out.
    """
    n = len(matrix)
    for k in range(n):
        best, most = k, -1.0
        for i in range(k, n):
            size = (abs(matrix[i, k].real) + abs(matrix[i, k].imag)) * weights[i]
            if size > most:
                best, most = i, size
        pivots[k] = best
        if best != k:
            weights[best] = weights[k]
            for j in range(n):
                matrix[k, j], matrix[best, j] = matrix[best, j], matrix[k, j]
        size = abs(matrix[k, k].real) + abs(matrix[k, k].imag)
        a, b = matrix[k, k].real / size, matrix[k, k].imag / size
        norm = 1.0 / ((a * a + b * b) * size)
        inverse = matrix[k, k] = complex(a * norm, -b * norm)
        for i in range(k + 1, n):
            ratio = matrix[i, k] = matrix[i, k] * inverse
            for j in range(k + 1, n):
                matrix[i, j] -= ratio * matrix[k, j]


@helper
def substitute(matrix: Array, pivots: Array, x: Array) -> None:
    """Solve in place with a factored matrix."""
    n = len(matrix)
    for i in range(n):
        total, x[pivots[i]] = x[pivots[i]], x[i]
        for j in range(i):
            total -= matrix[i, j] * x[j]
        x[i] = total
    for i in range(n - 1, -1, -1):
        total = x[i]
        for j in range(n - 1, i, -1):
            total -= matrix[i, j] * x[j]
        x[i] = total * matrix[i, i]
