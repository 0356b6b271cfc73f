"""The next-generation matrix of any state, from the flow table.

After van den Driessche and Watmough, Math. Biosci. 180, 2002. A flow is a new infection if a
contact brings someone to a strain that they did not carry. Every other flow is a transition, at
the state's own forces of infection. At the disease-free state this gives R0, and at an endemic
equilibrium it gives 1.
"""

from functools import lru_cache

import numpy as np

from tbsim.arrays import Array, solve_each, spectral_radius
from tbsim.model.flows import extended
from tbsim.model.model import Model


class NextGeneration:
    """F and V over the infected compartments. Rates and states may have any leading axes."""

    def __init__(self, model: Model) -> None:
        self.model, table = model, model.table
        strain = np.full(table.size + 2, -1)
        for label, group in enumerate(model.strains.values()):
            strain[group] = label
        arrives = strain[table.target] >= 0
        self.caught = arrives & (strain[table.contact] >= 0)
        self.caught &= strain[table.driver] != strain[table.contact]
        self.born = arrives & table.inflow & (strain[table.driver] >= 0) & ~self.caught
        self.new = np.flatnonzero(self.caught | self.born)
        infectors = np.where(self.caught, table.contact, table.driver)[self.new]
        self.infectors = np.unique(infectors)

        unit = np.eye(table.size + 2)
        infected = unit[:, model.infected]
        self._arrival = infected[table.target[self.new]].T
        self._infector = unit[infectors][:, self.infectors]
        gains = infected[table.target] * ~(self.caught | self.born)[:, None]
        self._moves = (infected[table.source] - gains).T
        self._driver = infected[table.driver]

    def _matrices(self, rates: Array, y: Array) -> tuple[Array, Array]:
        table, new = self.model.table, self.new
        per_head = table.per_head(rates, y)
        with np.errstate(all="ignore"):
            exposed = rates[..., new] * extended(y)[..., table.driver[new]]
            exposed /= y.sum(axis=-1, keepdims=True)
            strength = np.where(self.caught[new], exposed, per_head[..., new])
            infections = (self._arrival * strength[..., None, :]) @ self._infector
            return infections, (self._moves * per_head[..., None, :]) @ self._driver

    def _radius(self, infections: Array, transitions: Array, group: list[int]) -> Array:
        rows = np.searchsorted(self.model.infected, group)
        columns = np.flatnonzero(np.isin(self.infectors, group))
        block = transitions[..., rows[:, None], rows]
        # A compartment that nobody leaves matters only if it infects; then the number is huge.
        stuck = np.diagonal(block, axis1=-2, axis2=-1) == 0
        block = block + 1e-300 * stuck[..., None] * np.eye(len(rows))
        # Only the infectors' rows and columns of V^-1 F bear on its spectrum.
        solved = solve_each(block, infections[..., rows[:, None], columns])
        radius = spectral_radius(solved[..., np.searchsorted(group, self.infectors[columns]), :])
        return np.where(radius > 1e200, np.inf, radius)

    def numbers(self, rates: Array, y: Array, strains: list[str | None]) -> list[Array]:
        """The reproduction number of each of `strains`; None is all of them together."""
        model, matrices = self.model, self._matrices(rates, y)
        return [self._radius(*matrices, model.strains[s] if s else model.infected) for s in strains]


next_generation = lru_cache(maxsize=16)(NextGeneration)
