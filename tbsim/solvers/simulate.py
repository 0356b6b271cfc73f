"""One driver for all solvers."""

from dataclasses import replace

import numpy as np

from tbsim.arrays import Array, Progress, no_progress, part_of
from tbsim.config.case import Case
from tbsim.errors import raise_any, refuse
from tbsim.experiment.loading import Experiment
from tbsim.solvers.fixed import plain
from tbsim.solvers.options import Engine, Options
from tbsim.solvers.rows import Rows
from tbsim.solvers.singularity import check_rows
from tbsim.solvers.solution import BaseSolution, case_of, rows_of
from tbsim.system.building import build_system
from tbsim.system.grid import default_step, kept_steps, multiples, row_times, run_faults
from tbsim.system.system import System

# Up to here the plain sum ends before numba has loaded. The choice never depends on what is
# cached, so that a config always gives the same numbers.
PLAIN_STEPS = 4000


def solve(system: System, end: float, output_step: float | None, options: Options) -> Rows:
    """Run a system's variants to `end`."""
    if system.case.settings.scheme == "adaptive":
        return solve_at(system, row_times(end, output_step or default_step(end)), options)
    h = system.case.settings.h or end
    keep = kept_steps(h, end, output_step)
    before, after = multiples(h, keep[-1] - np.array([1, 0]))
    if after <= end * (1 + 1e-12):
        return run_steps(system, keep, options)
    # t_end lies within the last step, whose start is needed whether or not it is a row.
    hidden = keep[-2] < keep[-1] - 1
    rows = run_steps(system, np.insert(keep, -1, keep[-1] - 1) if hidden else keep, options)
    t, values, reports = rows.t, rows.values, rows.reports
    low, high = values[:, -2:-1], values[:, -1:]
    ending = low + (end - before) / (after - before) * (high - low)
    if hidden:
        values[:, -2] = values[:, -1]
        t, values = np.delete(t, -2), values[:, :-1]
        reports["rows"] -= reports["rows"] >= len(keep)
    return Rows(system, t, values, reports, Rows(system, np.array([end]), ending, reports))


def run_steps(system: System, keep: Array, options: Options) -> Rows:
    """Run a fixed-step scheme, keeping the given steps."""
    h = system.case.settings.h or 0.0
    if options.engine == "numpy" or (options.engine == "auto" and keep[-1] <= PLAIN_STEPS):
        rows = plain.run_plain(system, h, keep, options.progress)
    else:
        from tbsim.solvers.fixed import compiled

        rows = compiled.run_compiled(system, h, keep, options)
    check_rows(rows)  # A fixed step can pass a singularity without a sign of it.
    return rows


def solve_at(system: System, times: Array, options: Options) -> Rows:
    """Rows at the given increasing times; between fixed steps they are interpolated linearly."""
    settings = system.case.settings
    if settings.scheme == "adaptive":
        from tbsim.solvers.adaptive import driver

        return driver.integrate(system, np.ascontiguousarray(times, dtype=float), options)
    h = settings.h or 0.0
    position = np.round(times / h, 6)
    before, after = (side(position).astype(np.int64) for side in (np.floor, np.ceil))
    keep = np.union1d(before, after)
    rows = run_steps(
        system, keep, options if options.engine == "numpy" else replace(options, engine="compiled")
    )
    low, high = (rows.values[:, np.searchsorted(keep, side)] for side in (before, after))
    share = np.where(after > before, (times - multiples(h, before)) / h, 0.0)
    return Rows(system, times, low + share[:, None] * (high - low), rows.reports)


def options_like(solution: BaseSolution, progress: Progress = no_progress) -> Options:
    """For solving its case again. A run that did not wait for the compiler should not do so now."""
    return Options(
        engine="numpy" if solution.steps <= PLAIN_STEPS else "compiled", progress=progress
    )


def rows_at(solution: BaseSolution, times: Array) -> Rows:
    """A solution at increasing times. Unless it has every step, it is solved again."""
    own, settings = rows_of(solution), case_of(solution).settings
    if settings.scheme == "adaptive":  # Its steps depend on where it stops.
        rows = solve_at(own.system, np.union1d(times, settings.t_end or 0.0), Options())
        return rows.part(slice(len(times)))
    if len(own.t) <= solution.steps:
        return solve_at(own.system, times, options_like(solution))
    values = np.column_stack([np.interp(times, own.t, column) for column in own.values[0].T])
    return Rows(own.system, times, values[None], own.reports)


def run_case(case: Case, engine: Engine = "auto", progress: Progress = no_progress) -> BaseSolution:
    """Solve a case that `run_faults` has passed."""
    end, output_step = case.settings.t_end or 0.0, case.settings.output_step
    return BaseSolution(
        solve(build_system(case), end, output_step, Options(engine=engine, progress=progress))
    )


def simulate(
    experiment: Experiment, *, engine: Engine = "auto", progress: Progress = no_progress
) -> dict[str, BaseSolution]:
    """Run each case."""
    if engine not in ("auto", "numpy", "compiled"):
        raise refuse(
            "engine", f"there is no engine {engine!r}.", 'Use "auto", "numpy" or "compiled".'
        )
    cases = experiment.cases
    raise_any(run_faults(cases))
    return {
        case.name: run_case(case, engine, part_of(progress, index, len(cases)))
        for index, case in enumerate(cases)
    }
