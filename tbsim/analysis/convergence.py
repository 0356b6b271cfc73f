"""Convergence tables over steps and schemes."""

import time
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from tbsim.analysis.accuracy import errors, exact_rows
from tbsim.analysis.notes import derivative_notes
from tbsim.arrays import Array, Progress, no_progress, part_of
from tbsim.config.case import Case
from tbsim.errors import raise_any, refuse
from tbsim.experiment.loading import Experiment
from tbsim.solvers.options import Options
from tbsim.solvers.rows import DONE
from tbsim.solvers.simulate import run_steps, solve_at
from tbsim.system.building import build_system
from tbsim.system.grid import multiples, step_faults, steps_to

VERDICT_STEPS = 200
NEAR = 0.1
"""A run ends near the model if no compartment is off by this share of the population."""
_ERROR_ROWS = 2001
_REFINEMENT = 16
_MOST_REFINED_STEPS = 1e8


def _steps(case: Case) -> tuple[Array, Array]:
    """The steps at which the error is taken, and the two on which the verdict rests."""
    last = steps_to(case.settings.t_end or 0.0, case.settings.h or 0.0)
    spread = np.unique(np.linspace(0, last, _ERROR_ROWS).round().astype(np.int64))
    return spread, max(last, VERDICT_STEPS) + np.array([-1, 0])


def _reference(case: Case, times: Array, refined_h: float, progress: Progress) -> tuple[str, Array]:
    """Where the model is at the given times; NaN from where it has no solution."""
    if not case.forgets_start:
        rows = exact_rows(case, times, progress)
        if rows.reports[0]["outcome"] == DONE:
            return "adaptive", rows.y[0]
    h = max(refined_h, times[-1] / _MOST_REFINED_STEPS)
    refined = case.replace(scheme="nsfd", h=h, definition=case.definition)
    system = build_system(refined, hold=case.settings.t_end)
    return f"nsfd at h = {h:.3g}", solve_at(system, times, Options(progress=progress)).y[0]


def _row(case: Case, name: str, times: Array, model: Array, progress: Progress) -> dict[str, Any]:
    h, (spread, last) = case.settings.h or 0.0, _steps(case)
    system, keep = build_system(case, hold=case.settings.t_end), np.union1d(spread, last)
    run_steps(system, np.arange(2), Options(engine="compiled"))  # So that loading is not timed.
    started = time.perf_counter()
    rows = run_steps(system, keep, Options(engine="compiled", progress=progress))
    seconds = time.perf_counter() - started
    y, ending = (rows.y[0, np.searchsorted(keep, steps)] for steps in (spread, last))
    reference = model[np.searchsorted(times, multiples(h, spread))]
    goal = model[np.minimum(np.searchsorted(times, multiples(h, last)), len(times) - 1)]
    if last[-1] > spread[-1] and np.isfinite(ending).all():
        goal = _reference(case, multiples(h, last), h / 500, progress)[1]
    with np.errstate(invalid="ignore"):
        error = errors(y, reference, model).max(axis=1)
        gap = np.abs(ending - goal).max() / np.abs(np.vstack([y[0], goal])).sum(axis=1).max()
    return {
        "case": case.name,
        "scheme": case.settings.scheme,
        "h": h,
        "verdict": "convergent" if gap <= NEAR else "divergent",
        "minimum": float(rows.reports[0]["minimum"]),
        "error": float(error[1:].mean()),
        "order": np.nan,
        "largest_error": float(error.max()),
        "end_gap": float(gap),
        "seconds": seconds,
        "reference": name,
        "negative": bool(rows.reports[0]["negative_compartment"] >= 0),
    }


def _scheme_rows(runs: Sequence[Case], progress: Progress) -> list[dict[str, Any]]:
    """The rows of one case and scheme, whose runs come in order of h."""
    needed = [np.linspace(0, runs[0].settings.t_end or 0.0, _ERROR_ROWS)]  # For the peaks.
    for run in runs:
        spread = _steps(run)[0]
        needed.append(multiples(run.settings.h or 0.0, np.append(spread, spread[-1] - 1)))
    times, parts = np.unique(np.concatenate(needed)), len(runs) + 1
    finest = min(runs[0].settings.h or 0.0, times[-1] / 1000) / _REFINEMENT
    name, model = _reference(runs[0], times, finest, part_of(progress, 0, parts))
    rows = [
        _row(run, name, times, model, part_of(progress, index, parts))
        for index, run in enumerate(runs, 1)
    ]
    for fine, coarse in pairwise(rows):
        if fine["error"] > 0 and coarse["error"] > 0 and coarse["end_gap"] < 1:
            ratio = np.log(coarse["error"] / fine["error"]) / np.log(coarse["h"] / fine["h"])
            fine["order"] = float(ratio)
    return rows


def plan(experiment: Experiment) -> list[list[Case]]:
    """The checked runs of each case and scheme."""
    settings, groups = experiment.config.sweep, []
    for case in experiment.cases:
        h, scheme = case.settings.h, case.settings.scheme
        steps = sorted(set(settings.h or [h / 2**k for k in range(4) if h]))
        if not steps:
            remedy = "Add `sweep: {h: [0.01, 0.1, 1]}` to the config."
            raise refuse(
                experiment.place("sweep"), "the config gives no step sizes to compare.", remedy
            )
        for name in dict.fromkeys(settings.schemes or ["nsfd" if scheme == "adaptive" else scheme]):
            groups.append([experiment.swept(case, name, step) for step in steps])
    raise_any(fault for group in groups for run in group for fault in step_faults(run))
    return groups


def sweep(experiment: Experiment, *, progress: Progress = no_progress) -> list[dict[str, Any]]:
    """A row for each case, scheme and step of the config's `sweep` section."""
    groups = plan(experiment)
    return [
        row
        for index, runs in enumerate(groups)
        for row in _scheme_rows(runs, part_of(progress, index, len(groups)))
    ]


def findings(experiment: Experiment, rows: Sequence[dict[str, Any]]) -> list[str]:
    """What a reader of the table should not miss."""
    notes = [
        '"Convergent" says only that a run ends near the model. It can still be far off on the way '
        "there: the column `error` says how far."
    ]
    for key, listed in (("h", "h"), ("scheme", "schemes")):
        if experiment.place(key).override and getattr(experiment.config.sweep, listed):
            notes.append(
                f"Your override of {key} is ignored, since the sweep takes its values from "
                f"sweep.{listed}. Override that list instead."
            )
    drifting = {case.name for case in experiment.cases if case.model.published_scheme_drifts}
    if any(row["scheme"] == "nsfd-published" and row["case"] in drifting for row in rows):
        notes.append(
            "nsfd-published reaches the model's equilibrium, but its error does not fall to 0 as h "
            "does. The error of nsfd does."
        )
    if any(row["reference"] != "adaptive" for row in rows):
        notes.append(
            "Some errors are measured against nsfd with a much smaller step, since the scheme "
            "adaptive cannot solve a grunwald-letnikov model or one whose solution blows up. The "
            "column `reference` says which. Under grunwald-letnikov the effect of the initial "
            "values shrinks only as h^(1 - alpha), so the order of convergence stays below 1."
        )
    return notes + derivative_notes(experiment.cases, totals=False)
