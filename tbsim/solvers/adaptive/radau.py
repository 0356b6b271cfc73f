"""The coefficients of Radau IIA collocation, with the fading memories eliminated.

With d_j = y - u_j, the equation is m y' + sum_j w_j d_j = f and d_j' = y' - rate_j d_j. The stages
of d_j are (I + h rate_j A)^-1 (Z + d_j), for Z the stage increments of y. That inverse is a fixed
combination of r_k = g_k/(g_k + h rate_j), with g_k the eigenvalues of A^-1, so a step needs only a
few sums over the modes, and Newton's method sees none of them.

One more row, the probe, is the defect at a point between the stages. Filtered as in Hairer and
Wanner, Solving Ordinary Differential Equations II, section IV.8, it estimates the error of the
dense output. Their estimate at the step's start would miss that error where the problem is stiff,
as it always is at a low order. A second probe, before the first stage, sees what the first cannot:
a solution that is not smooth where the step starts.
"""

from functools import cache

import numpy as np
from numpy.polynomial import legendre

from tbsim.arrays import Array
from tbsim.solvers.kernels.packing import Packed

STAGES = 5
SHIFTS = (STAGES + 1) // 2
"""The eigenvalues of A^-1 up to conjugation: the real one first."""
MIDDLE = SHIFTS - 1
PROBE, EARLY_PROBE, ROWS = STAGES, STAGES + 1, STAGES + 2
"""The rows are the stages and then the two probes."""
BASIS = STAGES + 1
"""The size of the basis r_0, r_0^2, Re r_1, Im r_1, ..."""


class Method(Packed):
    """The tableau, in the forms that the kernel needs."""

    nodes: Array
    shifts: Array
    """[shift, part]. Here and below, the two parts are the real and the imaginary one."""
    into: Array
    """[shift, part, stage]: into the eigenbasis."""
    back: Array
    """[stage, shift, part]: back from it, by the real part."""
    followed: Array
    """[shift, part, row, stage]: a matrix's weights in its diagonal in the eigenbasis."""
    values: Array
    """[row, stage]: the increment of y at each row."""
    slopes: Array
    """[row, stage]: h y' at each row."""
    response: Array
    """[basis, row, stage]: how a memory at each row follows the increments."""
    decay: Array
    """[basis, row]: how it follows its own value at the step's start."""
    powers: Array
    """[power - 1, stage]: the increments as a polynomial in the share of the step."""
    integrals: Array
    """[power - 1, stage]: likewise for the integral of values at the stages."""
    backwards: Array
    """[stage]: the weights that extrapolate the stages to the step's start."""


@cache
def method() -> Method:
    """Radau IIA with STAGES stages, of order 2 STAGES - 1."""
    c = (np.sort(legendre.legroots([0] * (STAGES - 1) + [-1, 1]).real) + 1) / 2
    c[-1] = 1.0
    probe = (c[SHIFTS - 2] + c[SHIFTS - 1]) / 2
    nodes, degree = np.append(c, [probe, c[0] / 8]), np.arange(1, STAGES + 1)
    powers = np.linalg.inv(c[:, None] ** degree)
    values = nodes[:, None] ** degree @ powers
    values[:STAGES] = np.eye(STAGES)
    slopes = degree * nodes[:, None] ** (degree - 1) @ powers

    eigenvalues, vectors = np.linalg.eig(slopes[:STAGES])
    upper = np.argsort(eigenvalues.imag)[SHIFTS - 1 :]
    shifts, into = eigenvalues[upper], np.linalg.inv(vectors)[upper]
    back = vectors[:, upper] * np.where(np.arange(SHIFTS) == 0, 1, 2)

    # In the basis, as complex numbers: r_k, and r_0 (1 - r_k) by partial fractions.
    unit, g = np.eye(BASIS), shifts[0].real
    r = np.vstack([unit[0], unit[2::2] + 1j * unit[3::2]])
    others = shifts[1:, None]
    filtered = unit[0] - np.vstack([unit[1], (others * r[0] - g * r[1:]) / (others - g)])
    response = np.einsum("ik,kb,kl->bil", values @ back, r, into).real
    # A memory's own defect is a polynomial that vanishes at the stages: kappa times that at 0.
    kappa = 1 - values[STAGES:].sum(axis=1)
    own = np.einsum("k,kb,kl->bl", powers[0] @ back, filtered, into).real
    response[:, STAGES:] += kappa[:, None] / g * own[:, None]
    decay = response.sum(axis=2)
    decay[0, STAGES:] += kappa
    # A memory that does not fade must be kept exactly, or the rounding adds up over the steps.
    decay[0] += 1 - decay[:2].sum(axis=0) - decay[2::2].sum(axis=0)
    integrals = powers @ np.linalg.inv(slopes[:STAGES])
    followed = np.einsum("kr,sk->krs", into, vectors[:, upper])

    def parts(array: Array, axis: int) -> Array:
        return np.ascontiguousarray(np.stack([array.real, array.imag], axis))

    return Method(
        nodes=nodes,
        shifts=parts(shifts, 1),
        into=parts(into, 1),
        back=parts(back, 2),
        followed=parts(followed, 1),
        values=values,
        slopes=slopes,
        response=np.ascontiguousarray(response),
        decay=np.ascontiguousarray(decay),
        powers=powers,
        integrals=integrals,
        backwards=np.linalg.inv(c[:, None] ** (degree - 1))[0],
    )
