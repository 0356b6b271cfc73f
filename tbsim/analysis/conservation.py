"""The sums that a model conserves, and the values at which a run leaves them."""

from dataclasses import dataclass

import numpy as np

from tbsim.analysis.disease_free import unused
from tbsim.arrays import Array
from tbsim.formulas.tree import Lag, walk
from tbsim.solvers.start import start_of
from tbsim.system.rhs import RightHandSide
from tbsim.system.system import System

_HISTORY_NODES = 200


def echelon(rows: Array, order: Array) -> tuple[Array, list[int]]:
    """The reduced echelon form with the columns taken in a given order, and its pivots."""
    rows, pivots = rows.copy(), list[int]()
    for column in order.tolist():
        if (done := len(pivots)) == len(rows):
            break
        best = done + int(np.abs(rows[done:, column]).argmax())
        if abs(rows[best, column]) > 1e-7:
            rows[[done, best]] = rows[[best, done]]
            lead = rows[done] / rows[done, column]
            rows -= np.outer(rows[:, column], lead)
            rows[done] = lead
            pivots.append(column)
    whole = np.round(rows)
    return np.where(np.abs(rows - whole) < 1e-7, whole, rows)[: len(pivots)], pivots


def _null_rows(rhs: RightHandSide, columns: Array, size: float) -> Array:
    """Orthonormal rows w for which w . f is zero at every steady state."""
    rng, count = np.random.default_rng(0), 2 * len(columns) + 4
    states = rng.random((count, len(columns)))
    if not all(term.is_product for term in rhs.table.terms):  # A limit may act only at some sizes.
        states = np.vstack([states, states * size * 10 ** rng.uniform(-3, 1, (count, 1))])
    amounts, change = rhs.at(states).amounts, rhs.table.change[:, columns]
    amounts = amounts[np.isfinite(amounts).all(axis=1)]
    amounts /= np.abs(amounts).max(axis=1, keepdims=True, initial=1e-300)
    scale = (np.abs(amounts) @ np.abs(change)).max(axis=0, initial=0.0)
    scale[scale == 0] = 1.0
    _, sizes, directions = np.linalg.svd(amounts @ change / scale, full_matrices=False)
    rows = np.zeros(((sizes < 1e-13).sum(), len(columns)))
    rows[:, columns] = np.linalg.qr((directions[sizes < 1e-13] / scale).T)[0].T
    return rows


@dataclass(frozen=True, eq=False)
class Conservation:
    """The sums w . y that a model's terms conserve."""

    sums: Array
    """[sum, compartment]."""
    pivots: list[int]
    """For each sum, a compartment that is in no other."""
    sinks: Array
    """The compartments that only collect. Nothing depends on them, and they need not settle."""
    in_transit: Array
    """[sum, term]: what a delayed term adds to the sum, if it is given back at another time."""

    @classmethod
    def of(cls, system: System, time: float) -> "Conservation":
        """Those of a single variant."""
        model, rhs = system.case.model, system.rhs([time])
        idle = unused(model, tuple(np.flatnonzero(rhs.live[0]).tolist()))
        kept = ~idle | (rhs.table.people > 0)
        rows = _null_rows(rhs, kept, np.abs(system.initial).sum() or 1.0)
        sums, pivots = echelon(
            rows, np.argsort([s.orders.min() for s in system.symbols(time)], kind="stable")
        )
        delayed = np.isin(
            np.arange(len(model.terms)), rhs.table.slopes.term[rhs.table.slopes.lag > 0]
        )
        in_transit = sums @ rhs.table.change.T * (delayed & rhs.live[0])
        return cls(sums, pivots, idle & ~sums.any(axis=0), in_transit)

    def _term_delays(self, system: System) -> tuple[Array, bool]:
        """Each term's delay, and whether every term in transit has just one."""
        model, delays, exact = system.case.model, np.zeros(self.in_transit.shape[1]), True
        for index in np.flatnonzero(self.in_transit.any(axis=0)):
            leaves = [n for base, _ in model.terms[index].shape.factors for n in walk(base)]
            lags = [
                leaf for leaf in leaves if isinstance(leaf, Lag) and leaf.name in model.state.names
            ]
            values = {system.delays[0, model.delays.index(lag.delay)] for lag in lags}
            if sum(isinstance(n, str) and n in model.state.names for n in leaves) > len(lags):
                values.add(0.0)
            delays[index], exact = max(values), exact and len(values) == 1
        return delays, exact

    def is_exact(self, system: System) -> bool:
        """False if a term in transit mixes several times, so that no sum is quite conserved."""
        return self._term_delays(system)[1]

    def constraints(self, system: System, time: float) -> tuple[Array, Array, Array]:
        """The weights of the compartments and of the terms, and their totals, where a run settles.

        At order 1, those who are between the two ends of a delayed flow count as well. In the long
        run only the lowest order in a sum matters, since its symbol is the largest as s tends to 0.
        """
        if not len(self.sums):
            return self.sums, self.in_transit, np.empty(0)
        symbols = system.symbols(time)
        lowest = np.array([s.orders.min() for s in symbols])
        masses = np.array([s.weights[s.orders == s.orders.min()].sum() / s.gain for s in symbols])
        weights = self.sums * masses * (lowest == lowest[self.pivots, None])
        start = (
            start_of(system).base[0, : len(lowest)] if system.instants.any() else system.initial[0]
        )
        totals, (delays, _) = weights @ start, self._term_delays(system)
        in_transit = self.in_transit * (lowest[self.pivots, None] == 1)
        nodes, sizes = np.polynomial.legendre.leggauss(_HISTORY_NODES if in_transit.any() else 1)
        for delay in np.unique(delays[delays > 0]):
            times = delay * (nodes + 1) / 2
            history = system.history(times)
            state = np.broadcast_to(system.initial[:, None], (1, len(times), len(lowest)))
            amounts = system.rhs([time]).at(state, history).amounts[0]
            totals += in_transit * (delays == delay) @ (delay / 2 * sizes @ amounts)
        return weights, in_transit * delays, totals
