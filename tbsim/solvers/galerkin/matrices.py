"""Each operator as a matrix W on a mesh, such that y = base + W f.

With D the mesh's ordinary derivative, a memory of rate r has y - u = D (D + r)^-1 y. The spectrum
of such memories gives every order, and the transpose is then the same method for the adjoint.
"""

import math

import numpy as np

from tbsim.arrays import Array
from tbsim.solvers.galerkin.mesh import DERIVATIVE, ENTRY, LAST, STAGES, Mesh
from tbsim.system.system import OperatorSlots, System

_SPACING = 0.5
"""In the logarithm of the rates. The error is about exp(-pi^2/spacing)."""
_MARGIN = 1e6
_VALUES, _VECTORS = np.linalg.eig(DERIVATIVE)
_PROJECTORS = np.einsum("ik,kj->kij", _VECTORS, np.linalg.inv(_VECTORS)).reshape(STAGES, -1)


def _spectrum(mesh: Mesh, orders: Array, masses: Array) -> tuple[Array, Array, Array]:
    """The rates, their weights as [node or 1, rate], and the weight of the ordinary derivative."""
    logs = np.arange(-math.log(_MARGIN * mesh.end), math.log(_MARGIN / mesh.h.min()), _SPACING)
    alpha = np.minimum(orders, 1.0)[..., None]
    weights = _SPACING / math.pi * np.sin(math.pi * (1 - alpha)) * np.exp(alpha * logs)
    # The geometric tails beyond the grid act as the rate 0, and as an ordinary derivative.
    slow = weights[..., :1] / np.expm1(alpha * _SPACING)
    with np.errstate(invalid="ignore"):
        fast = weights[..., -1:] / np.exp(logs[-1]) / np.expm1((1 - alpha) * _SPACING)
    every = masses @ np.concatenate([slow, weights, np.where(alpha < 1, fast, 1.0)], axis=-1)
    return np.append(0.0, np.exp(logs)), every[:, :-1], every[:, -1]


def _derivative(mesh: Mesh, orders: Array, masses: Array) -> Array:
    rates, weights, ordinary = _spectrum(mesh, orders, masses)
    count, x = len(mesh.t), np.outer(mesh.h, rates)
    weights = np.broadcast_to(weights, (count, len(rates))).reshape(-1, STAGES, len(rates))
    ordinary = np.broadcast_to(ordinary, count).reshape(-1, STAGES, 1) / mesh.h[:, None, None]
    inverse = (1 / (_VALUES + x[..., None]) @ _PROJECTORS).real.reshape(*x.shape, STAGES, STAGES)
    own = np.einsum("nik,nkij->nij", weights, inverse) @ DERIVATIVE + ordinary * DERIVATIVE
    entering, leaving = inverse @ ENTRY, x[..., None] * (LAST @ inverse)
    weighted, kept = weights * entering.transpose(0, 2, 1), entering @ LAST
    matrix, memories = np.zeros((count, count)), np.zeros((len(rates), count))
    for step, first in enumerate(range(0, count, STAGES)):
        nodes = slice(first, first + STAGES)
        matrix[nodes, :first], matrix[nodes, nodes] = (
            -weighted[step] @ memories[:, :first],
            own[step],
        )
        if step:
            matrix[nodes, first - STAGES : first] -= ordinary[step] * np.outer(ENTRY, LAST)
        memories[:, :first] *= kept[step, :, None]
        memories[:, nodes] = leaving[step]
    return matrix


def integral_matrix(system: System, slots: OperatorSlots, mesh: Mesh) -> Array:
    """W for one of a single variant's operators. It is lower triangular by steps."""
    trace, masses, steps = system.at(mesh.t), slots.operator.weights, np.arange(len(mesh.h))
    orders, step = trace.stack(slots.orders)[0], steps.repeat(STAGES)
    if (orders >= 1).all():
        matrix = (step[:, None] > step) * mesh.weights
        blocks = matrix.reshape(len(steps), STAGES, len(steps), STAGES)
        blocks[steps, :, steps] = mesh.h[:, None, None] * np.linalg.inv(DERIVATIVE)
        matrix /= masses.sum()
    else:
        # The transpose needs no row swaps between steps, so the zeros stay exact.
        matrix = np.linalg.inv(_derivative(mesh, orders, masses).T).T
    matrix *= trace[slots.gain]
    matrix[np.diag_indices_from(matrix)] += trace[slots.instant].item()
    return matrix
