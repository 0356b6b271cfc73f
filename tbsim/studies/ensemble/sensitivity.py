"""Which inputs matter: partial rank correlations and Sobol indices."""

from collections.abc import Iterable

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


def _ranks(columns: Iterable[Array]) -> Array:
    """Centred. One column at a time, for memory."""
    return np.array([stats.rankdata(column) - (len(column) + 1) / 2 for column in columns])


def _partial(inputs: Array, outputs: Array) -> Array:
    """[input, output]: each correlation that is left when the other inputs are accounted for."""
    among, across, found = inputs @ inputs.T, inputs @ outputs.T, []
    for index, own in enumerate(np.eye(len(inputs), dtype=bool)):
        inverse, shared = np.linalg.pinv(among[np.ix_(~own, ~own)]), among[index, ~own]
        input_left = among[index, index] - shared @ inverse @ shared
        output_left = (outputs**2).sum(axis=1) - (across[~own] * (inverse @ across[~own])).sum(0)
        both = across[index] - shared @ inverse @ across[~own]
        defined = np.minimum(input_left, output_left) > 1e-12 * among[index, index]
        found.append(defined * both / np.sqrt(np.where(defined, input_left * output_left, 1.0)))
    return np.clip(found, -1, 1) + 0.0  # type: ignore[no-any-return]


def prcc_over_time(inputs: Array, series: Array, noise: Array) -> Array:
    """[input, row], for `series` as [row, run]. It is 0 in a row that is steady."""
    found = np.full((inputs.shape[1], len(series)), np.nan)
    finite, groups = np.isfinite(series), dict[bytes, list[int]]()
    for row, good in enumerate(finite):
        groups.setdefault(good.tobytes(), []).append(row)
    for rows in groups.values():
        if _distinct(inputs, good := finite[rows[0]]) >= inputs.shape[1] + 3:
            varying = [not is_steady(series[row], noise[row]) for row in rows]
            ranks = _ranks(series[rows][:, good]) * np.array(varying)[:, None]
            found[:, rows] = _partial(_ranks(inputs[good].T), ranks)
    return found


def prcc(inputs: Array, output: Array, level: float) -> Array:
    """[input, 4]: each partial rank correlation, its interval by Fisher's z, and its p-value.

    Runs whose output is not finite are left out. A repeated row adds no degree of freedom.
    """
    good, size = np.isfinite(output), inputs.shape[1]
    result, freedom = np.full((size, 4), np.nan), _distinct(inputs, good) - size - 1
    if freedom < 2:
        return result
    ranks = _ranks(column[good] for column in inputs.T)
    r = result[:, 0] = _partial(ranks, _ranks([output[good]]))[:, 0]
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
