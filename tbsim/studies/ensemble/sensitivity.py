"""Which inputs matter: partial rank correlations and Sobol indices."""

import numpy as np
from scipy import stats

from tbsim.arrays import Array

_RESAMPLES = 300
_NOISE_MARGIN = 5.0


def _distinct(rows: Array, good: Array) -> int:
    if len(np.unique(rows[good, 0])) == good.sum():
        return int(good.sum())
    return len(np.unique(rows[good], axis=0))


def is_steady(output: Array, noise: float) -> bool:
    """Whether an output varies by little more than the solver's noise, and so has no cause."""
    values = output[np.isfinite(output)]
    if not len(values):
        return False
    return bool(
        values.std() <= _NOISE_MARGIN * noise or np.ptp(values) <= 1e-12 * abs(values).max()
    )


def prcc(inputs: Array, output: Array, level: float) -> Array:
    """[input, 4]: each partial rank correlation, its interval by Fisher's z, and its p-value.

    Runs whose output is not finite are left out. A repeated row adds no degree of freedom.
    """
    good, size = np.isfinite(output), inputs.shape[1]
    result, freedom = np.full((size, 4), np.nan), _distinct(inputs, good) - size - 1
    if freedom < 2:
        return result
    ranks = np.empty((size + 1, good.sum()))
    for row, column in zip(ranks, [*inputs.T, output], strict=True):  # One at a time, for memory.
        row[:] = stats.rankdata(column[good]) - (len(row) + 1) / 2
    covariance = ranks @ ranks.T
    for index in range(size):
        pair, others = np.array([index, size]), np.delete(np.arange(size), index)
        across = covariance[np.ix_(others, pair)]
        explained = across.T @ np.linalg.pinv(covariance[np.ix_(others, others)]) @ across
        left = covariance[np.ix_(pair, pair)] - explained
        undefined = np.diag(left).min() <= 1e-12 * covariance[index, index]
        result[index, 0] = 0.0 if undefined else left[0, 1] / np.sqrt(left[0, 0] * left[1, 1])
    r = result[:, 0] = np.clip(result[:, 0], -1, 1)
    with np.errstate(divide="ignore"):
        spread = stats.norm.ppf((1 + level) / 2) / np.sqrt(freedom - 1)
        result[:, 1:3] = np.tanh(np.arctanh(r)[:, None] + [-spread, spread])
        result[:, 3] = 2 * stats.t.sf(np.abs(r) * np.sqrt(freedom / (1 - r**2)), freedom)
    return result


def sobol(output: Array, size: int, level: float, seed: int) -> Array:
    """[input, 6]: the first-order and the total index, each with its bootstrap interval.

    `output` follows `sampling.with_swaps`. The estimators are those of Saltelli et al., Comput.
    Phys. Commun. 181, 2010. SciPy's need a power of two, and cannot drop a failed sample.
    """
    blocks = output.reshape(size + 2, -1)
    blocks = blocks[:, np.isfinite(blocks).all(axis=0)]
    count = blocks.shape[1]
    if count < 2 or not np.ptp(blocks[:2]):
        return np.full((size, 6), np.nan)
    blocks = blocks - blocks[:2].mean()
    first, second, swapped = blocks[0], blocks[1], blocks[2:]
    parts = np.vstack(
        [second * (swapped - first), (first - swapped) ** 2 / 2, (first**2 + second**2) / 2]
    )
    rng, estimates = np.random.default_rng(seed), []
    for index in range(_RESAMPLES + 1):
        weights = np.bincount(rng.integers(count, size=count), minlength=count) if index else 1
        sums = (parts * weights).sum(axis=1)
        estimates.append(sums[:-1] / sums[-1] if sums[-1] else sums[:-1])
    ends = np.quantile(estimates[1:], [(1 - level) / 2, (1 + level) / 2], axis=0)
    return np.hstack(np.split(np.column_stack([estimates[0], *ends]), 2))
