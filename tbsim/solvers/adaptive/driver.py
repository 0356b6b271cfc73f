"""Drives the adaptive solver: Radau IIA on the sum-of-exponentials form.

For a constant order, the approach is Guglielmi and Hairer's, arXiv 2506.04188.
"""

from typing import Any

import numpy as np

from tbsim import limits
from tbsim.arrays import Array, Progress, part_of
from tbsim.derivatives.spectrum import fading_rates
from tbsim.formulas.operations import JUMPS, KINKS, Op
from tbsim.solvers.adaptive.modes import Modes
from tbsim.solvers.adaptive.newton import Equations, Stages
from tbsim.solvers.adaptive.past import Past
from tbsim.solvers.adaptive.radau import BASIS, ROWS, SHIFTS, STAGES, method
from tbsim.solvers.adaptive.stepping import CURSOR, Run, advance
from tbsim.solvers.adaptive.stops import find_stops
from tbsim.solvers.kernels.common import Operators, operators_of
from tbsim.solvers.kernels.formulas import as_array, time_program_of
from tbsim.solvers.kernels.terms import terms_of
from tbsim.solvers.rows import (
    DIVERGED,
    RUNNING,
    STEP_TOO_SMALL,
    TOO_MANY_STEPS,
    UNDEFINED,
    UNKNOWN_SWITCHES,
    Rows,
)
from tbsim.solvers.singularity import check_rows, check_stall, check_start
from tbsim.solvers.start import Start, start_of
from tbsim.system.poles import divisions
from tbsim.system.system import System

# The memory is exact from this long after the start or a jump. It is not taken from output_step,
# which must not change the solution.
_SHORTEST_TIME = 1e-6
_SMALLEST_SHARE, _SMALLEST_SEED = 1e-9, 1e-250
_ROUNDING = 1e-15
_NEAR_POLE = 1e-4
_CHECKED_ROWS = 24
_WORK_PER_CALL = 2e7


def _equations(system: System) -> Equations:
    table, program = system.solved_terms, system.program
    term, first, second, lag, column = table.slopes
    slopes = [table.source[term], table.target[term], table.rate[term], first, second, lag, column]
    products = np.concatenate([table.driver, table.factor]).tolist()
    steps = program.ancestors(products, program.of_state)
    wanted = program.of_state - {step.target for step in steps}
    inputs = {*table.rate.tolist(), *system.history_slots.ravel().tolist()}
    inputs |= {slot for step in steps for slot in step.operands}
    return Equations(
        terms=terms_of(system, per_head=False),
        program=time_program_of(system),
        slopes=np.column_stack(slopes).astype(np.uint32),
        slope_steps=as_array(program.ancestors([*first.tolist(), *second.tolist()], wanted)),
        forcing=np.array(sorted(inputs & program.varying - program.of_state), np.uint32),
        switches=np.array(
            [s.target for s in steps if s.op in JUMPS and s.op is not Op.MOD], np.uint32
        ),
        kinked=any(step.op in (*JUMPS, *KINKS) for step in steps),
    )


def _shortest_time(system: System, end: float) -> float:
    """The shortest time scale to resolve: that of the fastest possible outbreak, if shorter.

    At a growth rate G that scale is G^(-1/alpha), or 1e-20 years for G = 10 at order 0.05. Which
    strain wins is settled then, and is remembered for good. Decay leaves no such trace.
    """
    rhs, table = system.rhs(np.linspace(0, end, 65) if system.is_forced else [0.0]), system.terms
    term, _, _, lag, column = table.slopes
    decays = (column == table.source[term]) & (lag == 0)
    slopes = np.abs(rhs.at(system.initial[:, None]).slopes[0][:, ~decays])
    growth = np.where(np.isfinite(slopes), slopes, 0.0).max(axis=0, initial=0.0).sum()
    shortest = usual = _SHORTEST_TIME * min(end, 1.0)
    for slots in system.operators:
        times = np.linspace(0, end, 65) if system.varies(slots.orders) else [0.0]
        orders = system.at(times).stack(slots.orders)[0].min(axis=0)
        # Each order alone bounds the operator from below, and so the time scale.
        with np.errstate(all="ignore"):
            own = np.fmin(usual, np.max((slots.operator.weights / growth) ** (1 / orders)))
        if slots.gain in system.program.varying:
            # A gain of t^(p - 1) makes the start steeper, and gives it more weight.
            early, later = system.at([1e-20, 1e-10])[slots.gain][0]
            p, order = 1 + np.log10(later / early) / 10, orders.max()
            own **= order / (p * max(order + p - 1, 1e-3))
        shortest = min(shortest, own)
    return float(max(shortest, 1e-200))


def _operators(system: System, end: float) -> Operators:
    if not system.has_memory:
        return operators_of(system, np.empty(0), 0.0)
    tolerance = min(system.case.settings.rtol, 1e-4) / 10
    return operators_of(system, *fading_rates(_shortest_time(system, end), end, tolerance))


def _modes(system: System, count: int) -> Modes:
    size, kinds = len(system.groups), len(system.operators)
    return Modes(
        varying=system.varies(system.orders),
        gaps=np.zeros((size, count)),
        weights=np.zeros((kinds, ROWS, count + 1)),
        basis=np.zeros((BASIS, count)),
        sums=np.zeros((ROWS + 1, BASIS)),
        scratch=np.zeros(count + 1),
        matrices=np.zeros((kinds, ROWS, STAGES)),
        history_term=np.zeros((ROWS, size)),
        symbols=np.zeros((kinds, SHIFTS), complex),
    )


def _stages(system: System, start: Start, bounded: bool) -> Stages:
    size, (delays, n) = len(system.groups), system.history_slots.shape
    increments = np.zeros((STAGES, size))
    return Stages(
        y=start.y[0].copy(),
        increments=increments,
        offset=start.y[0] - start.base[0],
        moves=increments.copy() if bounded else increments,
        registers=np.repeat(system.registers, ROWS, axis=0),
        lagged=np.zeros((ROWS, delays, n)),
        coupling=np.zeros((ROWS, delays, STAGES)),
        coupled=np.repeat(np.where(system.delays > 0, 0, -1), ROWS, axis=0),
        state=np.zeros(size),
        changes=np.zeros((ROWS, size + 1)),
        defects=np.zeros((ROWS, size)),
        jacobians=np.zeros((delays + 1, size + 1, n + 1)),
        factors=np.zeros((SHIFTS, size, size), complex),
        pivots=np.zeros((SHIFTS, size), np.int64),
        vectors=np.zeros((SHIFTS, size), complex),
        atol=np.zeros(size),
        time_rounding=np.zeros(1),
        scale=np.zeros(size),
    )


def _absolute_tolerances(system: System, y: Array) -> Array:
    """[strict or lenient, unknown].

    An infection can fall through any floor and come back, at a time that its depth decides. So
    unless the config says otherwise, what can grow by itself is followed relatively all the way.
    """
    model, settings, sizes = system.case.model, system.case.settings, np.abs(y)
    total = sizes.sum() or 1.0
    smallest = sizes.min(initial=_SMALLEST_SHARE * total, where=sizes > 0)
    # A ramp such as 1 - exp(-t) is known only to the rounding of its larger terms.
    least = _ROUNDING * total if len(system.program.varying) > 1 else _SMALLEST_SEED
    atols = np.full((2, len(y)), settings.atol or max(settings.rtol * smallest, least))
    if settings.atol is None:
        atols[0, model.self_feeding] = _SMALLEST_SEED
    return atols


def _with_room(past: Past, cursor: Any, now: float) -> Past:
    """Forget the steps that the delays have passed, and leave as much room again as is in use."""
    starts = past.spans[: cursor["stored"], :2].sum(axis=1)
    first = max(int(np.searchsorted(starts, now * (1 - 1e-9) - past.delays.max())) - 2, 0)
    cursor["stored"] = stored = len(starts) - first
    spans, polynomials = (
        np.concatenate([kept[first:], np.empty((max(stored, 256), *kept.shape[1:]))])
        for kept in (past.spans, past.polynomials)
    )
    return past._replace(spans=spans, polynomials=polynomials)


def _blame_pole(system: System, registers: Array, report: Any) -> None:
    """Name a term whose denominator had all but reached 0 when the run stopped."""
    denominators, _, terms = divisions(system.program, system.solved_terms).T
    found = system.rhs([0.0], solved=True).at(system.initial).trace.stack(denominators)[0, 0]
    with np.errstate(all="ignore"):
        shrunk = np.abs(registers[denominators]) / np.where(found == 0, 1.0, np.abs(found))
    if (shrunk < _NEAR_POLE).any():
        report["outcome"], report["culprit"] = UNDEFINED, terms[np.nanargmin(shrunk)]


def _integrate(rows: Rows, start: Start, equations: Equations, progress: Progress) -> None:
    system, report, end = rows.system, rows.reports[0], float(rows.t[-1])
    settings, model = system.case.settings, system.case.model
    size, totals = len(system.groups), len(model.cumulative) - len(model.counters)
    atols = _absolute_tolerances(system, start.y[0])
    # Within the tolerance of zero, the sign is the solver's and not the model's.
    report["floor"] = -10 * atols.max()
    report["minimum"] = start.given[0, model.people].min(initial=np.inf)
    if not (switches := system.switches(end)).complete:
        report["outcome"] = UNKNOWN_SWITCHES
    operators = _operators(system, end)
    modes, stages = _modes(system, len(operators.rates)), _stages(system, start, operators.bounded)
    past = Past(
        delays=system.delays[0].copy(),
        history=system.history_slots,
        spans=np.empty((256, 3)),
        polynomials=np.empty((256, STAGES + 1, model.size * system.delays.any())),
    )
    run = Run(
        rtol=settings.rtol,
        atols=atols,
        origin=abs(settings.start_year or 0.0) * system.case.per_year,
        max_steps=settings.max_steps,
        stops=find_stops(system, switches, end),
        times=rows.t,
        values=rows.values[0],
        reports=rows.reports,
        cursors=np.zeros(1, CURSOR),
        polynomial=np.zeros((STAGES + 1, size + totals)),
        totals=np.zeros(totals),
        sides=np.zeros(len(equations.switches)),
    )
    cursor = run.cursors[0]
    cursor["h"] = 10 / operators.rates[-1] if len(operators.rates) else 1e-2 * min(end, 1.0)
    formulas = len(equations.program.steps) + len(equations.terms.steps)
    cost = 1000 + size**3 + 20 * len(equations.terms.products) + 50 * formulas
    while report["outcome"] == RUNNING:
        if cursor["stored"] == len(past.spans):
            past = _with_room(past, cursor, report["time"])
        if past.polynomials.size > limits.VALUES_KEPT / 2:
            report["outcome"] = TOO_MANY_STEPS
        advance(
            equations, operators, method(), modes, stages, past, run, int(_WORK_PER_CALL / cost) + 1
        )
        progress(report["time"] / end)
    if report["outcome"] in (STEP_TOO_SMALL, DIVERGED):
        _blame_pole(system, stages.registers[0], report)
        check_stall(system, rows.reports, stages.y[: model.size])


def integrate(system: System, times: Array, progress: Progress) -> Rows:
    """Run every variant to the last of `times`, with a row at each."""
    rows, equations = Rows.blank(system, times), _equations(system)
    check_start(rows, start := start_of(system))
    for index in np.flatnonzero(rows.reports["outcome"] == RUNNING).tolist():
        one = slice(index, index + 1)
        part = Rows(system.select(one), times, rows.values[one], rows.reports[one])
        own = Start(*(array[one] for array in start))
        _integrate(part, own, equations, part_of(progress, index, len(rows.reports)))
    check_rows(rows.finish(), _CHECKED_ROWS)
    return rows
