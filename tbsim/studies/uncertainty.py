"""How well the data pin a fit down: intervals, bands and draws.

Surveillance data often determine only a curved ridge of settings, along which a linearised
interval means nothing. So the intervals and the draws come from fitting again.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import stats

from tbsim.arrays import Array, Progress
from tbsim.studies.calibration import Optimum

LEVEL = 0.95
_PROFILE_STEPS = 10
_LONGEST_STRIDE = 0.2


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """Round the best point of a problem."""

    best: Optimum

    @property
    def _freedom(self) -> int:
        return len(self.best.problem.observations) - len(self.best.point)

    @cached_property
    def _variance(self) -> float:
        """Of a residual. Published errors are widened by a poor fit, and never narrowed."""
        least = 1.0 if self.best.problem.observations.has_intervals else 1e-16
        return max(self.best.chi_square / self._freedom, least)

    @cached_property
    def _reach(self) -> float:
        """Standard errors from the estimate to an interval's end."""
        known = self.best.problem.observations.has_intervals
        return float(stats.t.ppf((1 + LEVEL) / 2, 1e9 if known else self._freedom))

    @cached_property
    def _covariance(self) -> Array:
        """Linearised. The 1 is what the bounds alone say, and keeps a flat direction finite."""
        _, sizes, axes = np.linalg.svd(self.best.jacobian, full_matrices=False)
        return (axes.T / (sizes**2 / self._variance + 1)) @ axes  # type: ignore[no-any-return]

    def interval_end(self, index: int, side: int, progress: Progress) -> float:
        """The profile likelihood's end: how far a coordinate can go, with the others refitted."""
        best, covariance = self.best, self._covariance
        room = 1 - best.point[index] if side > 0 else best.point[index]
        point, slope = best.point, side * covariance[index] / covariance[index, index]
        inner, outer = (0.0, 0.0), None  # Each a distance, with the standard errors that it costs.
        distance = min(self._reach * np.sqrt(covariance[index, index]), _LONGEST_STRIDE / 4, room)
        for _ in range(_PROFILE_STEPS if room > 1e-9 else 0):
            guess = np.clip(point + (distance - inner[0]) * slope, 0, 1)
            found = best.problem.descend(guess, progress, held=index, tolerance=1e-3)
            rise = found.chi_square - best.chi_square if found else np.inf
            cost = min(np.sqrt(max(rise, 0) / self._variance), 3 * self._reach)
            if abs(cost - self._reach) < 0.02 or (cost < self._reach and distance == room):
                break
            if found and cost < self._reach:
                slope = (found.point - point) / (distance - inner[0])
                point, inner = found.point, (distance, cost)
            else:
                outer = distance, cost
            if outer:
                share = (self._reach - inner[1]) / (outer[1] - inner[1])
                distance = inner[0] + share * (outer[0] - inner[0])
            else:
                wanted = distance * self._reach / max(cost, self._reach / 3)
                distance = min(wanted, distance + _LONGEST_STRIDE, room)
        return float(best.point[index] + side * distance)

    def draw(self, seed: int, number: int, progress: Progress) -> Array | None:
        """A point that the data allow: the fit to noisier data, pulled gently to a random point.

        This is randomised maximum likelihood. The pull spreads the draws along a flat ridge.
        """
        rng, best, size = np.random.default_rng([seed, number]), self.best, np.sqrt(self._variance)
        noise = size * rng.standard_normal(len(best.problem.observations))
        pull = size * np.sqrt(12), rng.random(len(best.point))
        found = best.problem.descend(best.point, progress, noise=noise, pull=pull, tolerance=1e-2)
        return found.point if found else None

    def bands(self, years: Array) -> dict[str, dict[str, Array]]:
        """Each observed output over the years, with its linearised interval."""
        points, nudges = self.best.problem.neighbours(self.best.point)
        bands = {}
        for name, curves in self.best.problem.curves(points, years).items():
            slopes = np.nan_to_num((curves[1:] - curves[0]).T / nudges)
            variance = np.abs(((slopes @ self._covariance) * slopes).sum(axis=1))
            fitted, spread = curves[0], self._reach * np.sqrt(variance)
            bands[name] = {
                "year": years,
                "fitted": fitted,
                "low": fitted - spread,
                "high": fitted + spread,
            }
        return bands
