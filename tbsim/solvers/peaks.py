"""The greatest value of a column, and its time, wherever it lies between the rows.

A run's steps do not depend on its rows. So it is solved on a grid, which is made finer wherever
the state moves fast, and then again on finer grids round the highest local maxima.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from tbsim.arrays import Array, Progress, no_progress
from tbsim.config.case import Case
from tbsim.formulas.operations import CONSTANTS
from tbsim.formulas.tree import Tree, names_in, walk
from tbsim.model.names import CLOCK
from tbsim.solvers.options import Options
from tbsim.solvers.readout import Readout
from tbsim.solvers.rows import DONE, Rows
from tbsim.solvers.simulate import options_like, solve_at
from tbsim.solvers.solution import BaseSolution, rows_of
from tbsim.system.building import build_system
from tbsim.system.grid import multiples, steps_to
from tbsim.system.system import System

_GRID, _OWN_GRID, _ALL_STEPS = 1000, 500, 4000
_MOST_CANDIDATES, _MOST_ROUNDS = 100, 8
_LARGEST_MOVE = 0.05
"""Between two rows, as a share of a compartment's range. A whole outbreak can hide in more."""
_REFINEMENTS, _MOST_SPLIT, _PARTS = 4, 1000, 16
_RESOLVED = 1e-6
"""A top is resolved when its neighbours are within this share of it."""
_RUNS_AT_ONCE, _VALUES_AT_ONCE = 16, 4_000_000


class Peaks(NamedTuple):
    """[run, name]; NaN for a run that does not finish."""

    values: Array
    times: Array


def _timed_parts(case: Case) -> list[Tree]:
    """The parts of the outputs' formulas that only the time moves."""
    known = {*case.settings.parameters, *CLOCK, *CONSTANTS}
    parts = dict.fromkeys(node for tree in case.model.formulas.values() for node in walk(tree))
    return [p for p in parts if {*CLOCK} & (names := {*names_in(p)}) and names <= known]


@lru_cache(maxsize=8)
def _clock_of_outputs(case: Case) -> System:
    """A system that integrates those parts, and so can find their switches."""
    model, own = case.model, {f"peaks.{n}": part for n, part in enumerate(_timed_parts(case))}
    return build_system(
        replace(case, model=replace(model, integrands=model.integrands | own)) if own else case
    )


@dataclass(frozen=True, eq=False)
class _Search:
    system: System
    names: Sequence[str]
    options: Options

    @property
    def h(self) -> float | None:
        settings = self.system.case.settings
        return None if settings.scheme == "adaptive" else settings.h

    @property
    def is_timed(self) -> bool:
        """Whether the time itself moves a rate or an output."""
        return self.system.is_forced or bool(_timed_parts(self.system.case))

    def snapped(self, times: Array) -> Array:
        """A fixed-step solution has its extremes at its steps."""
        return multiples(self.h, np.round(times / self.h)) if self.h else times

    def grid(self, steps: int) -> Array:
        """Even, and denser at the start and beside each switch."""
        end = self.system.case.settings.t_end or 0.0
        if self.h and (count := steps_to(end, self.h)) <= _ALL_STEPS:
            return multiples(self.h, np.arange(count + 1))
        end = float(multiples(self.h, np.array(count))) if self.h else end
        runs = range(len(self.system.registers)) if self.system.is_forced else ()
        switches = [self.system.select(slice(r, r + 1)).switches(end).times for r in runs]
        switches.append(_clock_of_outputs(self.system.case).switches(end).times)
        beside = np.outer(np.concatenate([[], *switches]), [1 - 1e-9, 1, 1 + 1e-9]).ravel()
        even = np.linspace(0, end, (_GRID if self.h else int(np.clip(8 * steps, _GRID, 1e5))) + 1)
        times = np.concatenate([even, end * np.geomspace(1e-9, 1e-2, 60), beside[beside < end]])
        return np.unique(self.snapped(times))

    def refined(self, rows: Rows) -> Rows:
        """With more rows wherever a compartment moves far between two of them."""
        for _ in range(_REFINEMENTS):
            t, y = rows.t, rows.y
            ranges = np.ptp(y, axis=1) + 1e-3 * np.abs(y).max(axis=1) + 1e-300
            moves = np.nan_to_num(np.abs(np.diff(y, axis=1)) / ranges[:, None]).max(axis=(0, 2))
            moves *= np.diff(t) > max(1.5 * (self.h or 0), 1e-8 * t[-1])
            cells = np.flatnonzero(moves > _LARGEST_MOVE)
            if not len(cells):
                break
            cells = cells[np.argsort(-moves[cells])[:_MOST_SPLIT]]
            more = np.linspace(t[cells], t[cells + 1], _PARTS + 1)[1:-1]
            rows = solve_at(self.system, np.union1d(t, self.snapped(more)), self.options)
        return rows

    def columns(self, rows: Rows) -> Array:
        """[run, name, row], with what is undefined as the lowest."""
        size = max(_VALUES_AT_ONCE // 100 // len(rows.reports), 1)
        parts = (Readout(rows.part(slice(n, n + size))) for n in range(0, len(rows.t), size))
        found = [np.stack([readout[name] for name in self.names], 1) for readout in parts]
        values = np.concatenate(found, axis=-1)
        return np.where(np.isnan(values), -np.inf, values)

    def at(self, times: Array, end: float) -> Array:
        """Each run's and name's values at its own times, which are [run, name, ...]."""
        # The adaptive solver's steps depend on where it stops.
        shared = np.unique(times if self.h else np.append(times, end))
        values = self.columns(solve_at(self.system, shared, self.options))
        index = np.searchsorted(shared, times.reshape(*times.shape[:2], -1))
        return np.take_along_axis(values, index, -1).reshape(times.shape)


def _around(times: Array, values: Array, index: Array) -> tuple[Array, Array]:
    """[..., 3]: the times and the values before, at and after each index of the last axis."""
    three = np.clip(index[..., None] + [-1, 0, 1], 0, values.shape[-1] - 1)
    flat = three.reshape(*values.shape[:-1], -1)
    t, y = (np.take_along_axis(x, flat, -1) for x in np.broadcast_arrays(times, values))
    return t.reshape(three.shape), y.reshape(three.shape)


def _vertex(t: Array, y: Array) -> tuple[Array, Array]:
    """The top of the parabola through three points, or the middle one if they have none."""
    left, right = np.moveaxis(np.diff(y) / np.diff(t), -1, 0)
    bend = (right - left) / (t[..., 2] - t[..., 0])
    shift = -(left + bend * (t[..., 1] - t[..., 0])) / (2 * bend)
    sound = np.isfinite(shift + bend) & (bend < 0)
    return t[..., 1] + np.where(sound, shift, 0), y[..., 1] - np.where(sound, bend * shift**2, 0)


def _zoomed(search: _Search, t: Array, y: Array, end: float) -> tuple[Array, Array]:
    """The top within each bracket of three points."""
    brackets = len(t) * len(search.names) * len(np.unique(t[..., 1]))
    points = 256 if len(t) == 1 and 512 * brackets < _VALUES_AT_ONCE else 16
    rose = np.ones(t.shape[:-1], bool)
    for turn in range(_MOST_ROUNDS):
        gaps, steep = np.diff(t), np.ptp(y, axis=-1) > _RESOLVED * np.abs(y[..., 1])
        unresolved = (points**turn < 256) | (steep & rose & (gaps > 0).all(-1))
        if not (unresolved & (gaps.max(-1) > 1.5 * (search.h or 0))).any():
            break
        sides = (np.linspace(t[..., n], t[..., n + 1], points + 1, axis=-1) for n in (0, 1))
        times = search.snapped(np.concatenate([next(sides)[..., :-1], next(sides)], axis=-1))
        values, before = search.at(times, end), y[..., 1]
        best = values.argmax(-1)[..., None]
        # Times can repeat, and a repeat of the best one is not its neighbour.
        after = (times <= np.take_along_axis(times, best, -1)).sum(-1, keepdims=True)
        three = np.concatenate([best - 1, best, after], axis=-1).clip(0, 2 * points)
        t, y = (np.take_along_axis(x, three, -1) for x in (times, values))
        rose = y[..., 1] > before
    time, value = _vertex(t, y)
    # A parabola suits only a smooth top, which it raises by next to nothing.
    smooth = value - y[..., 1] <= _RESOLVED * np.abs(value)
    smooth &= np.diff(t).min(-1) > 1.5 * (search.h or 0)
    return np.where(smooth, time, t[..., 1]), np.where(smooth, value, y[..., 1])


def _candidates(values: Array, noise: Array) -> Array:
    """[run, name, candidate]: the rows of the highest top, and of those that could pass it.

    A true top is above the grid's by less than the grid's is above its neighbours.
    """
    padded = np.pad(values, [(0, 0), (0, 0), (1, 1)], "edge")
    before, after, best = padded[..., :-2], padded[..., 2:], values.argmax(-1)[..., None]
    reach = 2 * values - np.minimum(before, after)
    hopeful = (values >= np.maximum(before, after)) & (reach > (values.max(-1) + noise)[..., None])
    np.put_along_axis(hopeful, best, True, -1)
    count = min(int(hopeful.sum(-1).max()), _MOST_CANDIDATES)
    index = np.argpartition(np.where(hopeful, -values, np.inf), count - 1, axis=-1)[..., :count]
    return np.where(np.take_along_axis(hopeful, index, -1), index, best)


@np.errstate(all="ignore")
def _peaks(search: _Search, rows: Rows) -> Peaks:
    values, end = search.columns(rows), float(rows.t[-1])
    best, error = values.max(-1), 1e-11 if search.h else search.system.case.settings.rtol
    t, y = _around(rows.t, values, index := _candidates(values, error * np.abs(best)))
    if search.h and len(rows.t) > 2:  # Long runs are dear, so a plain rise to the end is trusted.
        top = _vertex(*_around(rows.t, values, np.full_like(index, len(rows.t) - 2)))[0]
        rises = (t[..., 1] == end) & ~((rows.t[-2] < top) & (top < end))
        t, y = np.where(rises[..., None], 0.0, t), np.where(rises[..., None], -np.inf, y)
    times, found = _zoomed(search, t, y, end)
    time = np.take_along_axis(times, found.argmax(-1)[..., None], -1)[..., 0]
    peak = np.maximum(found.max(-1), best)
    # On a plateau, the time of the greatest value would be the solver's noise.
    for row in (-1, 0):
        level = values[..., row] >= peak - error * np.abs(peak)
        time = np.where(level, rows.t[row], time)
    known = (rows.reports["outcome"] == DONE)[:, None] & np.isfinite(peak)
    return Peaks(np.where(known, peak, np.nan), np.where(known, time, np.nan))


def _find_peaks(rows: Rows, names: Sequence[str], options: Options) -> Peaks:
    """For the runs behind some rows. A column that only rises has its peak at the end."""
    found = []
    for start in range(0, len(rows.reports), _RUNS_AT_ONCE):
        own = rows.select(slice(start, start + _RUNS_AT_ONCE))
        search, steps = _Search(own.system, names, options), int(own.reports["steps"].max())
        if not search.h or len(own.t) <= steps:
            # Even rows can step over a pulse, or meet a season always at the same phase.
            enough = search.h and steps > _ALL_STEPS and len(own.t) > _OWN_GRID
            if not enough or search.is_timed:
                own = solve_at(own.system, search.grid(steps), options)
            own = search.refined(own)
        found.append(_peaks(search, own))
    return Peaks(*map(np.vstack, zip(*found, strict=True)))


def peak_outputs(rows: Rows, names: Sequence[str], options: Options) -> list[Array]:
    """Each run's value of outputs such as peak_I and peak_time_I."""
    meanings = [rows.system.case.model.peaks[name] for name in names]
    if not (columns := list(dict.fromkeys(column for column, _ in meanings))):
        return []
    found = _find_peaks(rows, columns, options)
    return [found[is_time][:, columns.index(column)] for column, is_time in meanings]


def peaks_of(
    solution: BaseSolution, columns: Sequence[str], progress: Progress = no_progress
) -> Peaks:
    """[column], for one run."""
    if solution.status not in ("ok", "negative"):
        return Peaks(*np.full((2, len(columns)), np.nan))
    values, times = _find_peaks(rows_of(solution), columns, options_like(solution, progress))
    return Peaks(values[0], times[0])
