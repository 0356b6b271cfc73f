"""How far a run is from the model."""

from typing import Any

import numpy as np

from tbsim.arrays import Array, Progress, no_progress
from tbsim.config.case import Case
from tbsim.solvers.options import Options
from tbsim.solvers.rows import DONE, Rows
from tbsim.solvers.simulate import options_like, run_steps, solve_at
from tbsim.solvers.solution import BaseSolution, case_of, message_of, rows_of
from tbsim.system.building import build_system

_MOST_ROWS = 20_000
_ESTIMATE_ROWS = 2_000
_TOLERATED = 0.05
_FEW_STEPS = 50
_SMALLER_STEP = "Use a smaller h, or `scheme: adaptive`."


def exact_rows(case: Case, times: Array, progress: Progress = no_progress) -> Rows:
    """The model by the adaptive solver, with the clock held at t_end beyond it."""
    definition = "caputo" if case.definition == "grunwald-letnikov" else case.definition
    own = case.settings
    rtol = float(np.clip(own.rtol / 1000, 1e-13, 1e-10)) if own.scheme == "adaptive" else 1e-10
    exact = case.replace(scheme="adaptive", definition=definition, rtol=rtol, atol=None)
    return solve_at(
        build_system(exact, hold=case.settings.t_end), times, Options(progress=progress)
    )


def errors(y: Array, reference: Array, whole: Array) -> Array:
    """[row, compartment]: each difference as a share of that compartment's peak in `whole`."""
    peaks = np.fmax.reduce(np.abs(whole), axis=0)
    return np.abs(y - reference) / (peaks + 1e-9 * peaks.sum())  # type: ignore[no-any-return]


def _advice(case: Case, error: float) -> str:
    if case.settings.scheme == "adaptive":
        remedy = " Set a smaller rtol to reduce it." * (error >= 0.01)
        return f"The scheme adaptive controls its own error.{remedy}"
    if case.drifts:
        return (
            "A smaller h will not remove this error, since this scheme does not converge to the "
            "model. Use `scheme: nsfd` or `scheme: adaptive`."
        )
    if case.forgets_start:
        return (
            "A smaller h will not remove this error, since the run uses the grunwald-letnikov "
            "derivative and is compared with Caputo's."
        )
    if error < 0.01:
        return "h is small enough for a plot."
    return f"h is too large to keep the error below 1%. {_SMALLER_STEP}"


def check_error(solution: BaseSolution, *, progress: Progress = no_progress) -> dict[str, Any]:
    """A solution's largest error against `adaptive` at a tight tolerance, and what it means."""
    case, count = case_of(solution), len(solution.t)
    result: dict[str, Any] = dict.fromkeys(("error", "t", "compartment"))
    if solution.status in ("diverged", "failed"):
        remedy = f" {_SMALLER_STEP}" * (case.settings.scheme != "adaptive")
        return result | {"advice": f"The run stopped early.{remedy}"}
    # The first rows too: below order 1, the error is largest just after the start.
    rows = np.union1d(np.linspace(0, count - 1, _MOST_ROWS).astype(int), np.arange(min(count, 100)))
    reference = exact_rows(case, solution.t[rows], progress)
    if reference.reports[0]["outcome"] != DONE:
        cause = "The error is unknown, since the adaptive run that measures it stopped."
        return result | {"advice": f"{cause} {message_of(reference, 0)}"}
    error = errors(solution.y[rows], reference.y[0], reference.y[0])
    row, column = np.unravel_index(error.argmax(), error.shape)
    return {
        "error": float(error.max()),
        "t": float(solution.t[rows[row]]),
        "compartment": solution.compartments[column],
        "advice": _advice(case, float(error.max())),
    }


def _against_step(solution: BaseSolution, factor: float, progress: Progress) -> dict[str, Any]:
    """The error of a first-order scheme, from its difference to a run at `factor` times h."""
    case, own = case_of(solution), rows_of(solution)
    h, model = case.settings.h or 0.0, case.model
    rows = np.union1d(np.linspace(0, len(own.t) - 1, _ESTIMATE_ROWS).astype(int), np.arange(2))
    position = np.round(own.t[rows] / h) / factor
    sides = np.floor(position).astype(np.int64), np.ceil(position).astype(np.int64)
    keep = np.union1d(*sides)
    system = build_system(case.replace(h=factor * h), hold=case.settings.t_end)
    other = run_steps(system, keep, options_like(solution, progress))
    names = [*model.compartments, *(f"cumulative_{name}" for name in model.cumulative)]
    mine = own.values[0, rows, : len(names)]
    theirs = sum(other.values[0, np.searchsorted(keep, side), : len(names)] for side in sides) / 2
    limit = mine + (mine - theirs) / (factor - 1)
    error = errors(mine, limit, np.vstack([mine, theirs]))
    error[np.isnan(error)] = np.inf
    row, column = np.unravel_index(error.argmax(), error.shape)
    return {
        "error": float(error.max()),
        "column": names[column],
        "t": float(own.t[rows[row]]),
        "second_h": factor * h,
    }


@np.errstate(all="ignore")
def estimate_error(
    solution: BaseSolution, progress: Progress = no_progress
) -> dict[str, Any] | None:
    """A finished fixed-step run's largest error as a share of a peak, from a second run.

    A run at 2h is cheap, but can be unstable or step over a pulse where the run at h is right. So
    only a run at h/2 may say that the error is large.
    """
    if case_of(solution).settings.scheme == "adaptive" or solution.status not in ("ok", "negative"):
        return None
    if solution.steps >= _FEW_STEPS:
        found = _against_step(solution, 2.0, progress)
        if found["error"] < _TOLERATED / 5:
            return found
    return _against_step(solution, 0.5, progress)


def error_warning(case: Case, estimate: dict[str, Any] | None) -> str:
    """What to tell the user of an estimate; empty if the error is small."""
    if estimate is None or estimate["error"] <= _TOLERATED:
        return ""
    step = f"The step h = {case.settings.h:g}"
    remedy = _SMALLER_STEP
    if case.drifts or case.forgets_start:
        remedy = (
            "This scheme or derivative adds an error of its own, so compare the result with a run "
            "under `scheme: adaptive`."
        )
    if not np.isfinite(estimate["error"]):
        return (
            f"{step} gives a result, but a run with half that step fails, so do not trust the "
            "result. Try `scheme: adaptive`."
        )
    return (
        f"{step} causes an error of about {estimate['error']:.0%} of the peak of "
        f"{estimate['column']}, at {case.when(estimate['t'])}. {remedy}"
    )
