"""The adaptive solver's loop: step sizes, stops and rows."""

import math
from typing import Any, NamedTuple

import numpy as np

from tbsim.arrays import Array
from tbsim.formulas.program import TIME
from tbsim.solvers.adaptive.modes import Modes, commit, eliminate, weigh
from tbsim.solvers.adaptive.newton import Equations, Stages, estimate_error, set_row, solve_stages
from tbsim.solvers.adaptive.past import SAME_TIME, Past, look_back, polynomial_at
from tbsim.solvers.adaptive.radau import EARLY_PROBE, ROWS, STAGES, Method
from tbsim.solvers.kernels.common import Operators, watch
from tbsim.solvers.kernels.formulas import run_steps, set_time
from tbsim.solvers.kernels.jit import helper, kernel
from tbsim.solvers.kernels.terms import evaluate, product, undefined_term
from tbsim.solvers.rows import DONE, RUNNING, STEP_TOO_SMALL, TOO_MANY_STEPS, UNDEFINED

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
_SWITCH_POINTS = 64


class Run(NamedTuple):
    """One run: its settings, its state and where its rows go."""

    rtol: float
    atols: Array
    """[strict or lenient, unknown]."""
    origin: float
    """What a formula may add to the time, as `year` does."""
    max_steps: int
    stops: Array
    times: Array
    values: Array
    reports: Array
    cursors: Array
    polynomial: Array
    """[power, unknown or total]: the dense output of the last accepted step."""
    totals: Array
    sides: Array


@helper
def _set_times(
    equations: Equations,
    operators: Operators,
    method: Method,
    modes: Modes,
    stages: Stages,
    run: Run,
) -> bool:
    cursor: Any = run.cursors[0]
    start, end = run.stops[cursor.stop], run.stops[cursor.stop + 1]
    for row in range(ROWS):
        # Strictly between the stops, so that a jump is seen from the side that the step is on.
        t = start + (cursor.offset + method.nodes[row] * cursor.h)
        t = min(max(t, start * (1 + SAME_TIME)), end * (1 - SAME_TIME))
        if not set_time(equations.program, stages.registers[row], t, run.reports[0]):
            return False
        if modes.varying or (row == 0 and run.reports[0].steps == 0):
            weigh(operators, modes, stages.registers[row], row)
    return True


@helper
def _set_lagged(method: Method, stages: Stages, past: Past, run: Run, index: int) -> None:
    """Read the state at one of the delays, for every row."""
    cursor: Any = run.cursors[0]
    stop, delay = run.stops[cursor.stop], past.delays[index]
    for row in range(ROWS):
        share, lagged = method.nodes[row] - delay / cursor.h, stages.lagged[row, index]
        stages.coupled[row, index] = share > 0 and stop >= delay * (1 - SAME_TIME)
        if stages.coupled[row, index]:
            for i in range(len(lagged)):
                lagged[i] = stages.y[i]
            for stage in range(STAGES):
                total = 0.0
                for power in range(STAGES - 1, -1, -1):
                    total = (total + method.powers[power, stage]) * share
                stages.coupling[row, index, stage] = total
            continue
        offset = cursor.offset + method.nodes[row] * cursor.h
        if not look_back(past, delay, cursor.stored, stop, offset, lagged):
            for i in range(len(lagged)):
                lagged[i] = stages.registers[row, past.history[index, i]]


@helper
def _set_tolerances(equations: Equations, stages: Stages, run: Run) -> None:
    cursor: Any = run.cursors[0]
    stop, since = run.stops[cursor.stop], cursor.offset + cursor.h
    # What starts from nothing has the same relative error in a first step of any length.
    lenient = since < 1e-5 * (1 + stop) or cursor.failures > 8
    for i in range(len(stages.y)):
        stages.atol[i] = run.atols[int(lenient), i]
    # A rate that moves with the time is a staircase at the time's rounding, which no step resolves.
    # Only just after a stop may that excuse much, or a run would creep across a singularity.
    share = min(_TIME_ROUNDING * (run.origin + stop + since) / max(cursor.h, since / 100), 1.0)
    stages.time_rounding[0] = 0.0
    for slot in equations.forcing:
        if stages.registers[0, slot] != stages.registers[STAGES - 1, slot]:
            stages.time_rounding[0] = share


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
def _accept(equations: Equations, method: Method, stages: Stages, past: Past, run: Run) -> None:
    """Make the step's polynomial, store it for the delay, and move the state on."""
    cursor: Any = run.cursors[0]
    n, polynomial, terms = len(stages.y), run.polynomial, equations.terms
    polynomial[:] = 0.0
    for stage in range(STAGES):
        for power in range(STAGES):
            for i in range(n):
                polynomial[power + 1, i] += (
                    method.powers[power, stage] * stages.increments[stage, i]
                )
        if len(terms.cumulative):
            set_row(equations, method, stages, stage)
            sums = polynomial[0, n:]
            for k in range(len(terms.cumulative)):
                amount = product(terms.products, terms.cumulative[k, 1], stages.registers[stage])
                sums[terms.cumulative[k, 0]] += amount
            for k in range(len(sums)):
                for power in range(STAGES):
                    polynomial[power + 1, n + k] += (
                        cursor.h * method.integrals[power, stage] * sums[k]
                    )
                sums[k] = 0.0
    for i in range(n):
        polynomial[0, i] = stages.y[i]
        stages.y[i] += stages.increments[STAGES - 1, i]
        stages.offset[i] += stages.increments[STAGES - 1, i] - stages.moves[STAGES - 1, i]
    for k in range(len(run.totals)):
        polynomial[0, n + k] = run.totals[k]
    polynomial_at(polynomial, 1.0, n, run.totals, len(run.totals))
    if past.polynomials.shape[2]:
        span = past.spans[cursor.stored]
        span[0], span[1], span[2] = run.stops[cursor.stop], cursor.offset, cursor.h
        for power in range(STAGES + 1):
            for i in range(past.polynomials.shape[2]):
                past.polynomials[cursor.stored, power, i] = polynomial[power, i]
        cursor.stored += 1


@helper
def _watch_step(people: Array, method: Method, stages: Stages, run: Run) -> bool:
    """Watch an accepted step at its stages, and find when a value first went negative."""
    cursor: Any = run.cursors[0]
    report: Any = run.reports[0]
    n, y, low = len(stages.y), stages.state, 0.0
    start = run.stops[cursor.stop] + cursor.offset
    for stage in range(STAGES):
        high, known = method.nodes[stage], report.negative_compartment >= 0
        for i in range(n):
            y[i] = run.polynomial[0, i] + stages.increments[stage, i]
        if not watch(report, start + high * cursor.h, y, people):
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
    n, width = past.history.shape[1], run.polynomial.shape[1]
    stop = run.stops[cursor.stop]
    # A row meant to be at a jump must not fall, by rounding, into the steep layer after it.
    reach = cursor.offset + cursor.h + (1e-12 * run.stops[cursor.stop + 1] if lands else 0.0)
    while report.rows < len(run.times) and run.times[report.rows] - stop <= reach:
        row, offset = run.values[report.rows], run.times[report.rows] - stop
        share = min((offset - cursor.offset) / cursor.h, 1.0)
        polynomial_at(run.polynomial, share, 0, row, width)
        for index in range((len(row) - width) // n):
            lagged, delay = row[width + index * n :], past.delays[index]
            if not (delay > 0 and look_back(past, delay, cursor.stored, stop, offset, lagged)):
                for i in range(n):
                    lagged[i] = row[i]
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


@helper
def _shorten_to_switch(equations: Equations, method: Method, stages: Stages, run: Run) -> bool:
    """Cut a step short of where the state makes a term jump, until the step is next to nothing.

    The stages alone could miss a threshold that the state passes only briefly, so the step's
    polynomial is searched.
    """
    cursor: Any = run.cursors[0]
    terms, stop = equations.terms, run.stops[cursor.stop]
    registers, sides, crossed = stages.registers[EARLY_PROBE], run.sides, -1.0
    present, start = registers[terms.variables[0] :], stop + cursor.offset
    for point in range(_SWITCH_POINTS + 1):
        share = point / _SWITCH_POINTS
        for i in range(len(terms.people)):
            present[i] = stages.y[i]
        for stage in range(STAGES):
            weight = 0.0
            for power in range(STAGES - 1, -1, -1):
                weight = (weight + method.powers[power, stage]) * share
            for i in range(len(terms.people)):
                present[i] += weight * stages.increments[stage, i]
        for delay in range(len(terms.variables) - 1):
            # The earlier states are known at the stages only, so the nearest one stands in.
            nearest = stages.registers[min(int(share * STAGES), STAGES - 1)]
            first = terms.variables[delay + 1]
            for i in range(len(terms.people)):
                followed = stages.coupled[0, delay] < 0
                registers[first + i] = present[i] if followed else nearest[first + i]
        t = start + share * cursor.h
        t = min(max(t, stop * (1 + SAME_TIME)), run.stops[cursor.stop + 1] * (1 - SAME_TIME))
        registers[TIME] = t
        run_steps(equations.program.steps, equations.program.tables, registers)
        evaluate(terms, equations.program.tables, registers)
        for k in range(len(sides)):
            if point and registers[equations.switches[k]] != sides[k] and crossed < 0:
                crossed = share
            sides[k] = registers[equations.switches[k]]
    if crossed < 0 or cursor.h <= max(1e-3 * run.rtol, 1e-14) * max(start, 1e-6 * run.stops[-1]):
        return False
    run.reports[0].rejected += 1
    cursor.h *= max(crossed - 1 / _SWITCH_POINTS, 0.5 / _SWITCH_POINTS)
    return True


@helper
def _blame(equations: Equations, stages: Stages, report: Any) -> None:
    """Name a term that has no value at the step that could not be taken, if there is one."""
    for row in range(STAGES):
        term = undefined_term(equations.terms, stages.registers[row])
        if term >= 0:
            report.outcome, report.culprit = UNDEFINED, term


@kernel
def advance(
    equations: Equations,
    operators: Operators,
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
        fresh = equations.program.varying or report.steps == 0
        if fresh and not _set_times(equations, operators, method, modes, stages, run):
            return
        for index in range(len(past.delays)):
            if past.delays[index] > 0:
                _set_lagged(method, stages, past, run, index)
        # Only just after a stop, or where the state decides a kink, can a step start unsmoothly.
        rows = ROWS if cursor.offset == 0 or equations.kinked else EARLY_PROBE
        eliminate(operators, modes, method, cursor.h, rows)
        _guess(method, stages, run)
        _set_tolerances(equations, stages, run)
        error = math.inf
        jumps = operators.bounded and cursor.offset == 0 and cursor.stop > 0
        if solve_stages(equations, operators, method, modes, stages, run.rtol, jumps):
            error = estimate_error(equations, operators, method, modes, stages, rows)
        if error > 1:
            _reject(cursor, report, error)
            if report.outcome != RUNNING:
                _blame(equations, stages, report)
            continue
        if len(equations.switches) and _shorten_to_switch(equations, method, stages, run):
            continue

        if len(operators.rates):
            commit(modes, method, stages.moves)
        _accept(equations, method, stages, past, run)
        report.steps += 1
        if not _watch_step(equations.terms.people, method, stages, run):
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
