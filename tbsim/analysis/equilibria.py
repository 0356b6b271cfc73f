"""Endemic equilibria.

Given the forces of infection, the model is linear. So an equilibrium is a fixed point of the few
contact shares x = y/N. Newton's method in ln x does not depend on the population's scale, cannot
fall into the disease-free state, and finds unstable states as readily as stable ones.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from tbsim.arrays import Array, solve_each
from tbsim.model.flows import extended
from tbsim.model.model import Model

_LEAST = -34.0
"""A share whose logarithm is below this is nobody."""
_ALL_SUBSETS_UP_TO = 6


def conserved_sums(model: Model, rates: Array) -> Array:
    """Orthonormal rows w for which w . f is zero at every state, such as a constant N."""
    table = model.table
    amounts = table.amounts(
        rates, np.random.default_rng(0).random((2 * table.size + 4, table.size))
    )
    change, scale = amounts @ table.change, amounts @ np.abs(table.change)
    scale = np.where(scale.any(axis=0), scale.max(axis=0), 1.0)
    _, sizes, directions = np.linalg.svd(change / scale)
    return np.linalg.qr((directions[sizes < 1e-13] / scale).T)[0].T


@dataclass(frozen=True, eq=False)
class EquilibriumProblem:
    """The fixed-point problem. `active` masks say which contacts are present."""

    model: Model
    conserved: Array

    @classmethod
    def of(cls, model: Model, rates: Array) -> "EquilibriumProblem":
        """With the sums that the flows conserve at these rates."""
        return cls(model, conserved_sums(model, rates))

    @cached_property
    def contacts(self) -> Array:
        """The compartments that infect."""
        return np.setdiff1d(self.model.table.contact, [self.model.table.size])

    @cached_property
    def _replaced(self) -> list[int]:
        """The equations that the conserved sums make redundant; uninfected ones if possible."""
        rows, left = [], self.conserved.copy()
        preference = np.where(np.isin(np.arange(left.shape[1]), self.model.infected), 1e-3, 1.0)
        for row in range(len(left)):
            rows.append(int(np.argmax(np.abs(left[row]) * preference)))
            left[row + 1 :] -= np.outer(left[row + 1 :, rows[-1]] / left[row, rows[-1]], left[row])
        return rows

    @np.errstate(all="ignore")
    def evaluate(
        self, rates: Array, initial: Array, logs: Array, active: Array
    ) -> tuple[Array, Array, Array]:
        """For each row of ln x: the state, ln(y/N) - ln x, and that residual's Jacobian."""
        table, contacts = self.model.table, self.contacts
        share = np.ones((len(logs), table.size + 1))
        share[:, contacts] = np.where(active, np.exp(logs), 0.0)
        per_head = rates * share[:, table.contact]
        matrix, inflow = -table.matrix(per_head), table.constant_inflow(per_head)
        matrix[:, self._replaced], inflow[:, self._replaced] = (
            self.conserved,
            initial @ self.conserved.T,
        )
        inverse = solve_each(matrix, np.broadcast_to(np.eye(table.size), matrix.shape))
        y = (inverse @ inflow[..., None])[..., 0]
        amounts = per_head * extended(y)[:, table.driver]
        pushes = (table.change.T * amounts[:, None, :]) @ (table.contact[:, None] == contacts)
        pushes[:, self._replaced] = 0.0
        slopes, total = inverse @ pushes, y.sum(axis=1, keepdims=True)
        residual = np.log(y[:, contacts] / total) - logs
        jacobian = (
            slopes[:, contacts] / y[:, contacts, None] - (slopes.sum(axis=1) / total)[:, None]
        )
        jacobian = np.where(active[..., None], jacobian, 0.0) - np.eye(len(contacts))
        return y, np.where(active, residual, 0.0), jacobian

    def supports(self, rates: Array, initial: Array, groups: list[tuple[str, ...]]) -> Array:
        """The distinct masks of each group of strains with all that it breeds."""
        strains = self.model.strains
        others = ~np.isin(self.contacts, self.model.infected)
        active = np.array(
            [others | np.isin(self.contacts, [i for s in g for i in strains[s]]) for g in groups]
        ).reshape(len(groups), len(self.contacts))
        for _ in self.contacts:
            y = self.evaluate(rates, initial, np.full(active.shape, -2.0), active)[0]
            active = y[:, self.contacts] > 1e-14 * np.abs(y).sum(axis=1, keepdims=True)
        return np.unique(active[active.any(axis=1)], axis=0) if active.any() else active[:0]

    def every_support(self, rates: Array, initial: Array) -> Array:
        """The masks of every subset of the strains; with many, of ones, twos and all."""
        names = list(self.model.strains)
        sizes = range(len(names) + 1) if len(names) <= _ALL_SUBSETS_UP_TO else (0, 1, 2, len(names))
        return self.supports(rates, initial, [g for k in sizes for g in combinations(names, k)])

    def search(
        self, rates: Array, initial: Array, supports: Array, effort: int = 16
    ) -> list[tuple[Array, Array, Array]]:
        """The distinct equilibria on the given supports: each one's state, ln x and mask."""
        if not len(supports):
            return []
        counts = [effort * min(int(mask.sum()), 4) ** 2 for mask in supports]
        active = np.repeat(supports, counts, axis=0)
        # Most starts have a fair share infected, and some hardly anyone.
        logs = -0.2 - 22 * np.random.default_rng(1).random(active.shape) ** 2.5
        found: list[tuple[Array, Array, Array]] = []
        for _ in range(70):
            y, residual, jacobian = self.evaluate(rates, initial, logs, active)
            step = solve_each(jacobian, -residual[..., None])[..., 0]
            length, misfit = np.abs(step).max(axis=1), np.abs(residual).max(axis=1)
            done = (misfit < 1e-14) | ((misfit < 1e-11) & (length < 1e-10))
            for index in np.flatnonzero(done & (y.min(axis=1) >= -1e-13 * y.sum(axis=1))):
                if _is_new(found, logs[index], active[index], jacobian[index]):
                    found.append((self.cleaned(y[index]), logs[index], active[index]))
            with np.errstate(all="ignore"):
                logs = np.minimum(logs + step * np.minimum(1, 2 / length)[:, None], 0.0)
            # A huge step down means that the residual is flat, and a strain is on its way out.
            going = ~done & (logs.min(axis=1) > _LEAST) & (step.min(axis=1) > -200)
            logs, active = logs[going], active[going]
            if not len(logs):
                break
        return found

    def cleaned(self, y: Array) -> Array:
        """A state whose empty compartments hold 0, and not the solve's rounding."""
        return np.where(np.abs(y) < 1e-15 * y.sum(axis=-1, keepdims=True), 0.0, y)


def _is_new(
    found: list[tuple[Array, Array, Array]], logs: Array, mask: Array, slope: Array
) -> bool:
    known = [other for _, other, support in found if (support == mask).all()]
    if any(np.abs(other - logs)[mask].max() < 1e-5 for other in known):
        return False
    # Neutral strains have a whole line of equilibria, for which one stands. At R0 = 1 the
    # disease-free state itself solves the equations to rounding.
    degenerate = np.linalg.svd(slope, compute_uv=False)[-1] < 1e-11
    return not (degenerate and (known or logs[mask].min() < -25))
