"""The fixed-step recursion in numpy, with the whole past summed at every step.

It serves short runs, which so never wait for a compiler, and is the compiled one's yardstick.
"""

import math

import numpy as np

from tbsim.arrays import Array, Progress, solve_each
from tbsim.model.flows import extended
from tbsim.solvers.fixed.schemes import LAGGED, NEW, lag_in_steps, timing
from tbsim.solvers.rows import DIVERGED, DONE, Rows
from tbsim.system.grid import multiples
from tbsim.system.system import System


class _Past:
    """The sum over c_j, split into its part at the new time and the part that is known."""

    def __init__(self, weights: Array, base: Array, steps: int) -> None:
        self.weights, self.base, self.j = weights, base, np.arange(1, steps + 1)[:, None]
        self.orders = self.log_phi = np.empty(0)

    def split(self, orders: Array, log_phi: Array, newest_first: Array) -> tuple[Array, Array]:
        orders = np.minimum(orders, 1.0)
        if not (np.array_equal(orders, self.orders) and np.array_equal(log_phi, self.log_phi)):
            self.orders, self.log_phi = orders, log_phi
            j = self.j[:1] if (orders == 1).all() else self.j
            scale = self.weights[:, None] * np.exp(-np.outer(orders, log_phi))
            self.diagonal = scale.sum(axis=0)
            # -c_j and c_0 + ... + c_j as products, so that neither can round below zero.
            self.fading = -np.cumprod(1 - (1 + orders) / j, axis=0) @ scale
            self.rest = np.cumprod(1 - orders / j, axis=0) @ scale
        count = min(len(newest_first), len(self.fading))
        known = np.einsum("ji,ji->i", self.fading[:count], newest_first[:count])
        return self.diagonal, known + self.rest[count - 1] * self.base


def _delayed(y: Array, history: Array, position: float) -> Array:
    if position < 0:
        return history
    before, share = math.floor(position), position % 1
    return (1 - share) * y[before] + share * y[before + 1] if share else y[before]  # type: ignore[no-any-return]


def _report(rows: Rows, t: Array, y: Array, reached: int) -> None:
    """Fill in the report of a run whose steps up to `reached` are sound."""
    report = rows.reports[0]
    report["outcome"], report["steps"], report["time"] = DONE, reached, t[reached]
    report["minimum"] = y[: reached + 1].min()
    if len(negative := np.flatnonzero((y[: reached + 1] < 0).any(axis=1))):
        report["negative_time"] = t[negative[0]]
        report["negative_compartment"] = y[negative[0]].argmin()
    if reached < len(t) - 1:
        report["outcome"], report["time"] = DIVERGED, t[reached + 1]
        report["culprit"] = (~(np.abs(y[reached + 1]) <= report["ceiling"])).argmax()


@np.errstate(all="ignore")
def run_plain(system: System, h: float, keep: Array, progress: Progress) -> Rows:
    """Run one variant, keeping the given steps."""
    model, steps = system.case.model, int(keep[-1])
    table, t = model.table, multiples(h, np.arange(steps + 1))
    rows, trace = Rows.blank(system, t[keep]), system.at(t)
    rates, orders, log_phi = (
        np.broadcast_to(trace.stack(slots)[0], (steps + 1, len(slots)))
        for slots in (system.rates, system.orders, system.log_steps)
    )
    lag, history = lag_in_steps(system, h)[0], system.state("history")[0]
    when = np.where(table.delayed & (lag > 0), LAGGED, timing(system))

    y, lagged = np.zeros((2, steps + 1, table.size))
    totals = np.zeros((steps + 1, len(model.cumulative)))
    y[0] = system.state("initial")[0]
    past = _Past(system.case.memory.weights, y[0] * system.case.is_caputo, steps)
    states = np.zeros((3, table.size))
    for n in range(steps + 1):
        lagged[n] = _delayed(y, history, n - lag)
        if n == steps:
            break
        diagonal, known = past.split(orders[n], log_phi[n], y[n::-1])
        per_head = table.per_head(rates[n], y[n])
        states[:] = 0 * y[n], y[n], lagged[n]
        matrix = np.diag(diagonal) - table.matrix(per_head * (when == NEW))
        known += (per_head * extended(states)[when, table.driver]) @ table.change
        y[n + 1] = states[NEW] = solve_each(matrix, known[:, None])[:, 0]
        if not np.abs(y[n + 1]).max() <= rows.reports[0]["ceiling"]:
            break
        moved = per_head * extended(states)[when, table.driver]
        totals[n + 1] = totals[n] + h * (model.cumulative_terms @ moved)
        progress(n / steps)

    _report(rows, t, y, n)
    rows.reports["rows"] = (keep <= n).sum()
    rows.values[0] = np.hstack([y, totals, lagged])[keep, : rows.values.shape[-1]]
    return rows.finish()
