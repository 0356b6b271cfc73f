"""A small neural network that imitates the residuals, and has cheap derivatives.

It only steers the sampler's proposals. The model itself accepts or rejects each of them, so a poor
imitation costs time and not accuracy (Zhang, Shahbaba and Zhao, Stat. Comput. 27, 2017).
"""

from typing import NamedTuple

import numpy as np

from tbsim.arrays import Array

_UNITS, _BATCH, _RATE = 128, 256, 0.01


def _with_ones(scores: Array) -> Array:
    return np.hstack([scores, np.ones((len(scores), 1))]).astype(np.float32)


class Surrogate(NamedTuple):
    """A linear map, plus one hidden layer of the smooth ramp sqrt(1 + a²)."""

    into: Array
    out_of: Array
    linear: Array

    def energy(self, scores: Array) -> tuple[Array, Array]:
        """Half the sum of the squared residuals and scores, and its gradient."""
        inputs = _with_ones(scores)
        hidden = np.sqrt(1 + (sums := inputs @ self.into) ** 2)
        found = hidden @ self.out_of + inputs @ self.linear
        slopes = (found @ self.out_of.T * sums / hidden) @ self.into.T + found @ self.linear.T
        return ((found**2).sum(axis=1) + (scores**2).sum(axis=1)) / 2, slopes[:, :-1] + scores


def trained(
    scores: Array, residuals: Array, live: Array, steps: int, rng: np.random.Generator
) -> Surrogate:
    """By Adam. Only the `live` scores get weights, since the others move no residual."""
    used = np.append(live, True)
    inputs, targets = _with_ones(scores)[:, used], residuals.astype(np.float32)
    centre = np.append(inputs[:, :-1].mean(axis=0), np.float32(0))
    inputs = inputs - centre
    into = 0.3 * rng.standard_normal((used.sum(), _UNITS)) / np.sqrt(used.sum())
    into[-1] = 0.7 * rng.standard_normal(_UNITS)
    first = into, np.zeros((_UNITS, targets.shape[1])), np.linalg.lstsq(inputs, targets)[0]
    into, out_of, linear = weights = [own.astype(np.float32) for own in first]
    means, squares = [0 * own for own in weights], [0 * own for own in weights]
    for step in range(1, steps + 1):
        rows = rng.integers(len(inputs), size=_BATCH)
        hidden = np.sqrt(1 + (sums := (batch := inputs[rows]) @ into) ** 2)
        errors = hidden @ out_of + batch @ linear - targets[rows]
        errors /= np.sqrt(1 + (errors**2).sum(axis=1, keepdims=True))  # Outliers weigh less.
        slopes = batch.T @ (errors @ out_of.T * sums / hidden), hidden.T @ errors, batch.T @ errors
        rate = _RATE * min(step / 100, 1) * (1 - step / steps)
        for own, slope, mean, square in zip(weights, slopes, means, squares, strict=True):
            mean += 0.1 * (slope - mean)
            square += 0.01 * (slope**2 - square)
            own -= rate * mean / (np.sqrt(square) + 1e-8)

    def for_all_scores(part: Array) -> Array:
        whole = np.zeros((len(used), part.shape[1]), np.float32)
        whole[used] = part
        whole[-1] -= centre @ part
        return whole

    return Surrogate(for_all_scores(into), out_of, for_all_scores(linear))
