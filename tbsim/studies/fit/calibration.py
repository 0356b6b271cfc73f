"""The likeliest values of a case's settings within bounds, by least squares."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy.optimize import least_squares

from tbsim.arrays import Array, Progress, no_progress
from tbsim.config.case import Case, Setting
from tbsim.config.fit_schema import Estimate, RunIn
from tbsim.studies.fit import noise, priors
from tbsim.studies.fit.observations import Observations
from tbsim.studies.fit.prediction import Prediction
from tbsim.studies.fit.runner import Runner
from tbsim.studies.sampling import unit_points
from tbsim.system.building import build_system

_EVALUATIONS, _MOST_EVALUATIONS = 60, 1500
"""For a start or a point of a profile, and for the best fit."""
_ALTERNATIONS = 12
_EDGE = 1e-9
_SCREENED = 16


@dataclass(frozen=True, eq=False)
class Calibration:
    """A least-squares problem. A point has a coordinate in [0, 1] for each estimated setting."""

    case: Case
    bounds: dict[Setting, Estimate]
    observations: Observations
    noises: tuple[noise.Noise, ...]
    run_in: RunIn | None

    @cached_property
    def runner(self) -> Runner:
        """What runs the model at given values."""
        return Runner(self.case, tuple(self.bounds), self.run_in)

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

    @cached_property
    def _own(self) -> Array:
        system = build_system(self.case)
        return system.registers[0, [system.slots[setting.keys[0]] for setting in self.bounds]]

    @cached_property
    def units(self) -> Array:
        """1, or less where the bounds are vastly wider than the config's own value."""
        shares = 1e3 * np.abs(self._own) / self._widths
        return np.where(self._logs | (shares == 0), 1.0, np.clip(shares, 1e-12, 1.0))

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
        own = self._own.copy()
        own[self._logs] = np.log(np.maximum(own[self._logs], 1e-300))
        first = np.clip((own - self._ends[0]) / self._widths, 0, 1)
        first = np.where((first > 0) & (first < 1), first, np.clip(first, 0.01, 0.99))
        points = [first]
        for number in range(1, count):
            trials = unit_points("latin-hypercube", _SCREENED, len(own), seed * 1000 + number)
            points.append(self.best_of(trials, progress))
        return np.array(points)

    def best_of(self, points: Array, progress: Progress) -> Array:
        """The point with the least misfit."""
        misfits = (self._residuals(points, progress) ** 2).sum(axis=1)
        return np.array(points[np.nan_to_num(misfits, nan=np.inf).argmin()])

    @cached_property
    def _prediction(self) -> Prediction:
        return Prediction(self.case, self.observations)

    def predict(
        self, points: Array, at: Observations | None = None, progress: Progress = no_progress
    ) -> Array:
        """[point, observation]; NaN for a run that does not finish."""
        prediction = self._prediction if at is None else Prediction(self.case, at)
        return self.runner.predict(self.runner.inputs(self.values(points)), prediction, progress)

    def trouble(self, point: Array) -> str:
        """What goes wrong in the run at a point, if anything does."""
        return self.runner.trouble(self.values(point), self._prediction.times[-1])

    def neighbours(self, point: Array) -> tuple[Array, Array]:
        """The point and a nudge inwards along each axis, and the nudges' sizes.

        A nudge goes by the value's size, since a bound may be far wider than any likely value.
        """
        adaptive = self.case.settings.scheme == "adaptive"
        nudge = np.sqrt(self.case.settings.rtol) / 10 if adaptive else 1e-7
        sizes = np.where(self._logs, 1.0, np.abs(self.values(point))) / self._widths
        nudges = np.where(point < 0.5, nudge, -nudge) * np.clip(10 * sizes, 1e-3 * self.units, 1.0)
        return np.vstack([point, point + np.diag(nudges)]), nudges

    def slopes(self, point: Array, at: Observations | None = None) -> tuple[Array, Array]:
        """The fitted values, and their derivatives as [observation, setting]."""
        points, nudges = self.neighbours(point)
        found = self.predict(points, at)
        return found[0], np.nan_to_num((found[1:] - found[0]).T / nudges)

    def settle(self, start: Array, progress: Progress) -> "Optimum | None":
        """The optimum to convergence, in turns with the size and the correlation of the errors."""
        problem, found = self, None
        for _ in range(_ALTERNATIONS):
            if (
                found := problem.descend(start, progress, tolerance=1e-9, most=_MOST_EVALUATIONS)
            ) is None:
                break
            start, old = found.point, problem.noises
            new = noise.estimated(self.observations, old, *problem.slopes(start))
            if all(noise.is_close(*pair) for pair in zip(old, new, strict=True)):
                break
            problem = replace(problem, noises=new)
        return found

    def descend(
        self,
        start: Array,
        progress: Progress,
        *,
        held: int | None = None,
        shift: Array | float = 0.0,
        pull: tuple[float, Array] | None = None,
        tolerance: float = 1e-4,
        most: int = _EVALUATIONS,
    ) -> "Optimum | None":
        """The optimum reached from a start; None if the model cannot be run there.

        The coordinate `held` stays put. `shift` is added to the residuals, and `pull` has the
        strength and the anchor of a spring.
        """
        free = np.arange(len(start)) != held
        units = self.units[free]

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
            found = self._residuals(points, progress) + shift
            if pull:
                found = np.hstack([found, pull[0] * (points - pull[1])])
            return found[0], np.nan_to_num((found[1:] - found[0]).T / nudges[free])

        # SciPy would move a start off the bounds itself, and raise if the run there failed.
        start = np.where(free, np.clip(start, _EDGE * self.units, 1 - _EDGE), start)
        first = linearised(*start[free])[0]
        if not np.isfinite(first).all():
            return None
        if not free.any():
            return Optimum(self, start, float(first @ first), np.empty((len(first), 0)))
        # A trial that fails gives NaN, at which the trust region shrinks.
        with np.errstate(all="ignore"):
            found = least_squares(
                lambda x: linearised(*x * units)[0],
                start[free] / units,
                lambda x: linearised(*x * units)[1] * units,
                bounds=(0, 1 / units),
                ftol=tolerance,
                xtol=1e-13,
                gtol=1e-10,
                max_nfev=most,
            )
        return Optimum(
            self, whole(found.x * units), 2 * float(found.cost), found.jac / units, found.status > 0
        )

    @np.errstate(all="ignore")
    def _residuals(self, points: Array, progress: Progress) -> Array:
        """Those of the data, and then one for each prior."""
        found = noise.residuals(
            self.observations, self.noises, self.predict(points, None, progress)
        )
        columns = zip(self.bounds.values(), self.values(points).T, strict=True)
        scores = [
            priors.score(b.prior, values) for b, values in columns if priors.is_informative(b.prior)
        ]
        found = np.column_stack([found, *scores])
        return np.where(np.abs(found) < 1e100, found, np.nan)


@dataclass(frozen=True, eq=False)
class Optimum:
    """The best point found for a problem."""

    problem: Calibration
    point: Array
    chi_square: float
    jacobian: Array
    converged: bool = True
