"""The loop of the implicit method, Radau IIA."""

import math
from typing import Any

from tbsim.solvers.adaptive.modes import commit, eliminate, weigh
from tbsim.solvers.adaptive.newton import estimate_error, solve_stages
from tbsim.solvers.adaptive.radau import EARLY_PROBE, ROWS, STAGES
from tbsim.solvers.adaptive.runs import (
    ACTIVE,
    CEILING,
    FAILURES,
    FLOOR,
    LAST_ERROR,
    LAST_H,
    MINIMUM,
    MOST_GROWTH,
    OFFSET,
    REJECTED,
    STEPS,
    STOP,
    H,
    begin_step,
    move_on,
    move_time,
    polynomial_at,
    reject,
    retire,
)
from tbsim.solvers.adaptive.stages import Stages, registers_of, set_lagged, set_row
from tbsim.solvers.adaptive.state_switches import shorten_to_switch
from tbsim.solvers.kernels.common import watch
from tbsim.solvers.kernels.jit import helper, kernel
from tbsim.solvers.kernels.lanes import (
    Lanes,
    Mask,
    anywhere,
    get,
    in_lane,
    lanes_to_visit,
    maximum,
    minimum,
    sqrt,
    where,
)
from tbsim.solvers.kernels.terms import blame_term, set_flows
from tbsim.solvers.rows import RUNNING

_SAFETY = 0.85
_TIME_ROUNDING = 2e-15


@helper
def _set_times(stages: Stages) -> None:
    """Bring the registers and the weights to the step's times, and empty a new run's memories."""
    runs, modes, clock = stages.runs, stages.modes, stages.runs.clock
    fresh = (clock[STEPS] + clock[REJECTED] == 0) & (clock[ACTIVE] > 0)
    for row in range(len(runs.registers)):
        if runs.terms.varying:
            move_time(runs, runs.registers[row], modes.method.nodes[row], True)
        if modes.varying or (row == 0 and anywhere(fresh)):
            weigh(modes, runs.registers[row], row)
    for i in range(len(runs.y) if anywhere(fresh) else 0):
        for j in range(modes.gaps.shape[1]):
            modes.gaps[i, j] = where(fresh, 0.0, modes.gaps[i, j])
    # A rate that moves with the time is a staircase at the time's rounding, which no step resolves.
    # Only just after a stop may that excuse much, or a run would creep across a singularity.
    since = clock[OFFSET] + clock[H]
    share = (
        _TIME_ROUNDING * (runs.queue.origin + clock[STOP] + since) / maximum(clock[H], since / 100)
    )
    stages.time_rounding[0] = 0.0
    for slot in stages.derivatives.forcing:
        moved = runs.registers[0, slot] != runs.registers[STAGES - 1, slot]
        stages.time_rounding[0] = where(moved, minimum(share, 1.0), stages.time_rounding[0])


@helper
def _guess(stages: Stages) -> None:
    """Start Newton's method from the last step's polynomial, carried on."""
    runs, clock = stages.runs, stages.runs.clock
    usable, ratio = clock[H] <= 2 * MOST_GROWTH * clock[LAST_H], clock[H] / clock[LAST_H]
    for stage in range(STAGES):
        share = 1 + stages.modes.method.nodes[stage] * ratio
        for i in range(len(runs.y)):
            change = polynomial_at(runs.polynomial, i, share) - runs.y[i]
            stages.increments[stage, i] = where(usable, change, 0.0)


@helper
def _accept(stages: Stages, accepted: Mask) -> None:
    """Make the steps' polynomials, and move the state on."""
    runs, method, n = stages.runs, stages.modes.method, len(stages.runs.y)
    polynomial, h = runs.polynomial, runs.clock[H]
    for stage in range(STAGES if len(runs.terms.cumulative) else 0):
        set_row(stages, stage)
        set_flows(runs.terms, registers_of(runs, stage), stages.flows[stage])
    for power in range(STAGES):
        for i in range(polynomial.shape[1]):
            total = 0.0
            for stage in range(STAGES):
                if i < n:
                    total += method.powers[power, stage] * stages.increments[stage, i]
                else:
                    total += method.integrals[power, stage] * h * stages.flows[stage, i - n]
            polynomial[power + 1, i] = where(accepted, total, polynomial[power + 1, i])
    for i in range(n):
        change = stages.increments[STAGES - 1, i]
        polynomial[0, i] = where(accepted, runs.y[i], polynomial[0, i])
        runs.y[i] += where(accepted, change, 0.0)
        runs.offset[i] += where(accepted, change - stages.moves[STAGES - 1, i], 0.0)
    for k in range(len(runs.totals)):
        polynomial[0, n + k] = runs.totals[k]
        runs.totals[k] = where(
            accepted, polynomial_at(polynomial, n + k, 0.0 * h + 1.0), runs.totals[k]
        )


@helper
def _store(stages: Stages, accepted: Mask) -> bool:
    """Keep the steps for the delays. True if a lane has no room for another."""
    runs, past, full = stages.runs, stages.runs.past, False
    for lane in range(lanes_to_visit(accepted)):
        if get(accepted, lane):
            span, kept = (
                past.spans[lane, past.stored[lane]],
                past.polynomials[lane, past.stored[lane]],
            )
            clock, polynomial = in_lane(runs.clock, lane), in_lane(runs.polynomial, lane)
            span[0], span[1], span[2] = clock[STOP], clock[OFFSET], clock[H]
            for power in range(STAGES + 1):
                for i in range(kept.shape[1]):
                    kept[power, i] = polynomial[power, i]
            past.stored[lane] += 1
            full |= past.stored[lane] == past.spans.shape[1]
    return full


@helper
def _report_trouble(stages: Stages, lane: int) -> None:
    """Find where in its step a run diverged, or when a value first went negative."""
    runs, nodes, y = stages.runs, stages.modes.method.nodes, stages.state
    clock, polynomial = in_lane(runs.clock, lane), in_lane(runs.polynomial, lane)
    report: Any = runs.queue.reports[runs.numbers[lane]]
    start, low, clock[FLOOR] = clock[STOP] + clock[OFFSET], 0.0, -math.inf
    for stage in range(STAGES):
        high, known = nodes[stage], report.negative_compartment >= 0
        for i in range(len(y)):
            y[i] = polynomial[0, i] + get(stages.increments[stage, i], lane)
        if not watch(report, start + high * clock[H], y, runs.terms.people):
            clock[STEPS] += 1
            retire(runs, lane, RUNNING)
            return
        if report.negative_compartment >= 0 and not known:
            for _ in range(40):
                middle = (low + high) / 2
                below = polynomial_at(polynomial, report.negative_compartment, middle) < 0
                low, high = (low, middle) if below else (middle, high)
            report.negative_time = start + high * clock[H]
        low = nodes[stage]


@helper
def _watch(stages: Stages, accepted: Mask) -> None:
    runs, clock, people = stages.runs, stages.runs.clock, stages.runs.terms.people
    lowest, sound = clock[MINIMUM], accepted
    for i in range(len(runs.y)):
        for stage in range(STAGES):
            value = runs.polynomial[0, i] + stages.increments[stage, i]
            sound &= abs(value) <= clock[CEILING]
            if i < len(people) and people[i]:
                lowest = minimum(value, lowest)
    clock[MINIMUM] = where(sound, lowest, clock[MINIMUM])
    troubled = accepted & (~sound | (lowest < clock[FLOOR]))
    for lane in range(lanes_to_visit(troubled)):
        if get(troubled, lane):
            _report_trouble(stages, lane)


@helper
def _sixth_root(x: Lanes) -> Lanes:
    """Nearly: x^(11/64), since a vector has a square root but no power."""
    eighth = sqrt(sqrt(sqrt(x)))
    rest = sqrt(sqrt(eighth))
    return eighth * rest * sqrt(rest)


@helper
def _settle(stages: Stages, error: Lanes, accepted: Mask) -> None:
    """Choose the next steps, by Gustafsson's predictive control."""
    runs, clock = stages.runs, stages.runs.clock
    root, active = _sixth_root(maximum(error, 1e-10)), clock[ACTIVE] > 0
    trend = minimum(maximum(clock[H] / clock[LAST_H] * clock[LAST_ERROR] / root, 0.5), 1.5)
    trend = where(trend < 1, trend, trend / sqrt(sqrt(trend)))
    trend = where((clock[LAST_H] > 0) & (clock[FAILURES] == 0), trend, 1.0)
    clock[LAST_ERROR] = where(accepted, root, clock[LAST_ERROR])
    stalled = reject(runs, active & ~(error <= 1), where(error < math.inf, _SAFETY / root, 0.4))
    for stage in range(STAGES if anywhere(stalled) else 0):
        set_row(stages, stage)
        for lane in range(lanes_to_visit(stalled)):
            if get(stalled, lane):
                report = runs.queue.reports[runs.numbers[lane]]
                blame_term(runs.terms, registers_of(runs, stage), lane, report)
    move_on(runs, accepted & active, _SAFETY / root * trend)


@kernel
def advance(stages: Stages, budget: int) -> bool:
    """Try up to `budget` steps, or until the past is full. True when no run is left."""
    runs, modes, clock = stages.runs, stages.modes, stages.runs.clock
    for _ in range(budget):
        if not begin_step(runs):
            return True
        _set_times(stages)
        for index in range(len(runs.delays)):
            set_lagged(stages, index)
        # Only just after a stop, or where the state decides a kink, can a step start unsmoothly.
        first = (clock[OFFSET] == 0) & (clock[ACTIVE] > 0)
        early = clock[ACTIVE] > 0 if stages.derivatives.kinked else first
        rows = ROWS if anywhere(early) else EARLY_PROBE
        eliminate(modes, clock[H], rows)
        _guess(stages)
        solved = solve_stages(stages, first if modes.operators.bounded else first & ~first)
        error = where(solved, estimate_error(stages, rows, early), math.inf)
        accepted = error <= 1
        if len(stages.derivatives.switches) and anywhere(accepted):
            accepted = shorten_to_switch(stages, accepted)
        if len(modes.operators.rates):
            commit(modes, stages.moves, accepted)
        _accept(stages, accepted)
        full = len(runs.delays) > 0 and _store(stages, accepted)
        _watch(stages, accepted)
        _settle(stages, error, accepted)
        if full:
            break
    return False
