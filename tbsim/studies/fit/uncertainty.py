"""How well the data pin a fit down: intervals, bands and draws.

Surveillance data often determine only a curved ridge of settings, along which a linearised
interval means nothing. So the intervals and the draws come from fitting again.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy import stats

from tbsim.arrays import Array, Progress
from tbsim.studies.fit import noise
from tbsim.studies.fit.calibration import Optimum
from tbsim.studies.fit.observations import Observations, Observed
from tbsim.studies.workers import in_order

LEVEL = 0.95
_PROFILE_STEPS, _ROUNDS = 10, 3
_LONGEST_STRIDE, _LEAP = 0.2, 0.03


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """Round the best point of a problem."""

    best: Optimum

    @cached_property
    def _variance(self) -> float:
        """Of a residual. Published errors are widened by a poor fit, and never narrowed."""
        pulled = len(self.best.jacobian) > len(self.best.problem.observations)
        if pulled and not self.fits_poorly:  # A prior takes a fit a little away from the data.
            return 1.0
        return max(self.misfit[0] / self.misfit[1], 1.0)

    @property
    def fits_poorly(self) -> bool:
        """Whether the fit is clearly worse than the published bounds allow."""
        return bool(stats.chi2.sf(*self.misfit) < 0.01)

    @cached_property
    def misfit(self) -> tuple[float, float]:
        """The chi-square of the series with published bounds, and its degrees of freedom."""
        problem, seen = self.best.problem, self.best.problem.observations
        found = seen.split(
            noise.residuals(seen, problem.noises, problem.predict(self.best.point[None])[0])
        )
        own = np.concatenate(
            [[], *(r for o, r in zip(seen.parts, found, strict=True) if o.likelihood == "bounds")]
        )
        return float(own @ own), max(len(own) * (1 - len(self.best.point) / len(seen)), 1.0)

    @cached_property
    def _reach(self) -> float:
        """Standard errors from the estimate to an interval's end.

        Student's t allows for errors whose size or correlation had to be estimated too.
        """
        problem, seen = self.best.problem, self.best.problem.observations
        if not any(noise.has_scale(own) or own.correlated for own in seen.parts):
            return float(stats.norm.ppf((1 + LEVEL) / 2))
        alike = max(own.correlation for own in problem.noises)
        count = sum(noise.informative(own).sum() for own in seen.parts)
        freedom = (count - len(self.best.point)) * (1 - alike) / (1 + alike)
        known = [own.freedom for own in problem.noises]
        freedom = min(known) if max(known) < np.inf and not alike else min(freedom, *known)
        return float(stats.t.ppf((1 + LEVEL) / 2, max(freedom, 4.0 if alike else 2.0)))

    @cached_property
    def covariance(self) -> Array:
        """Linearised. The 1 is what the bounds alone say, and keeps a flat direction finite."""
        _, sizes, axes = np.linalg.svd(self.best.jacobian, full_matrices=False)
        return (axes.T / (sizes**2 / self._variance + 1)) @ axes  # type: ignore[no-any-return]

    def _cost(self, found: Optimum | None) -> float:
        """How much worse than the best a fit is, in standard errors."""
        rise = found.chi_square - self.best.chi_square if found else np.inf
        return float(min(np.sqrt(max(rise, 0) / self._variance), 3 * self._reach))

    def _profile(
        self, origin: Optimum, index: int, side: int, progress: Progress
    ) -> tuple[float, list[Optimum]]:
        """How far a coordinate can go with the others refitted, and the fits on the way."""
        covariance, passed = self.covariance, [origin]
        room = 1 - origin.point[index] if side > 0 else origin.point[index]
        slope = side * covariance[index] / covariance[index, index]
        inner, outer = (0.0, self._cost(origin)), None  # Each a distance and its cost.
        distance = min(self._reach * np.sqrt(covariance[index, index]), _LONGEST_STRIDE / 4, room)
        for _ in range(_PROFILE_STEPS if room > 1e-8 * origin.problem.units[index] else 0):
            guess = np.clip(passed[-1].point + (distance - inner[0]) * slope, 0, 1)
            found = origin.problem.descend(guess, progress, held=index, tolerance=1e-3)
            cost = self._cost(found)
            if found and cost < self._reach:
                slope = (found.point - passed[-1].point) / (distance - inner[0])
                inner = distance, cost
                passed.append(found)
            else:
                outer = distance, cost
            if abs(cost - self._reach) < 0.02 or inner[0] == room:
                break
            if outer:
                share = (self._reach - inner[1]) / (outer[1] - inner[1])
                distance = inner[0] + share * (outer[0] - inner[0])
            else:
                wanted = distance * self._reach / max(cost, self._reach / 3)
                distance = min(wanted, distance + _LONGEST_STRIDE, room)
        return float(origin.point[index] + side * distance), passed

    def _leap(self, points: Array, index: int, beyond: float, progress: Progress) -> Optimum | None:
        """The fit with a coordinate held past its end, from the best of the known good fits."""
        problem, points = self.best.problem, points.copy()
        points[:, index] = beyond
        return problem.descend(
            problem.best_of(points, progress), progress, held=index, tolerance=1e-3
        )

    def intervals(
        self, others: Iterable[Optimum], workers: int | None
    ) -> tuple[Array, list[Optimum]]:
        """The profile likelihood's intervals as [low or high, setting], and fits within them.

        The likelihood may have several valleys. A good fit beyond an end, whether from another
        start, another setting's profile or a leap, takes that profile up again from there.
        """
        good = [self.best, *(other for other in others if self._cost(other) < self._reach)]
        size = len(self.best.point)
        ends = {(index, side): -side * np.inf for side in (-1, 1) for index in range(size)}
        for _ in range(_ROUNDS):
            points = np.array([fit.point for fit in good])
            jobs = [
                (good[(side * points[:, index]).argmax()], index, side)
                for (index, side), end in ends.items()
                if (side * (points[:, index] - end)).max() > 1e-2 * np.ptp(points[:, index])
            ]
            found = in_order([partial(self._profile, *job) for job in jobs], workers)
            for job, (end, passed) in zip(jobs, found, strict=True):
                ends[job[1:]] = end
                good += passed[1:]
            points = np.array([fit.point for fit in good])
            leaps = [
                partial(self._leap, points, index, beyond)
                for _, index, side in jobs
                if 0
                < (beyond := ends[index, side] + side * min(_LEAP, 10 * np.ptp(points[:, index])))
                < 1
            ]
            good += [f for f in in_order(leaps, workers) if f and self._cost(f) < self._reach]
        return np.reshape(list(ends.values()), (2, size)), good

    def draw(
        self, starts: Sequence[Optimum], seed: int, number: int, progress: Progress
    ) -> Array | None:
        """A point that the data allow: the fit to noisier data, pulled gently to a random point.

        This is randomised maximum likelihood. The pull spreads the draws along a flat ridge.
        """
        rng, problem, size = (
            np.random.default_rng([seed, number]),
            self.best.problem,
            np.sqrt(self._variance),
        )
        shift, anchor = (
            size * rng.standard_normal(len(self.best.jacobian)),
            rng.random(len(self.best.point)),
        )
        start = min(
            starts,
            key=lambda fit: (
                fit.chi_square / self._variance + 12 * ((fit.point - anchor) ** 2).sum()
            ),
        )
        pull = size * np.sqrt(12), anchor  # A uniform range has the variance 1/12.
        found = problem.descend(start.point, progress, shift=shift, pull=pull, tolerance=1e-2)
        return found.point if found else None

    def bands(self) -> dict[str, dict[str, Array]]:
        """Each observed output over its years, with its linearised interval."""
        drawn, bands = Observations(tuple(map(_as_drawn, self.best.problem.observations.parts))), {}
        fitted, slopes = self.best.problem.slopes(self.best.point, drawn)
        spread = self._reach * np.sqrt(np.abs(((slopes @ self.covariance) * slopes).sum(axis=1)))
        for own, (middle, half) in zip(
            drawn.parts, drawn.split(np.array([fitted, spread])), strict=True
        ):
            bands[own.name] = {
                "year": own.series.years,
                "fitted": middle,
                "low": middle - half,
                "high": middle + half,
            }
        return bands


def _as_drawn(own: Observed) -> Observed:
    """Instants get enough times between them for a smooth curve."""
    if own.series.period != "instant":
        return own
    years = np.union1d(
        np.linspace(own.series.years[0], own.series.years[-1], 121), own.series.years
    )
    return replace(own, series=replace(own.series, years=years, ends=years, instants=years))
