"""The right-hand side and its derivatives, in numpy, for any number of variants and states."""

from collections.abc import Iterator
from functools import cached_property
from itertools import compress

import numpy as np

from tbsim.arrays import Array, Sums
from tbsim.formulas.program import TIME, Trace
from tbsim.system.table import TermTable

_PROBES = 10.0 ** np.array([-3, 0, 3, 6, 9])


def with_state(trace: Trace, table: TermTable, y: Array, lagged: Array | None) -> Trace:
    """A trace with the state's registers set.

    `y` is [variant, time, compartment] and `lagged` [variant, time, delay, compartment]. Without
    `lagged`, the state was always what it is now.
    """

    def columns(state: Array) -> list[Array]:
        apart = np.ascontiguousarray(np.moveaxis(state, -1, 0))
        # One by one, since numpy's own order of summing depends on the size of the batch.
        return [*apart, sum(compress(apart, table.people), np.zeros(apart.shape[1:]))]

    present, given = columns(y), dict[int, Array]()
    for lag, slots in enumerate(table.variables.tolist()):
        values = columns(lagged[..., lag - 1, :]) if lag and lagged is not None else present
        given |= dict(zip(slots, values, strict=True))
    return trace.given(given)


class RightHandSide:
    """The terms of some variants at some times."""

    def __init__(self, table: TermTable, trace: Trace) -> None:
        self.table, self.trace = table, trace

    @cached_property
    def rates(self) -> Array:
        """[term, variant, time]."""
        return self.trace.stack(self.table.rate).transpose(2, 0, 1)

    def at(self, y: Array, lagged: Array | None = None) -> "Evaluation":
        """At the states [variant, time, compartment], or at one time [variant, compartment].

        One variant may be evaluated at many states.
        """
        if y.ndim == 2:
            return Evaluation(self, y[:, None], None if lagged is None else lagged[:, None], True)
        return Evaluation(self, y, lagged, False)

    def select(self, rows: Array | slice) -> "RightHandSide":
        """Some of the variants. A single variant stands for any rows."""
        if len(self.trace.registers) == 1:
            return self
        return RightHandSide(self.table, self.trace.select(rows))

    @cached_property
    def live(self) -> Array:
        """[variant, term]: False where a term is 0 at every state, as at a rate of 0."""
        table = self.table
        # What varies is live at every time, so that a run's rows all share one structure.
        several = self.trace.known[TIME].size > 1
        varies = np.isin(table.rate, list(self.trace.program.varying)) & several
        live = (self.rates != 0).any(axis=2).T | varies
        # A parameter inside a shape, as k in 1 - exp(-k*I), can make a term 0 too.
        if hidden := [i for i, term in enumerate(table.terms) if not term.is_product]:
            shares = np.random.default_rng(0).uniform(0.5, 1.5, (2, len(table.people)))
            states = np.vstack([scale * shares for scale in _PROBES])
            moved = [self.at(y[None, None]).amounts[..., hidden] != 0 for y in states]
            live[:, hidden] = np.any(moved, axis=(0, 2))
        return live  # type: ignore[no-any-return]

    def by_live_terms(self) -> Iterator[tuple[tuple[int, ...], Array | slice]]:
        """Each set of live terms, with the variants that have it."""
        if (self.live == self.live[:1]).all():
            yield tuple(np.flatnonzero(self.live.any(axis=0)).tolist()), slice(None)
            return
        patterns, which = np.unique(np.packbits(self.live, axis=1), axis=0, return_inverse=True)
        for index in range(len(patterns)):
            rows = np.flatnonzero(which.ravel() == index)
            yield tuple(np.flatnonzero(self.live[rows[0]]).tolist()), rows


class Evaluation:
    """The right-hand side at some states. Each result has the states' leading axes."""

    def __init__(self, rhs: RightHandSide, y: Array, lagged: Array | None, one_time: bool) -> None:
        self.rhs, self.table, self._one_time = rhs, rhs.table, one_time
        self.trace = with_state(rhs.trace, rhs.table, y, lagged)
        self._shape = np.broadcast_shapes(y.shape[:2], rhs.rates.shape[1:])

    def _states_first(self, values: Array) -> Array:
        values = np.moveaxis(values, (-2, -1), (0, 1))
        return values[:, 0] if self._one_time else values

    @cached_property
    def _values(self) -> Array:
        values = self.trace.stack(self.table.used).transpose(2, 0, 1)
        return np.broadcast_to(values, (len(values), *self._shape))

    @cached_property
    @np.errstate(all="ignore")
    def amounts(self) -> Array:
        """[..., term]."""
        driver, factor = self.table.positions[:2]
        return self._states_first(self.rhs.rates * self._values[driver] * self._values[factor])

    @cached_property
    @np.errstate(all="ignore")
    def change(self) -> Array:
        """[..., unknown]: f."""
        return self.amounts @ self.table.change

    @cached_property
    @np.errstate(all="ignore")
    def _slopes(self) -> Array:
        first, second = (self._values[position] for position in self.table.positions[2:])
        rates = self.rhs.rates[self.table.slopes.term]
        slopes = rates * first * second
        if np.isnan(slopes).any():  # What is held at 0 has no slope, however steep the rest is.
            slopes[(rates == 0) | (first == 0) | (second == 0)] = 0.0
        return slopes  # type: ignore[no-any-return]

    @property
    def slopes(self) -> Array:
        """[..., entry of the table's slopes]."""
        return self._states_first(self._slopes)

    @np.errstate(all="ignore")
    def weighted_jacobians(self, at_target: Array | float, at_source: Array | float) -> Array:
        """[..., lag, unknown, compartment], with a weight [..., term] on each end of each term."""
        table, ends = self.table, []
        for weight in (at_target, at_source):
            if isinstance(weight, np.ndarray):
                weight = np.moveaxis(weight, -1, 0).reshape(-1, *self._shape)[table.slopes.term]
            ends.append(weight * self._slopes)
        cells = self._states_first(table.cells(np.concatenate(ends)))[..., :-1, :]
        return cells[..., :-1] + cells[..., -1:] * table.people  # type: ignore[no-any-return]

    @property
    def term_jacobian(self) -> Array:
        """[..., term, compartment]: each amount's derivative by a state that stays the same."""
        table = self.table
        shape = len(table.terms), table.variables.shape[1]
        cells = self._states_first(
            Sums((table.slopes.term, table.slopes.column), shape)(self._slopes)
        )
        return cells[..., :-1] + cells[..., -1:] * table.people  # type: ignore[no-any-return]

    @cached_property
    def jacobians(self) -> Array:
        """[..., lag, unknown, compartment]: the derivatives by the present and earlier states."""
        return self.weighted_jacobians(1.0, -1.0)

    @property
    def jacobian(self) -> Array:
        """[..., unknown, compartment]: the derivative by a state that has always been the same."""
        return self.jacobians.sum(axis=-3)  # type: ignore[no-any-return]
