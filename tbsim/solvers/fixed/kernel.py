"""The fixed-step recursion in linear time."""

import math
from typing import Any, NamedTuple

from tbsim.arrays import Array
from tbsim.solvers.fixed.memory import StepMemory, fade, weigh
from tbsim.solvers.fixed.schemes import Timing
from tbsim.solvers.kernels.common import Operators, watch
from tbsim.solvers.kernels.formulas import TimeProgram, set_time
from tbsim.solvers.kernels.jit import helper, kernel
from tbsim.solvers.kernels.terms import (
    FIRST,
    RATE,
    SECOND,
    SOURCE,
    TARGET,
    Terms,
    evaluate,
    undefined_term,
)
from tbsim.solvers.rows import DONE, RUNNING, UNDEFINED


class Batch(NamedTuple):
    """The runs, and where their rows go."""

    registers: Array
    start: Array
    base: Array
    history: Array
    lags: Array
    divisions: Array
    numerator: float
    denominator: float
    keep: Array
    values: Array
    reports: Array


class Work(NamedTuple):
    """Scratch arrays, and the state that lasts from one call to the next."""

    y: Array
    z: Array
    """What the memories follow: y less its instant part."""
    shares: Array
    """[unknown, 3]: the new z as a + b y, and the share of a step that is instant."""
    ring: Array
    """The last states, as far back as the longest delay."""
    totals: Array
    least: Array
    amounts: Array
    """[term, 2]: its amount is the first plus the second times its pivot's new value."""
    divided: Array
    matrix: Array
    known: Array


@helper
def _solve(matrix: Array, known: Array, y: Array) -> None:
    """Gaussian elimination without pivoting, which keeps an M-matrix's signs exactly."""
    n = len(y)
    for k in range(n):
        inverse = matrix[k, k] = 1.0 / matrix[k, k]
        for i in range(k + 1, n):
            if matrix[i, k] != 0.0:
                factor = matrix[i, k] * inverse
                for j in range(k + 1, n):
                    matrix[i, j] -= factor * matrix[k, j]
                known[i] -= factor * known[k]
    for i in range(n - 1, -1, -1):
        total = known[i]
        for j in range(n - 1, i, -1):
            total -= matrix[i, j] * y[j]
        y[i] = total * matrix[i, i]


@helper
def _step(
    terms: Terms,
    operators: Operators,
    timing: Timing,
    memory: StepMemory,
    work: Work,
    registers: Array,
    h: float,
) -> None:
    y, matrix, known, products = work.y, work.matrix, work.known, terms.products
    matrix[:] = 0.0
    for i in range(len(y)):
        weights = memory.weights[memory.alike[i]]
        past = weights[-1] * work.z[i] + fade(memory.modes[i], memory.uptake, weights, work.z[i])
        instant, gain = registers[operators.instants[i]], registers[operators.gains[i]]
        inverse = 1.0 / (gain + instant * memory.diagonal[i])
        known[i], matrix[i, i] = past * inverse, memory.diagonal[i] * inverse
        work.shares[i, 0], work.shares[i, 1] = instant * known[i], gain * inverse
        work.shares[i, 2] = instant * matrix[i, i]
    # The last row is the outside, which saves a test in the loop.
    for k in range(len(products)):
        per_head = registers[products[k, RATE]] * registers[products[k, SECOND]]
        late = 0.0
        if per_head * timing.drain_sign[k] > work.least[k]:
            late = 1.0 if timing.implicit[k] else work.shares[timing.pivot[k], 2]
        amount = (1.0 - late) * per_head * registers[products[k, FIRST]]
        work.amounts[k, 0], work.amounts[k, 1] = amount, late * per_head
        matrix[products[k, SOURCE], timing.pivot[k]] += late * per_head
        matrix[products[k, TARGET], timing.pivot[k]] -= late * per_head
        known[products[k, SOURCE]] -= amount
        known[products[k, TARGET]] += amount
    _solve(matrix, known, y)
    for i in range(len(y)):
        work.z[i] = work.shares[i, 0] + work.shares[i, 1] * y[i]
    total, entries = 0.0, len(terms.cumulative)
    for entry in range(entries):
        output, k = terms.cumulative[entry, 0], terms.cumulative[entry, 1]
        total += work.amounts[k, 0] + work.amounts[k, 1] * y[timing.pivot[k]]
        if entry + 1 == entries or terms.cumulative[entry + 1, 0] != output:
            work.totals[output] += h * total
            total = 0.0


@helper
def _set_state(terms: Terms, batch: Batch, work: Work, run: int, step: int) -> None:
    """Put the state at each lag into the registers."""
    n, size, registers = len(terms.people), len(work.ring), batch.registers[run]
    for lag in range(len(terms.variables)):
        state, back = registers[terms.variables[lag] :], batch.lags[run, lag]
        if back == 0:
            for i in range(n):
                state[i] = work.y[i]
            continue
        whole = int(back)
        share = back - whole
        now, late, early = step % size, (step - whole) % size, (step - whole - 1) % size
        for i in range(n):
            work.ring[now, i] = work.y[i]
            if step < back:
                state[i] = registers[batch.history[lag - 1, i]]
            else:
                state[i] = (1 - share) * work.ring[late, i] + share * work.ring[early, i]


@helper
def _passed_pole(divisions: Array, divided: Array, registers: Array) -> Any:
    """A term in which a denominator and its quotient have both changed sign, or -1."""
    for k in range(len(divisions)):
        denominator, quotient = registers[divisions[k, 0]], registers[divisions[k, 1]]
        if denominator * divided[k, 0] < 0 and quotient * divided[k, 1] < 0:
            return divisions[k, 2]
        divided[k, 0], divided[k, 1] = denominator, quotient
    return -1


@helper
def _start(
    bounded: bool, timing: Timing, memory: StepMemory, batch: Batch, work: Work, run: int
) -> None:
    for i in range(len(work.y)):
        work.y[i] = batch.start[run, i]
        work.z[i] = batch.base[run, i] if bounded else work.y[i]
        memory.modes[i, :] = batch.base[run, i]
    for k in range(len(work.least)):
        work.least[k] = timing.least[k] if batch.lags[run, timing.lag[k]] == 0 else math.inf
    work.totals[:] = 0.0
    work.ring[:] = 0.0
    work.divided[:] = 0.0


@helper
def _record(row: Array, terms: Terms, work: Work, registers: Array) -> None:
    n, size, width = len(terms.people), len(work.y), len(work.y) + len(work.totals)
    for i in range(size):
        row[i] = work.y[i]
    for k in range(len(work.totals)):
        row[size + k] = work.totals[k]
    for lag in range((len(row) - width) // n):
        for i in range(n):
            row[width + lag * n + i] = registers[terms.variables[lag + 1] + i]


@kernel
def advance(
    terms: Terms,
    program: TimeProgram,
    operators: Operators,
    timing: Timing,
    memory: StepMemory,
    batch: Batch,
    work: Work,
    budget: int,
) -> bool:
    """Take up to `budget` steps of the unfinished runs. True when none is left."""
    h, varying = batch.numerator / batch.denominator, program.varying
    for run in range(len(batch.reports)):
        report: Any = batch.reports[run]
        registers = batch.registers[run]
        while report.outcome == RUNNING:
            if budget == 0:
                return False
            budget -= 1
            step = report.steps
            t, before = step * batch.numerator / batch.denominator, report.time
            if step == 0:
                _start(operators.bounded, timing, memory, batch, work, run)
            if not watch(report, t, work.y, terms.people):
                report.steps -= 1
                term = undefined_term(terms, registers)
                if term >= 0:
                    report.outcome, report.culprit, report.time = UNDEFINED, term, before
                break
            in_range = not varying or set_time(program, registers, t, report)
            _set_state(terms, batch, work, run, step)
            if step == batch.keep[report.rows]:
                _record(batch.values[run, report.rows], terms, work, registers)
                report.rows += 1
                if report.rows == len(batch.keep):
                    report.outcome = DONE  # No step uses the values at the last time.
                    break
            if not in_range:
                break
            evaluate(terms, program.tables, registers)
            term = _passed_pole(batch.divisions, work.divided, registers)
            if term >= 0:
                report.outcome, report.culprit = UNDEFINED, term
                break
            if varying or step == 0:
                weigh(operators, memory, registers, step == 0)
            _step(terms, operators, timing, memory, work, registers, h)
            report.steps += 1
    return True
