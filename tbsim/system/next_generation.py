"""The next-generation matrix of any state.

Each term is written as a strength times the infected compartment that carries it. At the
disease-free state the strengths are derivatives, which gives R0. At an endemic equilibrium the
infected compartments are an eigenvector, which gives 1.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from tbsim.arrays import Array, Sums, solve_each, spectral_radius
from tbsim.model.infection import Infection, infection_of
from tbsim.model.model import Model
from tbsim.system.rhs import Evaluation, RightHandSide
from tbsim.system.table import TermTable

_NOBODY = 1e-200


def growth_without_infections(transitions: Array) -> Array:
    """For each matrix V, the rate at which the infected multiply without F; 0 if they do not."""
    growth = np.zeros(transitions.shape[:-2])
    # Eigenvalues are costly, and growth needs a column that gains more than it loses.
    gains = transitions.sum(axis=-2) < -1e-12 * np.abs(transitions).sum(axis=-2)
    if (suspects := gains.any(axis=-1) & np.isfinite(transitions).all(axis=(-2, -1))).any():
        modes = np.linalg.eigvals(-transitions[suspects])
        rates = modes.real.max(axis=1)
        growth[suspects] = np.where(rates > 1e-10 * np.abs(modes).max(axis=1), rates, 0.0)
    return growth


class NextGeneration:
    """F and V over the infected compartments, for one set of live terms."""

    def __init__(self, model: Model, table: TermTable, infection: Infection) -> None:
        self.model, self.infection = model, infection
        self._position = {index: k for k, index in enumerate(infection.compartments)}
        shares = list(dict.fromkeys((e.term, e.carriers) for e in infection.entries))
        pairs = {
            key: k
            for k, key in enumerate((s, c) for s, (_, group) in enumerate(shares) for c in group)
        }
        self._share, self._carrier = np.array(list(pairs), np.int64).reshape(-1, 2).T
        self._term = np.array([term for term, _ in shares], np.int64)[self._share]
        self._by_share = Sums((self._share,), (len(shares),))

        by_term: dict[int, list[tuple[int, int]]] = {}
        for entry, (term, column) in enumerate(
            zip(table.slopes.term, table.slopes.column, strict=True)
        ):
            by_term.setdefault(term, []).append((entry, column))
        slopes = [
            (pair, entry)
            for (share, carrier), pair in pairs.items()
            for entry, column in by_term.get(shares[share][0], ())
            if column == carrier or (column == model.size and table.people[carrier])
        ]
        pair_of, self._slope = np.array(slopes, np.int64).reshape(-1, 2).T
        self._by_pair = Sums((pair_of,), (len(pairs),))

        number = {share: k for k, share in enumerate(shares)}
        cells = [
            (
                pairs[number[e.term, e.carriers], c],
                e.sign,
                e.new,
                self._position[e.row],
                self._position[c],
            )
            for e in infection.entries
            for c in e.carriers
        ]
        self._pair, sign, new, row, column = np.array(cells, np.int64).reshape(-1, 5).T
        self._sign = np.where(new, sign, -sign)
        self._cells = Sums((1 - new, row, column), (2, *[len(self._position)] * 2))
        self._infectors = np.unique(column[new > 0])

    @np.errstate(all="ignore")
    def matrices(self, found: Evaluation, y: Array) -> tuple[Array, Array]:
        """F and V, with the states' leading axes."""
        strengths = self._by_pair(np.moveaxis(found.slopes, -1, 0)[self._slope])
        if y[..., self.infection.compartments].any():
            sizes = np.moveaxis(y, -1, 0)[self._carrier]
            # An amount is shared among its carriers as their slopes are, or evenly if it is flat.
            usable = self._by_share(np.abs(strengths * sizes))[self._share]
            weights = np.where((usable > 0) & (usable < np.inf), np.abs(strengths), 1.0)
            amounts = np.moveaxis(found.amounts, -1, 0)[self._term]
            shared = amounts * (weights / self._by_share(weights * sizes)[self._share])
            strengths = np.where(
                self._by_share(np.abs(sizes))[self._share] > _NOBODY, shared, strengths
            )
        signed = (strengths[self._pair].T * self._sign).T
        infections, transitions = np.moveaxis(self._cells(signed), (1, 2), (-2, -1))
        return infections, transitions

    def radius(self, infections: Array, transitions: Array, strain: str | None) -> Array:
        """The reproduction number of a strain, or with None of all together.

        It is infinite where the infected multiply without F: F V^-1 then counts no generation.
        """
        group = (
            [*self.model.strains[strain], *self.infection.unmarked] if strain else self._position
        )
        rows = np.sort([self._position[index] for index in group])
        columns = np.intersect1d(self._infectors, rows)
        block = transitions[..., rows[:, None], rows]
        grows = growth_without_infections(block) > 0
        # A compartment that nobody leaves matters only if it infects; then the number is huge.
        stuck = np.diagonal(block, axis1=-2, axis2=-1) == 0
        block = block + 1e-300 * stuck[..., None] * np.eye(len(rows))
        # Only the infectors' rows and columns of V^-1 F bear on its spectrum.
        solved = solve_each(block, infections[..., rows[:, None], columns])
        radius = spectral_radius(solved[..., np.searchsorted(rows, columns), :])
        return np.where(grows | (radius > 1e200), np.inf, radius)


@lru_cache(maxsize=64)
def next_generation(model: Model, table: TermTable, live: tuple[int, ...]) -> NextGeneration:
    """The matrices' structure, for the terms that are not 0."""
    return NextGeneration(model, table, infection_of(model, live))


def reproduction_at(
    model: Model, rhs: RightHandSide, y: Array, strains: Sequence[str | None] = (None,)
) -> Array:
    """[variant, ..., strain]: the reproduction numbers at each variant's states."""
    numbers = np.empty((*y.shape[:-1], len(strains)))
    for live, rows in rhs.by_live_terms():
        structure = next_generation(model, rhs.table, live)
        matrices = structure.matrices(rhs.select(rows).at(y[rows]), y[rows])
        numbers[rows] = np.stack([structure.radius(*matrices, strain) for strain in strains], -1)
    return numbers
