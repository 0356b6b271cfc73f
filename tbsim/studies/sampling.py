"""The values that an ensemble runs."""

import warnings
from typing import Any

import numpy as np
from scipy import stats
from scipy.stats import qmc

from tbsim.arrays import Array
from tbsim.config.study_schema import Distribution, EnsembleSettings

_EDGE = 2.0**-53
"""The quantiles at 0 and 1 may be infinite."""
_BLOCK = 50_000


def quantiles(spec: Distribution, shares: Array) -> Array:
    """The values below which the given shares of a distribution lie."""
    low, high = spec.span
    given: Any = spec  # The schema has checked that each family has its keys.
    if spec.distribution in ("normal", "log-normal"):
        log = spec.distribution == "log-normal"
        mean, sd = (np.log(given.median), given.sigma) if log else (given.mean, given.sd)
        ends = [
            far if end is None else ((np.log(end) if log else end) - mean) / sd
            for end, far in ((low, -np.inf), (high, np.inf))
        ]
        values = mean + sd * stats.truncnorm.ppf(shares, *ends)
        with np.errstate(over="ignore"):
            return np.exp(values) if log else values  # type: ignore[no-any-return]
    start, end = float(low or 0.0), float(high or 0.0)
    if spec.distribution == "log-uniform":
        return start * (end / start) ** shares
    if spec.distribution == "beta":
        shares = stats.beta.ppf(shares, spec.a, spec.b)
    elif spec.distribution == "triangular":
        shares = stats.triang.ppf(shares, (given.mode - start) / (end - start))
    return start + (end - start) * shares


def unit_points(method: str, count: int, size: int, seed: int) -> Array:
    """Evenly spread points in the unit cube."""
    engine = qmc.Sobol if method == "sobol" else qmc.LatinHypercube
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The balance properties")  # Any count is still valid.
        return engine(size, rng=np.random.default_rng(seed)).random(count)  # type: ignore[no-any-return]


def with_swaps(points: Array) -> Array:
    """Saltelli's design from the halves A and B: A, B, and A with each column from B in turn."""
    first, second = np.hsplit(points, 2)
    size = first.shape[1]
    return np.vstack(
        [first, second, *(np.where(np.arange(size) == i, second, first) for i in range(size))]
    )


def design(settings: EnsembleSettings) -> Array:
    """[run, setting]."""
    if settings.grid:
        axes = np.meshgrid(*(axis.grid() for axis in settings.grid.values()), indexing="ij")
        return np.stack(axes, axis=-1).reshape(-1, len(settings.grid))
    if settings.draws:
        draws = np.column_stack(list(settings.draws.values()))
        return draws[np.arange(settings.size) % len(draws)]
    size = len(settings.vary) * (2 if settings.sobol_indices else 1)
    shares = unit_points(settings.sampling, settings.samples, size, settings.seed)
    if settings.sobol_indices:
        shares = with_swaps(shares)
    # In place and in blocks, since SciPy's quantiles take twenty times the memory of their input.
    for block in np.array_split(shares, len(shares) // _BLOCK + 1):
        for spec, column in zip(settings.vary.values(), block.T, strict=True):
            column[:] = quantiles(spec, np.clip(column, _EDGE, 1 - _EDGE))
    return np.ascontiguousarray(shares)
