"""The adaptive solver's loop: step sizes, stops and rows."""

import math
from typing import Any, NamedTuple

import numpy as np

from tbsim.arrays import Array
from tbsim.solvers.adaptive.modes import Modes, commit, eliminate, weigh
from tbsim.solvers.adaptive.newton import Stages, set_amounts, solve_stages
from tbsim.solvers.adaptive.past import SAME_TIME, Past, look_back, polynomial_at
from tbsim.solvers.adaptive.radau import ROWS, STAGES, Method
from tbsim.solvers.kernels.common import RATE, Flows, watch
from tbsim.solvers.kernels.formulas import TimeProgram, set_time
from tbsim.solvers.kernels.jit import helper, kernel
from tbsim.solvers.rows import DONE, RUNNING, STEP_TOO_SMALL, TOO_MANY_STEPS

CURSOR = np.dtype(
    [
        ("stop", "i8"),
        ("offset", "f8"),
        ("h", "f8"),
        ("last_h", "f8"),  # Zero when the last step says nothing of the next.
        ("last_error", "f8"),
        ("failures", "i8"),
        ("stored", "i8"),
    ]
)
_SAFETY, _MOST_GROWTH, _MOST_SHRINKING = 0.85, 5.0, 0.1
_TIME_ROUNDING = 2e-15


class Run(NamedTuple):
    """One run: its settings, its state and where its rows go."""

    registers: Array
    rtol: float
    atols: Array
    """[strict or lenient, compartment]."""
    origin: float
    """What a formula may add to the time, as `year` does."""
    max_steps: int
    stops: Array
    times: Array
    values: Array
    reports: Array
    cursors: Array
    polynomial: Array
    """[power, compartment or total]: the dense output of the last accepted step."""
    totals: Array


@helper
def _set_rates(
    flows: Flows, time_program: TimeProgram, method: Method, modes: Modes, stages: Stages, run: Run
) -> bool:
    cursor: Any = run.cursors[0]
    start, end = run.stops[cursor.stop], run.stops[cursor.stop + 1]
    for row in range(ROWS):
        # Strictly between the stops, so that a jump is seen from the side that the step is on.
        t = start + (cursor.offset + method.nodes[row] * cursor.h)
        t = min(max(t, start * (1 + SAME_TIME)), end * (1 - SAME_TIME))
        if not set_time(time_program, run.registers, t, run.reports[0]):
            return False
        for f in range(len(flows.terms)):
            stages.rates[row, f] = run.registers[flows.terms[f, RATE]]
        if modes.varying or (row == 0 and run.reports[0].steps == 0):
            weigh(modes, run.registers, row)
    return True


@helper
def _set_lagged(method: Method, stages: Stages, past: Past, run: Run) -> None:
    cursor: Any = run.cursors[0]
    stop = run.stops[cursor.stop]
    for row in range(ROWS):
        share = method.nodes[row] - past.delay / cursor.h
        stages.coupled[row] = share > 0 and stop > 0
        if not stages.coupled[row]:
            offset = cursor.offset + method.nodes[row] * cursor.h
            look_back(past, cursor.stored, stop, offset, stages.lagged[row])
            continue
        for i in range(len(stages.y)):
            stages.lagged[row, i] = stages.y[i]
        for stage in range(STAGES):
            total = 0.0
            for power in range(STAGES - 1, -1, -1):
                total = (total + method.powers[power, stage]) * share
            stages.coupling[row, stage] = total


@helper
def _set_tolerances(stages: Stages, run: Run) -> None:
    cursor: Any = run.cursors[0]
    stop, since = run.stops[cursor.stop], cursor.offset + cursor.h
    # What starts from nothing has the same relative error in a first step of any length.
    lenient = since < 1e-5 * (1 + stop) or cursor.failures > 8
    for i in range(len(stages.y)):
        stages.atol[i] = run.atols[int(lenient), i]
    # A rate that moves with the time is a staircase at the time's rounding, which no step resolves.
    # Only just after a stop may that excuse much, or a run would creep across a singularity.
    time_rounding = min(
        _TIME_ROUNDING * (run.origin + stop + since) / max(cursor.h, since / 100), 1.0
    )
    stages.time_rounding[0] = 0.0
    for f in range(stages.rates.shape[1]):
        if stages.rates[0, f] != stages.rates[STAGES - 1, f]:
            stages.time_rounding[0] = time_rounding


@helper
def _guess(method: Method, stages: Stages, run: Run) -> None:
    """Start Newton's method from the last step's polynomial, carried on."""
    cursor: Any = run.cursors[0]
    n = len(stages.y)
    if cursor.last_h == 0 or cursor.h > 2 * _MOST_GROWTH * cursor.last_h:
        stages.increments[:] = 0.0
        return
    for stage in range(STAGES):
        share = 1 + method.nodes[stage] * cursor.h / cursor.last_h
        polynomial_at(run.polynomial, share, 0, stages.increments[stage], n)
        for i in range(n):
            stages.increments[stage, i] -= stages.y[i]


@helper
def _accept(flows: Flows, method: Method, stages: Stages, past: Past, run: Run) -> None:
    """Make the step's polynomial, store it for the delay, and move the state on."""
    cursor: Any = run.cursors[0]
    n, polynomial = len(stages.y), run.polynomial
    polynomial[:] = 0.0
    for stage in range(STAGES):
        for power in range(STAGES):
            for i in range(n):
                polynomial[power + 1, i] += (
                    method.powers[power, stage] * stages.increments[stage, i]
                )
        if len(flows.cumulative_terms):
            set_amounts(flows.terms, method, stages, stage, past.delay > 0)
            sums = polynomial[0, n:]
            for k in range(len(flows.cumulative_terms)):
                sums[flows.cumulative_terms[k, 0]] += stages.amounts[flows.cumulative_terms[k, 1]]
            for k in range(len(sums)):
                for power in range(STAGES):
                    polynomial[power + 1, n + k] += (
                        cursor.h * method.integrals[power, stage] * sums[k]
                    )
                sums[k] = 0.0
    for i in range(n):
        polynomial[0, i] = stages.y[i]
        stages.y[i] += stages.increments[STAGES - 1, i]
    for k in range(len(run.totals)):
        polynomial[0, n + k] = run.totals[k]
    polynomial_at(polynomial, 1.0, n, run.totals, len(run.totals))
    if past.delay > 0:
        span = past.spans[cursor.stored]
        span[0], span[1], span[2] = run.stops[cursor.stop], cursor.offset, cursor.h
        for power in range(STAGES + 1):
            for i in range(n):
                past.polynomials[cursor.stored, power, i] = polynomial[power, i]
        cursor.stored += 1


@helper
def _watch_step(method: Method, stages: Stages, run: Run) -> bool:
    """Watch an accepted step at its stages, and find when a value first went negative."""
    cursor: Any = run.cursors[0]
    report: Any = run.reports[0]
    n, y, low = len(stages.y), stages.states[0], 0.0
    start = run.stops[cursor.stop] + cursor.offset
    for stage in range(STAGES):
        high, known = method.nodes[stage], report.negative_compartment >= 0
        for i in range(n):
            y[i] = run.polynomial[0, i] + stages.increments[stage, i]
        if not watch(report, start + high * cursor.h, y, n):
            return False
        if report.negative_compartment >= 0 and not known:
            for _ in range(40):
                middle = (low + high) / 2
                polynomial_at(run.polynomial, middle, report.negative_compartment, y, 1)
                low, high = (low, middle) if y[0] < 0 else (middle, high)
            report.negative_time = start + high * cursor.h
        low = method.nodes[stage]
    return True


@helper
def _write_rows(past: Past, run: Run, lands: bool) -> None:
    cursor: Any = run.cursors[0]
    report: Any = run.reports[0]
    n, width = len(past.history), run.polynomial.shape[1]
    stop = run.stops[cursor.stop]
    # A row meant to be at a jump must not fall, by rounding, into the steep layer after it.
    reach = cursor.offset + cursor.h + (1e-12 * run.stops[cursor.stop + 1] if lands else 0.0)
    while report.rows < len(run.times) and run.times[report.rows] - stop <= reach:
        row, offset = run.values[report.rows], run.times[report.rows] - stop
        share = min((offset - cursor.offset) / cursor.h, 1.0)
        polynomial_at(run.polynomial, share, 0, row, width)
        if past.delay > 0:
            look_back(past, cursor.stored, stop, offset, row[width:])
        elif len(row) > width:
            for i in range(n):
                row[width + i] = row[i]
        report.rows += 1


@helper
def _growth(cursor: Any, error: float) -> float:
    """The factor for the step after an accepted one, by Gustafsson's predictive control."""
    exponent = 1.0 / (STAGES + 1)
    error = max(error, 1e-10)
    factor = _SAFETY * error**-exponent
    if cursor.last_h > 0 and cursor.failures == 0:
        trend = cursor.h / cursor.last_h * (cursor.last_error / error) ** exponent
        factor *= min(max(trend, 0.5), 1.5) ** (1.0 if trend < 1 else 0.7)
    cursor.last_error = error
    return float(min(max(factor, _MOST_SHRINKING), 1.0 if cursor.failures else _MOST_GROWTH))


@helper
def _reject(cursor: Any, report: Any, error: float) -> None:
    report.rejected += 1
    cursor.failures += 1
    factor = _SAFETY * error ** (-1.0 / (STAGES + 1)) if math.isfinite(error) else 0.4
    # At a singularity the error hardly falls with h, so repeated failures cut deep.
    cursor.h *= max(factor, _MOST_SHRINKING) if cursor.failures < 3 else _MOST_SHRINKING
    if cursor.h < max(1e-15 * cursor.offset, 1e-250):
        report.outcome = STEP_TOO_SMALL


@kernel
def advance(
    flows: Flows,
    time_program: TimeProgram,
    method: Method,
    modes: Modes,
    stages: Stages,
    past: Past,
    run: Run,
    budget: int,
) -> None:
    """Try up to `budget` steps. Returns early when the run ends or the past is full."""
    cursor: Any = run.cursors[0]
    report: Any = run.reports[0]
    delayed = past.delay > 0
    for _ in range(budget):
        if report.outcome != RUNNING or cursor.stored == len(past.spans):
            return
        if report.steps + report.rejected >= run.max_steps:
            report.outcome = TOO_MANY_STEPS
            return
        wanted = cursor.h
        left = run.stops[cursor.stop + 1] - run.stops[cursor.stop] - cursor.offset
        lands = wanted * 1.05 >= left
        cursor.h = left if lands else min(wanted, left / 2)
        fresh = len(time_program.watched) > 0 or report.steps == 0
        if fresh and not _set_rates(flows, time_program, method, modes, stages, run):
            return
        if delayed:
            _set_lagged(method, stages, past, run)
        eliminate(modes, method, cursor.h)
        _guess(method, stages, run)
        _set_tolerances(stages, run)
        error = solve_stages(flows.terms, method, modes, stages, delayed, run.rtol)
        if error > 1:
            _reject(cursor, report, error)
            continue

        if len(modes.rates):
            commit(modes, method, stages.increments)
        _accept(flows, method, stages, past, run)
        report.steps += 1
        if not _watch_step(method, stages, run):
            return
        _write_rows(past, run, lands)
        growth = _growth(cursor, error)
        cursor.offset += cursor.h
        cursor.last_h, cursor.h, cursor.failures = cursor.h, cursor.h * growth, 0
        if lands:
            cursor.stop, cursor.offset, cursor.last_h = cursor.stop + 1, 0.0, 0.0
            cursor.h = max(cursor.h, wanted)
            if cursor.stop == len(run.stops) - 1:
                report.outcome = DONE
