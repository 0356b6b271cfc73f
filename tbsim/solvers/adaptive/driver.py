"""Drives the adaptive solver: Radau IIA on the sum-of-exponentials form.

For a constant order, the approach is Guglielmi and Hairer's, arXiv 2506.04188.
"""

from typing import Any

import numpy as np

from tbsim import limits
from tbsim.arrays import Array, Progress, part_of
from tbsim.derivatives.spectrum import fading_rates
from tbsim.solvers.adaptive.modes import Modes
from tbsim.solvers.adaptive.newton import Stages
from tbsim.solvers.adaptive.past import Past
from tbsim.solvers.adaptive.radau import ROWS, SHIFTS, STAGES, method
from tbsim.solvers.adaptive.stepping import CURSOR, Run, advance
from tbsim.solvers.adaptive.stops import find_stops
from tbsim.solvers.kernels.common import Flows, flows_of
from tbsim.solvers.kernels.formulas import TimeProgram, time_program_of
from tbsim.solvers.rows import RUNNING, TOO_MANY_STEPS, UNKNOWN_SWITCHES, Rows
from tbsim.system.system import System

# The memory is exact from this long after the start or a jump. It is not taken from output_step,
# which must not change the solution.
_SHORTEST_TIME = 1e-6
_SMALLEST_SHARE, _SMALLEST_SEED = 1e-9, 1e-250
_ROUNDING = 1e-15
_WORK_PER_CALL = 2e7


def _shortest_time(system: System, end: float) -> float:
    """The shortest time scale to resolve: that of the fastest possible outbreak, if shorter.

    At a growth rate G that scale is G^(-1/alpha), or 1e-20 years for G = 10 at order 0.05. Which
    strain wins is settled then, and is remembered for good. Decay leaves no such trace.
    """
    table, trace = system.case.model.table, system.at(np.linspace(0, end, 65))
    feeds_back = (table.contact < table.size) | table.delayed | table.inflow
    rates = trace.stack(system.rates)[0].max(axis=0)
    growth = rates[feeds_back & (table.driver <= table.size)].sum()
    orders = trace.stack(system.orders)[0].min(axis=0)
    # Each order alone bounds the operator from below, and so the time scale.
    with np.errstate(all="ignore"):
        outbreak = np.max((system.case.memory.weights / growth) ** (1 / orders))
    return float(max(np.fmin(_SHORTEST_TIME * min(end, 1.0), outbreak), 1e-200))


def _modes(system: System, end: float) -> Modes:
    n, varying = system.case.model.table.size, system.varies(system.orders)
    rates, spacing = np.empty(0), 0.0
    if varying or (system.registers[0, system.orders] < 1).any():
        shortest = _shortest_time(system, end)
        rates, spacing = fading_rates(shortest, end, min(system.case.settings.rtol, 1e-4) / 10)
    count = len(rates)
    return Modes(
        system.orders,
        system.case.memory.weights,
        rates,
        spacing,
        varying,
        gaps=np.zeros((n, count)),
        weights=np.zeros((ROWS, count + 1)),
        basis=np.zeros((ROWS, count)),
        sums=np.zeros((ROWS + 1, ROWS)),
        scratch=np.zeros(count + 1),
        operator=np.zeros((ROWS, STAGES)),
        history_term=np.zeros((ROWS, n)),
        symbols=np.zeros(SHIFTS, complex),
    )


def _stages(y: Array, terms: int) -> Stages:
    n = len(y)
    return Stages(
        y,
        increments=np.zeros((STAGES, n)),
        rates=np.zeros((ROWS, terms)),
        lagged=np.zeros((ROWS, n)),
        coupling=np.zeros((ROWS, STAGES)),
        coupled=np.zeros(ROWS, bool),
        states=np.zeros((2, n + 2)),
        shares=np.zeros(n + 1),
        amounts=np.zeros(terms),
        defects=np.zeros((ROWS, n + 1)),
        jacobians=np.zeros((2, n + 1, n + 2)),
        factors=np.zeros((SHIFTS, n, n), complex),
        pivots=np.zeros((SHIFTS, n), np.int64),
        vectors=np.zeros((SHIFTS, n), complex),
        atol=np.zeros(n),
        time_rounding=np.zeros(1),
        scale=np.zeros(n),
    )


def _absolute_tolerances(system: System, y: Array) -> Array:
    """[strict or lenient, compartment].

    An infection can fall through any floor and come back, at a time that its depth decides. So
    unless the config says otherwise, what can grow by itself is followed relatively all the way.
    """
    model, settings = system.case.model, system.case.settings
    smallest = min(_SMALLEST_SHARE * y.sum(), y[y > 0].min())
    # A ramp such as 1 - exp(-t) is known only to the rounding of its larger terms.
    least = _ROUNDING * y.sum() if system.varies(system.rates) else _SMALLEST_SEED
    atols = np.full((2, len(y)), settings.atol or max(settings.rtol * smallest, least))
    if settings.atol is None:
        atols[0, model.self_feeding] = _SMALLEST_SEED
    return atols


def _with_room(past: Past, cursor: Any, now: float) -> Past:
    """Forget the steps that the delay has passed, and leave as much room again as is in use."""
    starts = past.spans[: cursor["stored"], :2].sum(axis=1)
    first = max(int(np.searchsorted(starts, now * (1 - 1e-9) - past.delay)) - 2, 0)
    cursor["stored"] = stored = len(starts) - first
    spans, polynomials = (
        np.concatenate([kept[first:], np.empty((max(stored, 256), *kept.shape[1:]))])
        for kept in (past.spans, past.polynomials)
    )
    return past._replace(spans=spans, polynomials=polynomials)


def _integrate(rows: Rows, flows: Flows, time_program: TimeProgram, progress: Progress) -> None:
    system, report = rows.system, rows.reports[0]
    settings, y, end = system.case.settings, system.state("initial")[0], float(rows.t[-1])
    n, cumulative_terms = len(y), len(system.case.model.cumulative)
    atols = _absolute_tolerances(system, y)
    # Within the tolerance of zero, the sign is the solver's and not the model's.
    report["floor"], report["minimum"] = -10 * atols.max(), y.min()
    switches = system.switches(end)
    if not switches.complete:
        report["outcome"] = UNKNOWN_SWITCHES
    modes, stages = _modes(system, end), _stages(y, len(flows.terms))
    past = Past(
        float(system.delays[0]),
        system.state("history")[0],
        np.empty((256, 3)),
        np.empty((256, STAGES + 1, n)),
    )
    run = Run(
        system.registers[0].copy(),
        settings.rtol,
        atols,
        abs(settings.start_year or 0.0),
        settings.max_steps,
        find_stops(system, switches, end),
        rows.t,
        rows.values[0],
        rows.reports,
        cursors=np.zeros(1, CURSOR),
        polynomial=np.zeros((STAGES + 1, n + cumulative_terms)),
        totals=np.zeros(cumulative_terms),
    )
    cursor = run.cursors[0]
    cursor["h"] = 10 / modes.rates[-1] if len(modes.rates) else 1e-2 * min(end, 1.0)
    budget = int(
        _WORK_PER_CALL / (1000 + n**3 + 20 * len(flows.terms) + 50 * len(time_program.steps))
    )
    while report["outcome"] == RUNNING:
        if cursor["stored"] == len(past.spans):
            past = _with_room(past, cursor, report["time"])
        if past.polynomials.size > limits.VALUES_KEPT / 2:
            report["outcome"] = TOO_MANY_STEPS
        advance(flows, time_program, method(), modes, stages, past, run, budget + 1)
        progress(report["time"] / end)
    if not report["rows"]:  # It stopped within its first step; the start is still known.
        run.values[0] = np.concatenate([y, run.totals, past.history])[: run.values.shape[1]]
        report["rows"] = int(rows.t[0] == 0)


def integrate(system: System, times: Array, progress: Progress) -> Rows:
    """Run every variant to the last of `times`, with a row at each."""
    rows, flows, time_program = Rows.blank(system, times), flows_of(system), time_program_of(system)
    for index in np.flatnonzero(rows.reports["outcome"] == RUNNING).tolist():
        one = slice(index, index + 1)
        part = Rows(system.select(one), times, rows.values[one], rows.reports[one])
        _integrate(part, flows, time_program, part_of(progress, index, len(rows.reports)))
    return rows.finish()
