"""The fixed-step recursion in linear time.

The sum over c_j is exactly backward Euler on a spectrum of fading memories u_j. The rates are per
step, so phi enters through the weights alone, and may differ by compartment and change in time.
"""

import math
from typing import Any, NamedTuple

from tbsim.arrays import Array
from tbsim.solvers.fixed.schemes import LAGGED, NEW, OLD
from tbsim.solvers.kernels.common import (
    CONTACT,
    DELAYED,
    DRIVER,
    RATE,
    SOURCE,
    TARGET,
    Flows,
    add_multiple,
    complete,
    set_shares,
    spectrum,
    watch,
)
from tbsim.solvers.kernels.formulas import TimeProgram, set_time
from tbsim.solvers.kernels.jit import helper, kernel, vectorised
from tbsim.solvers.rows import DONE, RUNNING


class Memory(NamedTuple):
    """The derivative, and the state of its fading memories."""

    orders: Array
    masses: Array
    log_steps: Array
    rates: Array
    spacing: float
    caputo: bool
    uptake: Array
    """rate/(1 + rate): how far a memory moves towards y in a step."""
    shapes: Array
    """[order, mode + 1]: w_j/(1 + rate_j), and then m."""
    seen: Array
    """The first order, and each ln(phi), that the weights were made for."""
    weights: Array
    diagonal: Array
    modes: Array


class Batch(NamedTuple):
    """The runs, and where their rows go."""

    registers: Array
    initial: Array
    history: Array
    lags: Array
    timing: Array
    numerator: float
    denominator: float
    keep: Array
    values: Array
    reports: Array


class Work(NamedTuple):
    """Scratch arrays, and the state that lasts from one call to the next."""

    states: Array
    """The NEW, OLD and LAGGED states, each with N and 1."""
    ring: Array
    totals: Array
    when: Array
    shares: Array
    per_head: Array
    matrix: Array
    known: Array


@vectorised
def _fade(modes: Array, uptake: Array, weights: Array, y: float) -> float:
    total = 0.0
    for j in range(len(modes)):
        # A weighted mean: never negative, and exactly y once it has got there.
        u = modes[j] + uptake[j] * (y - modes[j])
        modes[j] = u
        total += weights[j] * u
    return total


@vectorised
def _discount(shape: Array, rates: Array) -> None:
    for j in range(len(rates)):
        shape[j] /= 1.0 + rates[j]


@helper
def _weigh(memory: Memory, registers: Array, fresh: bool) -> None:
    """Remake the weights if the order or a denominator has changed."""
    n, count = memory.modes.shape
    reshaped = fresh or registers[memory.orders[0]] != memory.seen[n]
    if reshaped:
        memory.seen[n] = registers[memory.orders[0]]
        for k in range(len(memory.orders)):
            shape, alpha = memory.shapes[k], registers[memory.orders[k]]
            shape[count] = spectrum(alpha, memory.rates, memory.spacing, shape)
            _discount(shape, memory.rates)
    for i in range(n):
        log_phi = registers[memory.log_steps[i]]
        if not (reshaped or log_phi != memory.seen[i]):
            continue
        memory.seen[i] = log_phi
        if i > 0 and memory.log_steps[i] == memory.log_steps[0]:
            memory.diagonal[i] = memory.diagonal[0]
            continue
        memory.weights[i, :] = 0.0
        for k in range(len(memory.orders)):
            scale = memory.masses[k] * math.exp(-registers[memory.orders[k]] * log_phi)
            add_multiple(memory.weights[i], scale, memory.shapes[k])
        memory.diagonal[i] = _total(memory.weights[i])


@vectorised
def _total(values: Array) -> float:
    total = 0.0
    for j in range(len(values)):
        total += values[j]
    return total


@helper
def _solve(matrix: Array, known: Array, y: Array, n: int) -> None:
    """Gaussian elimination without pivoting, which keeps an M-matrix's signs exactly."""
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
def _step(flows: Flows, memory: Memory, work: Work, registers: Array, h: float) -> None:
    n, count = memory.modes.shape
    states, matrix, known, terms = work.states, work.matrix, work.known, flows.terms
    set_shares(states[OLD], n, work.shares)
    matrix[:] = 0.0
    for i in range(n):
        # Compartments with the first one's denominator share its weights.
        weights = memory.weights[0 if memory.log_steps[i] == memory.log_steps[0] else i]
        y = states[OLD, i]
        known[i] = weights[count] * y + _fade(memory.modes[i], memory.uptake, weights, y)
        matrix[i, i] = memory.diagonal[i]
    # Row n is the outside, which saves a test in the loop.
    for f in range(len(terms)):
        per_head = registers[terms[f, RATE]] * work.shares[terms[f, CONTACT]]
        work.per_head[f] = per_head
        driver = terms[f, DRIVER]
        if work.when[f] == NEW:
            matrix[terms[f, SOURCE], driver] += per_head
            matrix[terms[f, TARGET], driver] -= per_head
        else:
            amount = per_head * states[work.when[f], driver]
            known[terms[f, SOURCE]] -= amount
            known[terms[f, TARGET]] += amount
    _solve(matrix, known, states[NEW], n)
    total, entries = 0.0, len(flows.cumulative_terms)
    for k in range(entries):
        output, f = flows.cumulative_terms[k, 0], flows.cumulative_terms[k, 1]
        total += work.per_head[f] * states[work.when[f], terms[f, DRIVER]]
        if k + 1 == entries or flows.cumulative_terms[k + 1, 0] != output:
            work.totals[output] += h * total
            total = 0.0


@helper
def _look_back(work: Work, history: Array, step: int, lag: float) -> None:
    n, size = len(history), len(work.ring)
    whole = int(lag)
    share = lag - whole
    now, late, early = step % size, (step - whole) % size, (step - whole - 1) % size
    for i in range(n):
        work.ring[now, i] = work.states[OLD, i]
        if step < lag:
            work.states[LAGGED, i] = history[i]
        else:
            work.states[LAGGED, i] = (1 - share) * work.ring[late, i] + share * work.ring[early, i]
    complete(work.states[LAGGED], n)


@helper
def _start(flows: Flows, memory: Memory, batch: Batch, work: Work, run: int) -> None:
    for i in range(len(memory.modes)):
        work.states[NEW, i] = batch.initial[run, i]
        memory.modes[i, :] = batch.initial[run, i] if memory.caputo else 0.0
    for f in range(len(flows.terms)):
        lagged = flows.terms[f, DELAYED] and batch.lags[run] > 0
        work.when[f] = LAGGED if lagged else batch.timing[f]
    work.totals[:] = 0.0
    work.ring[:] = 0.0


@helper
def _record(row: Array, work: Work, n: int, delayed: bool) -> None:
    count = len(work.totals)
    for i in range(n):
        row[i] = work.states[OLD, i]
        if len(row) > n + count:
            row[n + count + i] = work.states[LAGGED if delayed else OLD, i]
    for k in range(count):
        row[n + k] = work.totals[k]


@kernel
def advance(
    flows: Flows, time_program: TimeProgram, memory: Memory, batch: Batch, work: Work, budget: int
) -> bool:
    """Take up to `budget` steps of the unfinished runs. True when none is left."""
    n, h = len(memory.modes), batch.numerator / batch.denominator
    varying = len(time_program.watched) > 0
    for run in range(len(batch.reports)):
        report: Any = batch.reports[run]
        registers, lag = batch.registers[run], batch.lags[run]
        while report.outcome == RUNNING:
            if budget == 0:
                return False
            budget -= 1
            step = report.steps
            t = step * batch.numerator / batch.denominator
            if step == 0:
                _start(flows, memory, batch, work, run)
            if not watch(report, t, work.states[NEW], n):
                report.steps -= 1
                break
            for i in range(n):
                work.states[OLD, i] = work.states[NEW, i]
            complete(work.states[OLD], n)
            if lag > 0:
                _look_back(work, batch.history[run], step, lag)
            if step == batch.keep[report.rows]:
                _record(batch.values[run, report.rows], work, n, lag > 0)
                report.rows += 1
                if report.rows == len(batch.keep):
                    report.outcome = DONE
                    break
            if varying and not set_time(time_program, registers, t, report):
                break
            if varying or step == 0:
                _weigh(memory, registers, step == 0)
            _step(flows, memory, work, registers, h)
            report.steps += 1
    return True
