"""The posterior's mode, and the linear model round it.

A fit in stages is semi-modular inference (Carmona and Nicholls, AISTATS 2020). Each stage holds the
earlier stages' settings, and fits the others. A later stage's data enter with far wider errors.
That keeps the later settings near their data's level, and lets those data pull little on the rest.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial

import numpy as np
from scipy.optimize import least_squares

from tbsim.arrays import Array, Progress, no_progress
from tbsim.studies.fit.bayesian.problem import Problem
from tbsim.studies.workers import in_order

NUDGE = 1e-3
_EVALUATIONS, _TRIALS = 150, 32
_LATER_WEIGHT = 0.2
_NEAR = 0.5
"""How far the true mode may still be, in standard deviations of the posterior."""


@dataclass(frozen=True, eq=False)
class Stage:
    """One stage's part of a problem."""

    problem: Problem
    number: int

    @cached_property
    def free(self) -> Array:
        """Which scores it moves."""
        return self.problem.scores.stages >= self.number

    @cached_property
    def rows(self) -> Array:
        """Which of the problem's residuals it has."""
        return np.concatenate([np.ones(len(self.problem.stages) - len(self.free), bool), self.free])

    @cached_property
    def _weights(self) -> Array:
        later = self.problem.stages > self.number
        later[len(self.problem.observations) :] = False
        return np.where(later, _LATER_WEIGHT, 1.0)[self.rows]

    def residuals(self, points: Array, progress: Progress = no_progress) -> Array:
        """[point, residual]."""
        return self.problem.residuals(points, progress)[:, self.rows] * self._weights

    def linearised(self, point: Array, moved: Array) -> tuple[Array, Array]:
        """The residuals, and their derivatives by some of the scores."""
        found = self.residuals(np.vstack([point, point + NUDGE * np.eye(len(point))[moved]]))
        return found[0], np.nan_to_num((found[1:] - found[0]).T / NUDGE, posinf=0.0, neginf=0.0)

    def descend(self, start: Array, progress: Progress = no_progress) -> "Optimum":
        """From a point at which the model runs."""
        point = start.copy()

        @lru_cache(maxsize=1)
        def both(*part: float) -> tuple[Array, Array]:
            """One batch costs less than two."""
            progress(0.0)
            point[self.free] = part
            return self.linearised(point, self.free)

        with np.errstate(all="ignore"):  # A failed trial gives NaN, and the trust region shrinks.
            point[self.free] = least_squares(
                lambda x: both(*x)[0],
                start[self.free],
                lambda x: both(*x)[1],
                ftol=1e-5,
                xtol=1e-6,
                max_nfev=_EVALUATIONS,
            ).x
        return Optimum(self, point, *self.linearised(point, np.ones(len(point), bool)))


@dataclass(frozen=True, eq=False)
class Optimum:
    """A stage's best point, with its residuals and their derivatives by every score."""

    stage: Stage
    point: Array
    residuals: Array
    jacobian: Array

    @cached_property
    def _factors(self) -> tuple[Array, Array]:
        return np.linalg.qr(self.jacobian[:, self.stage.free])

    @property
    def distance(self) -> Array:
        """[residual, coordinate]: residuals as a move of the optimum, in standard deviations."""
        return self._factors[0]

    @cached_property
    def root(self) -> Array:
        """[free score, coordinate]: a square root of Laplace's covariance."""
        return np.linalg.inv(self._factors[1])

    @cached_property
    def response(self) -> Array:
        """[free score, residual]: how far the optimum moves when a residual's aim is shifted."""
        return self.root @ self.distance.T

    @property
    def converged(self) -> bool:
        """Whether the search ended close enough for the intervals."""
        return bool(np.linalg.norm(self.residuals @ self.distance) < _NEAR)

    @property
    def cost(self) -> float:
        """-2 ln(posterior), up to a constant."""
        return float(self.residuals @ self.residuals)


@dataclass(frozen=True, eq=False)
class Mode:
    """The optimum of each stage in turn."""

    optima: Sequence[Optimum]

    @property
    def problem(self) -> Problem:
        """What it is the mode of."""
        return self.optima[0].stage.problem

    @property
    def point(self) -> Array:
        """The last stage's, which holds the earlier stages' settings."""
        return self.optima[-1].point

    @property
    def converged(self) -> bool:
        """Whether every stage has."""
        return all(optimum.converged for optimum in self.optima)

    @cached_property
    def _responses(self) -> Array:
        """[score, stage, residual]: how the scores answer to each stage's errors and priors."""
        found = np.zeros((self.problem.size, len(self.optima), len(self.problem.stages)))
        for index, optimum in enumerate(self.optima):
            free, rows = optimum.stage.free, optimum.stage.rows
            aims = -np.tensordot(optimum.jacobian[:, ~free], found[~free], 1)
            aims[:, index, rows] += np.eye(rows.sum())
            found[free] = np.tensordot(optimum.response, aims, 1)
        return found

    @property
    def informed(self) -> float:
        """How many settings' worth the data determine."""
        return float(self.problem.size - (self._responses**2).sum())

    def variance_shares(self, gradient: Array) -> dict[str, float]:
        """The share of a quantity's variance that is owed to each prior and path."""
        parts = (np.tensordot(gradient, self._responses, 1) ** 2).sum(axis=0)
        owners, found = [*self.problem.derived, *self.problem.scores.owners], dict[str, float]()
        for owner, part in zip(owners, parts[-len(owners) :] / (parts.sum() or 1.0), strict=True):
            found[owner] = found.get(owner, 0.0) + float(part)
        return found


def _starts(stage: Stage, first: Array, count: int, rng: np.random.Generator) -> list[Array]:
    """`first` if the model runs there, and the best of each of several sets of draws."""
    points = []
    for number in range(count):
        trials = np.where(stage.free, 0.7 * rng.standard_normal((_TRIALS, len(first))), first)
        trials[0] = trials[0] if number else first
        costs = np.nan_to_num((stage.residuals(trials) ** 2).sum(axis=1), nan=np.inf, posinf=np.inf)
        best = 0 if number == 0 and costs[0] < np.inf else costs.argmin()
        points += [trials[best]] if costs[best] < np.inf else []
    return points


def find_mode(
    problem: Problem, starts: int, seed: int, workers: int | None, progress: Progress
) -> tuple[Mode | None, list[Optimum]]:
    """The best mode from several starts, if the model runs, and the first stage's other optima."""
    rng, point, found = np.random.default_rng(seed), np.zeros(problem.size), []
    for number in problem.stage_numbers:
        stage = Stage(problem, number)
        jobs = [partial(stage.descend, start) for start in _starts(stage, point, starts, rng)]
        if not jobs:
            return None, []
        found.append(sorted(in_order(jobs, workers, progress), key=lambda own: own.cost))
        point = found[-1][0].point
    return Mode([optima[0] for optima in found]), found[0][1:]
