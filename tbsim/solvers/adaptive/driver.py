"""Drives the adaptive solver: Radau IIA on the sum-of-exponentials form, or an explicit method.

For a constant order, the approach is Guglielmi and Hairer's, arXiv 2506.04188. The variants are
sorted into kinds by their own values alone, so that no run depends on its neighbours.
"""

from dataclasses import replace

import numpy as np

from tbsim import limits
from tbsim.arrays import Array, Progress, equal_rows, part_of
from tbsim.derivatives.spectrum import fading_rates
from tbsim.solvers.adaptive import explicit, implicit
from tbsim.solvers.adaptive.runs import ACTIVE, MOST_STEPS, Queue, Runs
from tbsim.solvers.adaptive.scales import absolute_tolerances, shortest_times
from tbsim.solvers.adaptive.stops import find_stops
from tbsim.solvers.adaptive.workspace import (
    derivatives_of,
    explicit_workspace,
    implicit_workspace,
    times_reached,
    with_room,
)
from tbsim.solvers.kernels.common import operators_of
from tbsim.solvers.kernels.lanes import WIDTH, as_floats
from tbsim.solvers.kernels.terms import Terms, terms_of
from tbsim.solvers.options import Options
from tbsim.solvers.rows import (
    DIVERGED,
    DONE,
    RUNNING,
    STEP_TOO_SMALL,
    UNDEFINED,
    UNKNOWN_SWITCHES,
    Rows,
)
from tbsim.solvers.singularity import check_suspects
from tbsim.solvers.start import start_of
from tbsim.system.poles import divisions
from tbsim.system.system import System

_NEAR_POLE = 1e-4
_WORK_PER_CALL = 2e7
_LARGE = 30
"""From this many unknowns on, factoring a matrix costs enough to try an explicit method first."""
_EXPLICIT_STEPS, _EXPLICIT_RTOL = 1000, 1e-10
"""With more steps than this for 8 unknowns, or a tighter tolerance, the implicit one is cheaper."""


def _budget(terms: Terms, factoring: int, width: int) -> int:
    """The steps between two looks at Ctrl-C and the progress bar."""
    formulas = len(terms.time_steps) + len(terms.steps)
    cost = 1000 + factoring + 20 * len(terms.products) + 50 * formulas
    return int(_WORK_PER_CALL / cost / width**0.5) + 1


def _share_done(runs: Runs) -> float:
    left = as_floats(runs.clock)[ACTIVE] @ (1 - times_reached(runs) / runs.queue.times[-1])
    return float((runs.queue.taken[0] - left) / len(runs.queue.order))


def _try_explicit(
    system: System, terms: Terms, queue: Queue, width: int, progress: Progress
) -> Array:
    """Solve what it can. Returns the runs that are left."""
    order, size = queue.order, len(system.groups)
    counts = np.flatnonzero(np.append(queue.stops, 0) == 0)
    stops = np.diff(counts)[np.searchsorted(counts, queue.first_stops)]
    most = np.minimum(queue.most_steps, _EXPLICIT_STEPS * max(size // 8, 1) + 10 * stops)
    trial = replace(
        queue,
        taken=np.zeros(1, np.int64),
        y=queue.y.copy(),
        most_steps=most,
        reports=queue.reports.copy(),
    )
    method = explicit_workspace(system, terms, trial, width)
    while not explicit.advance(method, _budget(terms, 0, width)):
        progress(_share_done(method.runs) / 2)
    done = trial.reports["outcome"][order] == DONE
    # A dip below 0 between two steps' ends shows only in the rows.
    people = queue.values[order[done]][..., system.case.model.people]
    done[done] = people.min(axis=(1, 2), initial=0.0) >= queue.reports["floor"][order[done]]
    queue.reports[order[done]] = trial.reports[order[done]]
    return order[~done]  # type: ignore[no-any-return]


def _solve_kind(
    system: System, queue: Queue, shortest: float, delayed: tuple[bool, ...], options: Options
) -> None:
    """`shortest` is the time scale that the memories resolve; 0 if there are none."""
    width, size, end = WIDTH if options.lanes else 1, len(system.groups), float(queue.times[-1])
    terms = terms_of(system, delayed, per_head=False, totals=options.totals)
    derivatives, tolerance = derivatives_of(system, delayed), min(queue.rtol, 1e-4) / 10
    rates = fading_rates(shortest, end, tolerance, width) if shortest else (np.empty(0), 0.0)
    operators = operators_of(system, *rates)
    queue = replace(queue, first_step=10 / rates[0][-1] if shortest else 1e-2 * min(end, 1.0))
    ordinary = not (shortest or any(delayed) or derivatives.kinked or operators.bounded)
    ordinary &= all(
        slots.operator.gain == 1.0 and slots.operator.weights.tolist() == [1]
        for slots in system.operators
    )
    if ordinary and queue.rtol >= _EXPLICIT_RTOL and (options.lanes or size >= _LARGE):
        queue = replace(queue, order=_try_explicit(system, terms, queue, width, options.progress))
        if not len(queue.order):
            return
    stages = implicit_workspace(system, terms, derivatives, operators, queue, width)
    while not implicit.advance(stages, _budget(terms, size**3, width)):
        runs = stages.runs
        options.progress(_share_done(runs))
        if any(delayed) and runs.past.stored.max() == runs.past.spans.shape[1]:
            past = with_room(runs)
            too_long = past.stored * past.polynomials[0, 0].size * width > limits.VALUES_KEPT / 4
            as_floats(runs.clock)[MOST_STEPS, too_long] = 0
            stages = replace(stages, runs=replace(runs, past=past))


def _blame_pole(system: System, y: Array, report: Array) -> None:
    """Name a term whose denominator had all but reached 0 when a single run stopped."""
    denominators, _, terms = divisions(system.program, system.solved_terms).T
    states = np.stack([system.initial, y[None, : system.case.model.size]], axis=1)
    first, last = (
        system.rhs([0.0, float(report["time"])], solved=True)
        .at(states)
        .trace.stack(denominators)[0][[0, -1]]
    )
    with np.errstate(all="ignore"):
        shrunk = np.abs(last) / np.where(first == 0, 1.0, np.abs(first))
    if (shrunk < _NEAR_POLE).any():
        report["outcome"], report["culprit"] = UNDEFINED, terms[np.nanargmin(shrunk)]


def integrate(system: System, times: Array, options: Options) -> Rows:
    """Run every variant to the last of `times`, with a row at each."""
    rows, start, settings = (
        Rows.blank(system, times),
        start_of(system, jump=False),
        system.case.settings,
    )
    reports, end, atols = rows.reports, float(times[-1]), absolute_tolerances(system, start.y)
    # Within the tolerance of zero, the sign is the solver's and not the model's.
    reports["floor"] = -10 * atols.max(axis=(1, 2))
    reports["minimum"] = start.y[:, system.case.model.people].min(axis=1, initial=np.inf)
    stops, first_stops = find_stops(system, end, reports["outcome"] == RUNNING)
    reports["outcome"][(first_stops < 0) & (reports["outcome"] == RUNNING)] = UNKNOWN_SWITCHES
    remembers = system.remembers
    shortest = shortest_times(system, end) * remembers if remembers.any() else remembers
    kinds = equal_rows(
        np.column_stack([shortest, system.delays > 0]), reports["outcome"] == RUNNING
    )
    last = start.y.copy()
    for index, ((own, *flags), order) in enumerate(kinds):
        queue = Queue(
            order=order,
            taken=np.zeros(1, np.int64),
            registers=system.registers,
            y=last,
            base=start.base,
            atols=atols,
            delays=np.ascontiguousarray(system.delays[:, np.array(flags, bool)]),
            stops=stops,
            first_stops=first_stops,
            most_steps=np.full(len(reports), settings.max_steps),
            rtol=settings.rtol,
            origin=abs(settings.start_year or 0.0) * system.case.per_year,
            first_step=0.0,
            times=times,
            values=rows.values,
            reports=reports,
        )
        part = replace(options, progress=part_of(options.progress, index, len(kinds)))
        _solve_kind(system, queue, own, tuple(map(bool, flags)), part)
    for run in np.flatnonzero(np.isin(reports["outcome"], (STEP_TOO_SMALL, DIVERGED))):
        _blame_pole(system.select(slice(run, run + 1)), last[run], reports[run])
    check_suspects(rows.finish(), last)
    return rows
