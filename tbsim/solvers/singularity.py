"""Where a bounded kernel's equation is singular: the instant part times a growth rate reaches 1.

Past that point a run still gives numbers, but in them an outbreak fades.
"""

from typing import Any

import numpy as np

from tbsim.arrays import Array
from tbsim.solvers.rows import DIVERGED, OUT_OF_RANGE, SINGULAR, STEP_TOO_SMALL, Rows
from tbsim.solvers.start import instant_jacobian
from tbsim.system.system import System

_MOST_ROWS = 4_000
_MOST_ENTRIES = 2_000_000
_ALL_BUT = 0.97
"""A run whose steps gave out this close to the singularity has reached it."""


def _matrices(system: System, times: Array, y: Array, lagged: Array | None = None) -> Array:
    found = system.rhs(times).at(y, lagged)
    return np.nan_to_num(instant_jacobian(system, found), posinf=0, neginf=0)


def _reach(matrices: Array) -> Array:
    """The instant part times the fastest growth rate."""
    return np.linalg.eigvals(matrices).real.max(axis=-1)  # type: ignore[no-any-return]


def _mark(reports: Array, runs: Any, times: Array | float, reach: Array) -> None:
    reports["outcome"][runs], reports["time"][runs], reports["value"][runs] = SINGULAR, times, reach


@np.errstate(all="ignore")
def check_start(rows: Rows, y: Array) -> None:
    """Stop the runs that are singular at their initial values, or have no `y` to jump to."""
    system = rows.system
    if system.instants.any():
        lagged = system.history([0.0]) if system.delays.any() else None
        reach = _reach(_matrices(system, np.zeros(1), system.initial[:, None], lagged))[:, 0]
        singular = (reach >= 1) | np.isnan(y).any(axis=1)
        runs = np.flatnonzero(singular & (rows.reports["outcome"] != OUT_OF_RANGE))
        _mark(rows.reports, runs, 0.0, reach[runs])


@np.errstate(all="ignore")
def check_rows(rows: Rows) -> None:
    """End each run at its first singular row."""
    if not rows.system.instants.any():
        return
    chosen = np.unique(
        np.linspace(0, len(rows.t) - 1, min(_MOST_ROWS, len(rows.t))).round().astype(int)
    )
    size = rows.system.case.model.size
    block = max(_MOST_ENTRIES // (len(chosen) * size**2), 1)
    for first in range(0, len(rows.reports), block):
        part = rows.select(slice(first, first + block)).part(chosen)
        matrices = _matrices(part.system, part.t, part.y, part.lagged)
        # Eigenvalues are costly, so they are taken only around the least determinant.
        least = np.linalg.det(np.eye(size) - matrices).argmin(axis=1)[:, None]
        near = np.minimum(least + np.arange(2), len(chosen) - 1)
        suspects = np.take_along_axis(matrices, near[..., None, None], axis=1)
        for run in np.flatnonzero((_reach(suspects) >= 1).any(axis=1)):
            reach = _reach(matrices[run])
            row = (reach >= 1).argmax()
            _mark(part.reports, run, part.t[row], reach[row])
            part.reports["rows"][run] = max(chosen[row - 1] + 1 if row else 0, rows.t[0] == 0)
            rows.values[first + run, part.reports["rows"][run] :] = np.nan


@np.errstate(all="ignore")
def check_suspects(rows: Rows, last: Array) -> None:
    """Check the runs that a solver has marked, and those that gave out at their `last` states."""
    if not rows.system.instants.any():
        return
    stalled = np.isin(rows.reports["outcome"], (STEP_TOO_SMALL, DIVERGED))
    for run in np.flatnonzero(stalled | (rows.reports["suspect"] > 0)):
        one = rows.select(slice(run, run + 1))
        time, y = one.reports["time"].copy(), last[None, None, run, : one.y.shape[-1]]
        if stalled[run] and (reach := _reach(_matrices(one.system, time, y)).item()) >= _ALL_BUT:
            _mark(one.reports, 0, time[0], np.fmax(reach, 1.0))
        check_rows(one)
        check_start(one, y[0])
        if one.reports["outcome"][0] == SINGULAR and one.reports["time"][0] == 0:
            one.reports["rows"] = kept = int(rows.t[0] == 0)
            one.values[0, kept:] = np.nan
