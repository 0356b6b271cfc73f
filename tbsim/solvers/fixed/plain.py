"""The fixed-step recursion in numpy, with the whole past summed at every step.

It serves short runs, which so never wait for a compiler, and is the compiled one's yardstick.
"""

import math

import numpy as np

from tbsim.arrays import Array, Progress, solve_each
from tbsim.formulas.operations import apply
from tbsim.solvers.fixed.schemes import lags_in_steps, timing
from tbsim.solvers.rows import DIVERGED, DONE, RUNNING, UNDEFINED, Rows
from tbsim.solvers.singularity import check_start
from tbsim.solvers.start import Start, start_of
from tbsim.system.grid import multiples
from tbsim.system.poles import divisions
from tbsim.system.system import System


class _HistorySum:
    """One operator's sum over c_j, split into its part at the new time and the known part."""

    def __init__(self, weights: Array, base: Array, steps: int) -> None:
        self.weights, self.base, self.j = weights, base, np.arange(1, steps + 1)[:, None]
        self.made_for = b""

    def split(self, orders: Array, log_phi: Array, past: Array) -> tuple[Array, Array]:
        if (key := orders.tobytes() + log_phi.tobytes()) != self.made_for:
            self.made_for, orders = key, np.minimum(orders, 1.0)
            j = self.j[:1] if (orders == 1).all() else self.j
            scale = self.weights[:, None] * np.exp(-np.outer(orders, log_phi))
            self.diagonal = scale.sum(axis=0)
            # -c_j and c_0 + ... + c_j as products, so that neither can round below zero.
            self.fading = -np.cumprod(1 - (1 + orders) / j, axis=0) @ scale
            self.rest = np.cumprod(1 - orders / j, axis=0) @ scale
        count = min(len(past), len(self.fading))
        known = np.einsum("ji,ji->i", self.fading[:count], past[::-1][:count])
        return self.diagonal, known + self.rest[count - 1] * self.base


class _Recursion:
    """One run, with every step kept."""

    def __init__(self, system: System, start: Start, h: float, t: Array) -> None:
        model, program, table = system.case.model, system.program, system.solved_terms
        self.system, self.table, self.h = system, table, h
        self.registers = system.registers[0].copy()
        self.of_time = sorted(program.varying - program.of_state)
        self.over_time = system.at(t).stack(self.of_time)[0]
        wanted = np.concatenate([table.head, table.per_head]).tolist()
        self.steps = program.ancestors(wanted, program.of_state)
        self.lags, self.timing = lags_in_steps(system, h)[0], timing(system)
        self.least = np.where(self.lags[self.timing.lag] == 0, self.timing.least, np.inf)
        self.divisions = divisions(program, table)
        self.divided = np.zeros((len(self.divisions), 2))

        totals = model.cumulative[len(model.counters) :]
        self.counted = np.zeros((len(totals), len(table.terms)))
        for row, name in enumerate(totals):
            self.counted[row, model.counted[name]] = 1.0
        self.y, self.totals = np.zeros((len(t), table.size)), np.zeros((len(t), len(totals)))
        self.lagged = np.zeros((len(t), len(model.delays), model.size))
        self.y[0] = start.y[0]
        self.members = [np.flatnonzero(system.groups == g) for g in range(len(system.operators))]
        self.instants = system.instants[0]
        self.gains = np.array([system.operators[group].gain for group in system.groups])
        ends = np.concatenate([table.source, table.target])
        self.cells = ends * (table.size + 1) + np.tile(self.timing.pivot, 2)
        first = start.base if self.instants.any() else start.y
        self.remembered = [np.tile(first[0, own], (len(t), 1)) for own in self.members]
        self.sums = [
            _HistorySum(slots.operator.weights, start.base[0, own], len(t) - 1)
            for slots, own in zip(system.operators, self.members, strict=True)
        ]

    def move_to(self, n: int) -> None:
        """Set the time, and the state at each lag."""
        registers, table = self.registers, self.table
        registers[self.of_time], y = self.over_time[n], self.y[:, : len(table.people)]
        for lag, slots in enumerate(table.variables):
            before, share = math.floor(n - self.lags[lag]), (n - self.lags[lag]) % 1
            if before < 0:
                state = registers[self.system.history_slots[lag - 1]]
            else:
                state = (1 - share) * y[before] + share * y[before + 1] if share else y[before]
            registers[slots[:-1]], registers[slots[-1]] = state, state @ table.people
            if lag:
                self.lagged[n, lag - 1] = state

    def step(self, n: int) -> int | None:
        """Compute step n + 1, unless a term is undefined: then say which."""
        system, registers, table, pivot = self.system, self.registers, self.table, self.timing.pivot
        for op, target, a, b in self.steps:
            registers[target] = apply(op, registers[a], registers[b])
        per_head = registers[table.rate] * registers[table.per_head]
        amounts = per_head * registers[table.head]
        if not np.isfinite(amounts).all():
            return int(np.isfinite(amounts).argmin())
        before, self.divided = self.divided, registers[self.divisions[:, :2]]
        if len(before) and (passed := (before * self.divided < 0).all(axis=1)).any():
            return int(self.divisions[passed.argmax(), 2])

        diagonal, known = np.zeros((2, table.size))
        for slots, own, past, total in zip(
            system.operators, self.members, self.remembered, self.sums, strict=True
        ):
            log_phi = registers[system.log_steps[own]]
            diagonal[own], known[own] = total.split(registers[slots.orders], log_phi, past[: n + 1])
        divisor = registers[self.gains] + self.instants * diagonal
        diagonal, known = diagonal / divisor, known / divisor
        implicit = np.maximum(self.timing.implicit, (self.instants * diagonal)[pivot])
        late = (per_head * self.timing.drain_sign > self.least) * implicit
        taken, size = late * per_head, table.size + 1
        matrix = np.bincount(self.cells, np.concatenate([taken, -taken]), size**2)
        matrix = matrix.reshape(size, size)[:-1, :-1] + np.diag(diagonal)
        amounts *= 1 - late
        y = self.y[n + 1] = solve_each(matrix, (known + amounts @ table.change)[:, None])[:, 0]
        z = self.instants * known + registers[self.gains] / divisor * y
        for own, past in zip(self.members, self.remembered, strict=True):
            past[n + 1] = z[own]
        amounts += taken * y[pivot]
        self.totals[n + 1] = self.totals[n] + self.h * (self.counted @ amounts)
        return None


def _watch(rows: Rows, t: Array, y: Array) -> None:
    """Note the least and the first negative number of people."""
    report, people = rows.reports[0], rows.system.case.model.people
    report["minimum"] = y[:, people].min(initial=np.inf)
    if len(negative := np.flatnonzero((y[:, people] < 0).any(axis=1))):
        report["negative_time"] = t[negative[0]]
        report["negative_compartment"] = people[y[negative[0], people].argmin()]


@np.errstate(all="ignore")
def run_plain(system: System, h: float, keep: Array, progress: Progress) -> Rows:
    """Run one variant, keeping the given steps."""
    steps = int(keep[-1])
    t = multiples(h, np.arange(steps + 1))
    rows, start = Rows.blank(system, t[keep]), start_of(system)
    check_start(rows, start.y)
    report, run = rows.reports[0], _Recursion(system, start, h, t)
    for n in range(steps + 1):
        run.move_to(n)
        report["steps"], report["time"] = n, t[n]
        if n == steps:
            report["outcome"] = DONE
        elif report["outcome"] == RUNNING and (term := run.step(n)) is not None:
            report["outcome"], report["culprit"] = UNDEFINED, term
        elif (
            report["outcome"] == RUNNING
            and (beyond := ~(np.abs(run.y[n + 1]) <= report["ceiling"])).any()
        ):
            report["outcome"], report["time"] = DIVERGED, t[n + 1]
            report["culprit"] = beyond.argmax()
        if report["outcome"] != RUNNING:
            break
        progress(n / steps)
    _watch(rows, t, run.y[: n + 1])
    report["rows"] = (keep <= n).sum()
    values = np.hstack([run.y, run.totals, run.lagged.reshape(len(t), -1)])
    rows.values[0] = values[keep, : rows.values.shape[-1]]
    return rows.finish()
