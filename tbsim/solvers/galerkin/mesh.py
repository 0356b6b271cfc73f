"""Functions of time that are a polynomial in each step, held as values at its Gauss nodes."""

from functools import cached_property

import numpy as np
from numpy.polynomial import legendre

from tbsim.arrays import Array

STAGES = 4
_ROOTS, _WEIGHTS = legendre.leggauss(STAGES)
NODES, WEIGHTS = (_ROOTS + 1) / 2, _WEIGHTS / 2
_POWERS = np.linalg.inv(np.vander(NODES, increasing=True))
_TOP = np.linalg.inv(legendre.legvander(_ROOTS, STAGES - 1))[-1]


def basis(shares: Array) -> Array:
    """[..., stage]: each node's Lagrange polynomial at some shares of a step."""
    return shares[..., None] ** np.arange(STAGES) @ _POWERS


FIRST, LAST = basis(np.array([0.0, 1.0]))
_SLOPES = np.arange(1, STAGES) * NODES[:, None] ** np.arange(STAGES - 1) @ _POWERS[1:]
ENTRY = FIRST / WEIGHTS
DERIVATIVE = _SLOPES + np.outer(ENTRY, FIRST)
"""h y' at the nodes is DERIVATIVE @ y, less ENTRY times the value at the last step's end."""


class Mesh:
    """Steps between increasing `edges`, from 0 to the end."""

    def __init__(self, edges: Array) -> None:
        self.edges, self.h, self.end = edges, np.diff(edges), float(edges[-1])
        self.t = (edges[:-1, None] + self.h[:, None] * NODES).ravel()
        self.weights = np.outer(self.h, WEIGHTS).ravel()

    @cached_property
    def halved(self) -> "Mesh":
        """With each step cut in two."""
        return Mesh(np.union1d(self.edges, self.edges[:-1] + self.h / 2))

    def by_step(self, values: Array) -> Array:
        """[..., step, stage] from [..., node]."""
        return values.reshape(*values.shape[:-1], -1, STAGES)

    def roughness(self, values: Array) -> tuple[Array, Array]:
        """In each step: the highest Legendre coefficient over the largest value, and that value."""
        largest = np.abs(self.by_step(values)).max(axis=-1)
        return np.abs(self.by_step(values) @ _TOP) / (largest + 1e-300), largest

    def shift(self, delay: float) -> Array:
        """The matrix that projects y(t - delay) on the mesh, with y = 0 before time 0.

        Unlike interpolation, its transpose is the same for y(t + delay), as the adjoint needs.
        """
        cuts = np.union1d(self.edges, self.edges + delay)
        cuts = cuts[(cuts >= delay) & (cuts <= self.end)]
        lengths, matrix = np.diff(cuts), np.zeros((len(self.h), STAGES, len(self.h), STAGES))
        points, middles = cuts[:-1, None] + lengths[:, None] * NODES, cuts[:-1] + lengths / 2
        steps, values = [], []
        for back in (0.0, delay):
            step = np.searchsorted(self.edges[1:-1], middles - back, side="right")
            values.append(basis((points - back - self.edges[step, None]) / self.h[step, None]))
            steps.append(step)
        blocks = np.einsum("p,q,pqi,pqj->pij", lengths, WEIGHTS, *values)
        np.add.at(matrix.transpose(0, 2, 1, 3), (steps[0], steps[1]), blocks)
        return matrix.reshape(len(self.t), -1) / self.weights[:, None]
