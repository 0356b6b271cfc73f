"""Weighted least squares of a case's settings within bounds."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.optimize import least_squares

from tbsim.arrays import Array, Progress, no_progress
from tbsim.config.case import Case, Setting
from tbsim.config.study_schema import Estimate
from tbsim.solvers.options import Options
from tbsim.solvers.readout import Readout
from tbsim.solvers.rows import DONE
from tbsim.solvers.simulate import solve_at
from tbsim.solvers.solution import message_of
from tbsim.studies.fit.observations import Observations
from tbsim.studies.sampling import unit_points
from tbsim.system.building import build_system

_EVALUATIONS = 60
_SCREENED = 16


@dataclass(frozen=True, eq=False)
class Calibration:
    """A least-squares problem. A point has a coordinate in [0, 1] for each estimated setting."""

    case: Case
    bounds: dict[Setting, Estimate]
    observations: Observations

    @cached_property
    def _ends(self) -> Array:
        ends = [np.log([b.low, b.high]) if b.log else [b.low, b.high] for b in self.bounds.values()]
        return np.array(ends).reshape(-1, 2).T

    @cached_property
    def _logs(self) -> Array:
        return np.array([bound.log for bound in self.bounds.values()], bool)

    @property
    def _widths(self) -> Array:
        return self._ends[1] - self._ends[0]  # type: ignore[no-any-return]

    def values(self, points: Array) -> Array:
        """The settings at the given points."""
        values = self._ends[0] + points * self._widths
        values[..., self._logs] = np.exp(values[..., self._logs])
        low, high = ([getattr(b, end) for b in self.bounds.values()] for end in ("low", "high"))
        return np.clip(values, low, high)  # type: ignore[no-any-return]  # Against exp's rounding.

    def starts(self, count: int, seed: int, progress: Progress = no_progress) -> Array:
        """The config's own values, and from each of several seeded hypercubes its best point."""
        if not self.bounds:
            return np.empty((1, 0))
        system = build_system(self.case)
        own = np.array(
            [system.registers[0, system.slots[setting.keys[0]]] for setting in self.bounds]
        )
        own[self._logs] = np.log(np.maximum(own[self._logs], 1e-300))
        first = np.clip((own - self._ends[0]) / self._widths, 0.01, 0.99)
        points = [first]
        for number in range(1, count):
            trials = unit_points("latin-hypercube", _SCREENED, len(own), seed * 1000 + number)
            points.append(self.best_of(trials, progress))
        return np.array(points)

    def best_of(self, points: Array, progress: Progress) -> Array:
        """The point with the least misfit."""
        misfits = (self._residuals(points, progress) ** 2).sum(axis=1)
        return np.array(points[np.nan_to_num(misfits, nan=np.inf).argmin()])

    def curves(
        self, points: Array, years: Array, progress: Progress = no_progress
    ) -> dict[str, Array]:
        """Each observed output as [point, year]; NaN for a run that does not finish."""
        system = build_system(self.case, tuple(self.bounds)).batch(self.values(points))
        rows = solve_at(system, self.case.time_of(years), Options(lanes=True, progress=progress))
        readout, stopped = Readout(rows), rows.reports["outcome"] != DONE
        return {n: np.where(stopped[:, None], np.nan, readout[n]) for n in self.observations.names}

    def trouble(self, point: Array) -> str:
        """What goes wrong in the run at a point, if anything does."""
        system = build_system(self.case, tuple(self.bounds)).batch(self.values(point[None]))
        end = self.case.time_of(self.observations.years.max())
        return message_of(solve_at(system, np.array([end]), Options(lanes=True)), 0)

    def predict(self, points: Array, at: Observations, progress: Progress = no_progress) -> Array:
        """[point, observation]."""
        years, where = np.unique(at.years, return_inverse=True)
        fitted = np.full((len(points), len(at)), np.nan)
        for name, curve in self.curves(points, years, progress).items():
            fitted[:, at.outputs == name] = curve[:, where[at.outputs == name]]
        return fitted

    def neighbours(self, point: Array) -> tuple[Array, Array]:
        """The point and a nudge inwards along each axis, and the nudges' sizes."""
        adaptive = self.case.settings.scheme == "adaptive"
        nudge = np.sqrt(self.case.settings.rtol) / 10 if adaptive else 1e-7
        nudges = np.where(point < 0.5, nudge, -nudge)
        return np.vstack([point, point + np.diag(nudges)]), nudges

    def descend(
        self,
        start: Array,
        progress: Progress,
        *,
        held: int | None = None,
        noise: Array | float = 0.0,
        pull: tuple[float, Array] | None = None,
        tolerance: float = 1e-4,
    ) -> "Optimum | None":
        """The optimum reached from a start; None if the model cannot be run there.

        The coordinate `held` stays put. `noise` is added to the residuals, and `pull` has the
        strength and the anchor of a spring.
        """
        free = np.arange(len(start)) != held

        def whole(part: Array) -> Array:
            point = start.copy()
            point[free] = part
            return point

        @lru_cache(maxsize=1)
        def linearised(*part: float) -> tuple[Array, Array]:
            """The residuals with their Jacobian: one batch costs less than two."""
            progress(0.0)
            points, nudges = self.neighbours(whole(np.array(part)))
            points = points[np.append(True, free)]
            found = self._residuals(points, progress) + noise
            if pull:
                found = np.hstack([found, pull[0] * (points - pull[1])])
            return found[0], np.nan_to_num((found[1:] - found[0]).T / nudges[free])

        # SciPy would move a start off the bounds itself, and raise if the run there failed.
        start = np.where(free, np.clip(start, 1e-6, 1 - 1e-6), start)
        first = linearised(*start[free])[0]
        if not np.isfinite(first).all():
            return None
        if not free.any():
            return Optimum(self, start, float(first @ first), np.empty((len(first), 0)))
        # A trial that fails gives NaN, at which the trust region shrinks.
        with np.errstate(all="ignore"):
            found = least_squares(
                lambda part: linearised(*part)[0],
                start[free],
                lambda part: linearised(*part)[1],
                bounds=(0, 1),
                ftol=tolerance,
                max_nfev=_EVALUATIONS,
            )
        return Optimum(self, whole(found.x), 2 * float(found.cost), found.jac)

    def _residuals(self, points: Array, progress: Progress) -> Array:
        found = self.observations.residuals(self.predict(points, self.observations, progress))
        return np.where(np.abs(found) < 1e100, found, np.nan)


@dataclass(frozen=True, eq=False)
class Optimum:
    """The best point found for a problem."""

    problem: Calibration
    point: Array
    chi_square: float
    jacobian: Array
