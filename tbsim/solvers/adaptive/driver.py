"""Drives the adaptive solver: Radau IIA on the sum-of-exponentials form, or an explicit method.

For a constant order, the approach is Guglielmi and Hairer's, arXiv 2506.04188. The variants are
sorted into kinds by their own values alone, so that no run depends on its neighbours.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from tbsim import limits
from tbsim.arrays import Array, Progress, equal_rows, part_of
from tbsim.solvers.adaptive import explicit, implicit
from tbsim.solvers.adaptive.explicit import Explicit
from tbsim.solvers.adaptive.runs import ACTIVE, MOST_STEPS, Queue, Runs
from tbsim.solvers.adaptive.scales import absolute_tolerances, shortest_times
from tbsim.solvers.adaptive.stages import Stages
from tbsim.solvers.adaptive.stops import find_stops
from tbsim.solvers.adaptive.workspace import Kind, borrowed, times_reached, with_room
from tbsim.solvers.kernels.lanes import WIDTH, as_floats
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
from tbsim.solvers.start import Start, start_of
from tbsim.system.poles import divisions
from tbsim.system.system import System

_NEAR_POLE = 1e-4
_WORK_PER_CALL = 2e8
_LARGE = 30
"""From this many unknowns on, factoring a matrix costs enough to try an explicit method first."""
_EXPLICIT_STEPS, _EXPLICIT_RTOL = 1000, 1e-10
"""With more steps than this for 8 unknowns, or a tighter tolerance, the implicit one is cheaper."""


def _budget(runs: Runs, factoring: int) -> int:
    """The steps between two looks at Ctrl-C and the progress bar."""
    terms, width = runs.terms, len(runs.numbers)
    formulas = len(terms.time_steps) + len(terms.steps)
    cost = 1000 + factoring + 20 * len(terms.products) + 50 * formulas
    return int(_WORK_PER_CALL / cost / width**0.5) + 1


def _share_done(runs: Runs) -> float:
    left = as_floats(runs.clock)[ACTIVE] @ (1 - times_reached(runs) / runs.queue.times[-1])
    return float((runs.queue.taken[0] - left) / len(runs.queue.order))


def _try_explicit(method: Explicit, queue: Queue, progress: Progress) -> Array:
    """Solve what it can. Returns the runs that are left."""
    order, size = queue.order, len(method.ahead)
    counts = np.flatnonzero(np.append(queue.stops, 0) == 0)
    stops = np.diff(counts)[np.searchsorted(counts, queue.first_stops)]
    most = np.minimum(queue.most_steps, _EXPLICIT_STEPS * max(size // 8, 1) + 10 * stops)
    trial = queue.replace(
        taken=np.zeros(1, np.int64), y=queue.y.copy(), most_steps=most, reports=queue.reports.copy()
    )
    method = method.replace(runs=method.runs.replace(queue=trial))
    while not explicit.advance(method, _budget(method.runs, 0)):
        progress(_share_done(method.runs) / 2)
    # A dip below 0 between two steps' ends shows only in the rows.
    done = ((trial.reports["outcome"] == DONE) & (trial.reports["suspect"] == 0))[order]
    queue.reports[order[done]] = trial.reports[order[done]]
    return order[~done]  # type: ignore[no-any-return]


def _solve_implicit(stages: Stages, queue: Queue, progress: Progress) -> None:
    stages = stages.replace(runs=stages.runs.replace(queue=queue))
    while not implicit.advance(stages, _budget(runs := stages.runs, len(runs.y) ** 3)):
        progress(_share_done(runs))
        if len(runs.delays) and runs.past.stored.max() == runs.past.spans.shape[1]:
            past = with_room(runs)
            kept = past.stored * past.polynomials[0, 0].size * len(past.stored)
            as_floats(runs.clock)[MOST_STEPS, kept > limits.VALUES_KEPT / 4] = 0
            stages = stages.replace(runs=runs.replace(past=past))


def _solve_kind(system: System, queue: Queue, kind: Kind, progress: Progress) -> None:
    with borrowed(system, kind) as space:
        worthwhile = kind.width > 1 or len(system.groups) >= _LARGE
        if worthwhile and space.is_ordinary and queue.rtol >= _EXPLICIT_RTOL:
            queue = queue.replace(order=_try_explicit(space.explicit, queue, progress))
        if len(queue.order):
            _solve_implicit(space.implicit, queue, progress)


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


class _Plan(NamedTuple):
    """What is settled for each variant before it runs."""

    start: Start
    atols: Array
    stops: Array
    first_stops: Array
    kinds: list[tuple[list[Any], Array]]
    """The shortest time and the delays that are not 0, with the variants that share them."""


def _plan(system: System, end: float) -> _Plan:
    start, valid = start_of(system, jump=False), ~system.out_of_range.any(axis=1)
    stops, first_stops = find_stops(system, end, np.asarray(valid))
    remembers = system.remembers
    shortest = shortest_times(system, end) * remembers if remembers.any() else remembers
    return _Plan(
        start=start,
        atols=absolute_tolerances(system, start.y),
        stops=stops,
        first_stops=first_stops,
        kinds=equal_rows(np.column_stack([shortest, system.delays > 0]), first_stops >= 0),
    )


_plan_of_one = lru_cache(maxsize=64)(_plan)


def integrate(system: System, times: Array, options: Options) -> Rows:
    """Run every variant to the last of `times`, with a row at each."""
    rows, settings, end = Rows.blank(system, times), system.case.settings, float(times[-1])
    reports, plan = rows.reports, _plan_of_one if len(rows.reports) == 1 else _plan
    start, atols, stops, first_stops, kinds = plan(system, end)
    # Within the tolerance of zero, the sign is the solver's and not the model's.
    reports["floor"] = -10 * atols.max(axis=(1, 2))
    reports["minimum"] = start.y[:, system.case.model.people].min(axis=1, initial=np.inf)
    reports["outcome"][(first_stops < 0) & (reports["outcome"] == RUNNING)] = UNKNOWN_SWITCHES
    last = start.y.copy()
    for index, ((own, *flags), order) in enumerate(kinds):
        kind = Kind(
            width=WIDTH if options.lanes else 1,
            delayed=tuple(map(bool, flags)),
            totals=options.totals,
            shortest=own,
            end=end,
            rtol=settings.rtol,
        )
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
            first_step=kind.first_step,
            times=times,
            values=rows.values,
            reports=reports,
        )
        _solve_kind(system, queue, kind, part_of(options.progress, index, len(kinds)))
    for run in np.flatnonzero(
        (reports["outcome"] == STEP_TOO_SMALL) | (reports["outcome"] == DIVERGED)
    ):
        _blame_pole(system.select(slice(run, run + 1)), last[run], reports[run])
    check_suspects(rows.finish(), last)
    return rows
