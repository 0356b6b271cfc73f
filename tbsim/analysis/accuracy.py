"""How far a fixed-step run is from the model."""

from typing import Any

import numpy as np

from tbsim.arrays import Array, Progress, no_progress
from tbsim.config.case import Case
from tbsim.solvers.rows import DONE, Rows
from tbsim.solvers.simulate import solve_at
from tbsim.solvers.solution import Solution, case_of, message_of
from tbsim.system.system import build_system

_MOST_ROWS = 20_000


def exact_rows(case: Case, times: Array, progress: Progress = no_progress) -> Rows:
    """The Caputo model by the adaptive solver, with the clock held at t_end beyond it."""
    exact = case.replace(scheme="adaptive", definition="caputo", rtol=1e-10, atol=None)
    return solve_at(build_system(exact, hold=case.settings.t_end), times, progress)


def errors(y: Array, reference: Array, whole: Array) -> Array:
    """[row, compartment]: each difference as a share of that compartment's peak in `whole`."""
    peaks = np.fmax.reduce(np.abs(whole), axis=0)
    return np.abs(y - reference) / (peaks + 1e-9 * peaks.sum())  # type: ignore[no-any-return]


def check_error(solution: Solution, *, progress: Progress = no_progress) -> dict[str, Any]:
    """A fixed-step solution's largest error against `adaptive`, and what that means for h."""
    case, count = case_of(solution), len(solution.t)
    result: dict[str, Any] = dict.fromkeys(("error", "t", "compartment"))
    if case.settings.scheme == "adaptive":
        return result | {"advice": "The scheme adaptive controls its own error."}
    if solution.status in ("diverged", "failed"):
        return result | {"advice": "The run stopped early. Lower h, or use scheme: adaptive."}
    # The first rows too: below order 1, the error is largest just after the start.
    rows = np.union1d(np.linspace(0, count - 1, _MOST_ROWS).astype(int), np.arange(min(count, 100)))
    reference = exact_rows(case, solution.t[rows], progress)
    if reference.reports[0]["outcome"] != DONE:
        return result | {"advice": f"The adaptive run stopped. {message_of(reference, 0)}"}
    error = errors(solution.y[rows], reference.y[0], reference.y[0])
    row, column = np.unravel_index(error.argmax(), error.shape)
    if case.drifts:
        advice = "A smaller h will not remove it: this scheme does not converge to the model."
    elif not case.is_caputo:
        advice = "A smaller h will not remove it: the model's derivative is Caputo's."
    elif error.max() < 0.01:
        advice = "h is small enough for a plot."
    else:
        advice = "h is too large for 1%. Lower it, or use scheme: adaptive."
    return {
        "error": float(error.max()),
        "t": float(solution.t[rows[row]]),
        "compartment": solution.compartments[column],
        "advice": advice,
    }
