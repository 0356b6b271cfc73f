"""Where a bounded kernel's equation is singular: the instant part times a growth rate reaches 1.

Past that point a run still gives numbers, but in them an outbreak fades.
"""

from typing import Any

import numpy as np

from tbsim.arrays import Array
from tbsim.solvers.rows import RUNNING, SINGULAR, Rows
from tbsim.solvers.start import Start, instant_jacobian
from tbsim.system.system import System

_MOST_ENTRIES = 2_000_000
_ALL_BUT = 0.97
"""A run whose steps gave out this close to the singularity has reached it."""


def _matrices(system: System, times: Array, y: Array, lagged: Array | None = None) -> Array:
    found = system.rhs(times).at(y, lagged)
    return np.nan_to_num(instant_jacobian(system, found), posinf=0, neginf=0)


def _reach(matrices: Array) -> Array:
    return np.linalg.eigvals(matrices).real.max(axis=-1)  # type: ignore[no-any-return]


def _mark(reports: Array, runs: Any, times: Array | float, reach: Array) -> None:
    reports["outcome"][runs], reports["time"][runs], reports["value"][runs] = SINGULAR, times, reach


@np.errstate(all="ignore")
def check_start(rows: Rows, start: Start) -> None:
    """Stop the runs that are singular at their initial values, or cannot jump from there."""
    system = rows.system
    if system.instants.any():
        lagged = system.history([0.0]) if system.delays.any() else None
        reach = _reach(_matrices(system, np.zeros(1), system.initial[:, None], lagged))[:, 0]
        singular = (reach >= 1) | np.isnan(start.y).any(axis=1)
        runs = np.flatnonzero(singular & (rows.reports["outcome"] == RUNNING))
        _mark(rows.reports, runs, 0.0, reach[runs])


@np.errstate(all="ignore")
def check_stall(system: System, reports: Array, y: Array) -> None:
    """Blame the singularity if the steps of a single run gave out there."""
    if system.instants.any():
        reach = _reach(_matrices(system, reports["time"], y[None, None]))[:, 0]
        runs = np.flatnonzero(reach >= _ALL_BUT)
        _mark(reports, runs, reports["time"][runs], np.fmax(reach[runs], 1.0))


@np.errstate(all="ignore")
def check_rows(rows: Rows, most: int) -> None:
    """End each run at the first singular row among at most `most`."""
    if not rows.system.instants.any():
        return
    chosen = np.unique(np.linspace(0, len(rows.t) - 1, min(most, len(rows.t))).round().astype(int))
    size = rows.system.case.model.size
    block = max(_MOST_ENTRIES // (len(chosen) * size**2), 1)
    for first in range(0, len(rows.reports), block):
        own = slice(first, first + block)
        part = Rows(rows.system.select(own), rows.t, rows.values[own], rows.reports[own]).part(
            chosen
        )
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
