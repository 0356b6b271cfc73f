"""Draws without a sampler: the fit repeated with noise added to the data and to the priors.

This is randomise-then-optimise (Bardsley, Solonen, Haario and Laine, SIAM J. Sci. Comput. 36, 2014)
without its weights. It is exact for a linear model. Unlike draws from Laplace's approximation,
these follow a curved ridge, and so each of them fits the data.
"""

from collections.abc import Sequence

import numpy as np

from tbsim.arrays import Array, Progress, solve_each
from tbsim.studies.fit.bayesian.mode import NUDGE, Optimum, Stage

_ITERATIONS, _LONGEST_STEP, _CLOSE = 40, 6.0, 0.3
_NEWTON_STEPS, _SMALL_GAIN, _SHARES = 15, 0.5, np.array([1.0, 0.4, 0.1])


@np.errstate(all="ignore")
def refit(
    optimum: Optimum, starts: Array, targets: Array, progress: Progress
) -> tuple[Array, Array]:
    """For each start, the fit whose residuals aim at its row of `targets`, and whether it arrived.

    All are solved together by Broyden's method, from the optimum's Jacobian.
    """

    def misses(points: Array, rows: Array | slice) -> Array:
        return (optimum.stage.residuals(points, progress) - targets[rows]) @ optimum.distance  # type: ignore[no-any-return]

    points, free = starts.copy(), optimum.stage.free
    left = misses(points, slice(None))
    inverses, shares = np.tile(np.eye(free.sum()), (len(starts), 1, 1)), np.ones(len(starts))
    for _ in range(_ITERATIONS):
        lengths = np.linalg.norm(left, axis=1)
        if not len(rows := np.flatnonzero(lengths > _CLOSE)):
            break
        steps = -np.einsum("pij,pj->pi", inverses[rows], left[rows])
        steps *= np.minimum(shares[rows], _LONGEST_STEP / np.linalg.norm(steps, axis=1))[:, None]
        trials = points[rows]
        trials[:, free] += steps @ optimum.root.T
        new = misses(trials, rows)
        ratio = np.nan_to_num(np.linalg.norm(new, axis=1) / lengths[rows], nan=np.inf)
        moved = np.einsum("pij,pj->pi", inverses[rows], new - left[rows])
        back = np.einsum("pi,pij->pj", steps, inverses[rows])
        scale = (steps * moved).sum(axis=1)
        sound = np.abs(scale) > 0.05 * (steps**2).sum(axis=1)
        inverses[rows[sound]] += np.einsum(
            "pi,pj->pij", ((steps - moved) / scale[:, None])[sound], back[sound]
        )
        # Broyden's steps need not each be an improvement, but a leap off the ridge is taken back.
        kept = ratio < np.maximum(1.5, 12 / lengths[rows])
        points[rows[kept]], left[rows[kept]] = trials[kept], new[kept]
        shares[rows] = np.where(kept, np.minimum(2 * shares[rows], 1.0), shares[rows] / 2)
    return points, np.linalg.norm(left, axis=1) < 3 * _CLOSE


@np.errstate(all="ignore")
def minimised(
    stage: Stage, starts: Array, targets: Array, progress: Progress
) -> tuple[Array, Array]:
    """As `refit`, by the Gauss-Newton method. It costs a run for each score at every step.

    A later stage needs it: its Jacobian differs too much between the earlier stages' draws.
    """
    points, going = starts.copy(), np.arange(len(starts))
    moves = np.eye(starts.shape[1])[stage.free]

    def misses(trials: Array) -> Array:
        found = stage.residuals(trials.reshape(-1, starts.shape[1]), progress)
        return found.reshape(*trials.shape[:2], -1) - targets[going, None]

    for _ in range(_NEWTON_STEPS):
        found = misses(points[going, None] + NUDGE * np.vstack([0 * moves[0], moves]))
        left = found[:, 0]
        slopes = np.nan_to_num((found[:, 1:] - left[:, None]) / NUDGE, posinf=0.0, neginf=0.0)
        gradient = (slopes @ left[..., None])[..., 0]
        steps = -solve_each(slopes @ slopes.swapaxes(1, 2), gradient[..., None])[..., 0]
        trials = points[going, None] + _SHARES[:, None] * (steps @ moves)[:, None]
        costs = np.nan_to_num((misses(trials) ** 2).sum(axis=2), nan=np.inf)
        gain = (left**2).sum(axis=1) - costs.min(axis=1)
        points[going[gain > 0]] = trials[np.arange(len(going)), costs.argmin(axis=1)][gain > 0]
        if not len(going := going[gain > _SMALL_GAIN]):
            break
    return points, ~np.isin(np.arange(len(starts)), going)


def drawn_from(
    optima: Sequence[Optimum], points: Array, seed: list[int], progress: Progress
) -> tuple[Array, Array]:
    """The points with each of these stages' settings drawn in turn, and which were found.

    Noise comes in opposite pairs, to steady a median.
    """
    rng, found = np.random.default_rng(seed), np.ones(len(points), bool)
    for optimum in optima:
        noise = rng.standard_normal((-(-len(points) // 2), len(optimum.residuals)))
        targets = np.stack([noise, -noise], axis=1).reshape(2 * len(noise), -1)[: len(points)]
        if optimum.stage.free.all():
            points, arrived = refit(optimum, points, targets, progress)
        else:
            points, arrived = minimised(optimum.stage, points, targets, progress)
        # A refit can also end at a point that solves its equations far from the data.
        with np.errstate(all="ignore"):
            excess = (optimum.stage.residuals(points) ** 2).sum(axis=1) - optimum.cost
        found &= arrived & (excess < 2 * points.shape[1] + 40)
    return points, found
