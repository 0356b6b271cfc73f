"""The errors of a series: their likelihood, and their size and correlation as the data show them.

A residual is the signed root of the deviance, so least squares maximises any of the likelihoods.
Correlated errors are an AR(1) process of the residuals. Counts are then put on a scale where they
are nearly normal, since a deviance grows too slowly with the misfit to be differenced.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from tbsim.arrays import Array
from tbsim.studies.fit.observations import Observations, Observed

_TINY = 1e-10
MOST_CORRELATION = 0.98
MEAN_OVERDISPERSION = 0.5
"""The mean of an overdispersion's exponential prior."""
_LEAST_SCALE, _POISSON = 1e-8, 1e-4


@dataclass(frozen=True, kw_only=True)
class Noise:
    """Each may also be an array [point, 1]."""

    scale: Any = 1.0
    """The standard deviation, of the logarithm if log-normal. For a negative binomial, it is the
    extra coefficient of variation, and for published bounds a factor on them.
    """
    correlation: Any = 0.0
    """Between neighbours."""
    freedom: float = np.inf
    """The degrees of freedom with which an overdispersion is known."""


def has_scale(own: Observed) -> bool:
    """Whether the size of the errors is estimated."""
    return own.likelihood not in ("bounds", "poisson")


def first_guess(own: Observed) -> Noise:
    """Wide, which makes the search for the optimum smoother."""
    if own.likelihood == "normal":
        return Noise(scale=0.1 * (np.abs(own.series.values).mean() or 1.0))
    return Noise(scale=0.3 if has_scale(own) else 1.0)


def is_close(old: Noise, new: Noise) -> bool:
    """Whether another fit with the new one would change next to nothing."""
    return bool(
        abs(new.scale - old.scale) <= 0.01 * old.scale
        and abs(new.correlation - old.correlation) < 0.005
    )


def _pair(own: Observed, fitted: Array) -> tuple[Array, Array]:
    values = own.series.values
    if own.differenced:
        values, fitted = np.diff(values, prepend=0.0), np.diff(fitted, prepend=0.0)
    if own.likelihood in ("bounds", "normal"):
        return values, fitted
    return values, np.maximum(fitted, _TINY * (1.0 if own.is_counted else values.min()))


def _size(own: Observed, noise: Noise) -> Any:
    return np.maximum(noise.scale if has_scale(own) else 0.0, _POISSON) ** -2


def _stabilised(y: Array, mean: Array, size: Any) -> Array:
    """Anscombe's transformation (Biometrika 35, 1948), less its bias."""
    shifted = mean + 1 / 8 + np.exp(-1.1 * mean) / 4  # At a mean of 0, a count of 0 is no misfit.
    first, second = (np.arcsinh(np.sqrt(x / size)) for x in (shifted, y + 3 / 8))
    return 2 * np.sqrt(size) * (first - second) - np.sqrt(mean / (size + mean) / size) / 2  # type: ignore[no-any-return]


def independent(own: Observed, noise: Noise, fitted: Array) -> Array:
    """The misfits in standard errors; `fitted` may have leading axes."""
    y, mean = _pair(own, fitted)
    if own.is_counted and own.correlated:
        return _stabilised(y, mean, _size(own, noise))
    if own.is_counted:
        half = special.kl_div(y, mean)
        if has_scale(own):
            size = _size(own, noise)
            share = (y - mean) / (mean + size)
            half = half - (mean + size) * ((1 + share) * np.log1p(share) - share)
        return np.sign(mean - y) * np.sqrt(2 * np.maximum(half, 0.0))  # type: ignore[no-any-return]
    gap = np.log(mean / y) if own.likelihood == "log-normal" else mean - y
    if own.likelihood == "bounds":
        gap = gap / np.where(gap > 0, own.above, own.below)
    return gap / noise.scale  # type: ignore[no-any-return]


def informative(own: Observed) -> Array:
    """1 for each entry, but less for counts among zeros, which hardly vary."""
    if not own.is_counted:
        return np.ones(len(own.series.years))
    counts = _pair(own, own.series.values)[0]
    return -np.expm1(-np.convolve(np.pad(counts, 1, "edge"), np.ones(3) / 3, "valid"))  # type: ignore[no-any-return]


def _links(own: Observed, correlation: Any) -> Array:
    """The correlation of each entry with the one before, which is less across a gap."""
    gaps, shares = np.diff(own.series.years), informative(own)
    links = correlation ** np.append(np.inf, gaps / np.median(gaps) if len(gaps) else gaps)
    return links * np.sqrt(shares * np.roll(shares, 1))  # type: ignore[no-any-return]


def whitened(own: Observed, correlation: Any, values: Array) -> Array:
    """What is new in each residual, in its own standard errors."""
    if not own.correlated:
        return values
    links = _links(own, correlation)
    return (values - links * np.roll(values, 1, axis=-1)) / np.sqrt(1 - links**2)  # type: ignore[no-any-return]


def deviance(own: Observed, noise: Noise, fitted: Array) -> Array:
    """-2 ln(likelihood), up to a constant of the data."""
    y, residuals = _pair(own, fitted)[0], independent(own, noise, fitted)
    parts = whitened(own, noise.correlation, residuals) ** 2
    if own.correlated:
        parts = parts + np.log1p(-(_links(own, noise.correlation) ** 2))
    if own.is_counted and own.correlated:
        parts = parts + np.log1p((y + 3 / 8) / _size(own, noise))
    elif own.likelihood == "negative-binomial":  # The saturated model's, less a Poisson one's.
        size = _size(own, noise)
        rising = np.where(
            y > 0, special.gammaln(np.maximum(y, 1)) - special.betaln(np.maximum(y, 1), size), 0.0
        )
        parts = parts - 2 * (rising - y * np.log(size) - (y + size) * np.log1p(y / size) + y)
    elif not own.is_counted:
        parts = parts + 2 * np.log(noise.scale)
    return parts.sum(axis=-1)  # type: ignore[no-any-return]


def _scale(own: Observed, noise: Noise, fitted: Array, freedom: float) -> float:
    """The scale at which the residuals' squares add up to their degrees of freedom."""
    found = whitened(own, noise.correlation, independent(own, Noise(), fitted))
    return float(max(np.sqrt(found @ found / freedom), _LEAST_SCALE * first_guess(own).scale))


def _overdispersion(own: Observed, noise: Noise, fitted: Array, slopes: Array) -> Noise:
    """The one that widens an interval as much as the likely ones do on average.

    Only the largest counts show it, so it is known far less well than their number suggests. The
    likelihood is adjusted for the fit (Cox and Reid, J. R. Statist. Soc. B 49, 1987).
    """
    mean, scales = _pair(own, fitted)[1], np.append(0.0, np.geomspace(1e-3, 3, 60))
    slopes = np.diff(slopes, axis=0, prepend=0.0) if own.differenced else slopes
    basis = _basis(slopes / np.sqrt(mean)[:, None]) if slopes.any() else np.empty((len(mean), 0))
    shares = 1 / (1 + scales[:, None] ** 2 * mean)
    information = np.linalg.slogdet(np.einsum("ia,si,ib->sab", basis, shares, basis))[1]
    cost = deviance(own, replace(noise, scale=scales[:, None]), np.tile(fitted, (len(scales), 1)))
    if not basis.shape[1]:
        return replace(noise, scale=float(scales[cost.argmin()]))
    weights = special.softmax(
        np.log(np.gradient(scales)) - (cost + information) / 2 - scales / MEAN_OVERDISPERSION
    )
    widening = -information / (2 * basis.shape[1])
    typical = weights @ widening
    freedom = 1 / (2 * weights @ (widening - typical) ** 2 + 1e-9)
    return replace(noise, scale=float(np.interp(typical, widening, scales)), freedom=float(freedom))


def _basis(slopes: Array) -> Array:
    basis, sizes, _ = np.linalg.svd(
        slopes / (np.abs(slopes).max(axis=0, initial=0.0) + 1e-300), full_matrices=False
    )
    return basis[:, sizes > 1e-7 * sizes.max(initial=0.0)]


def _correlation(own: Observed, residuals: Array, slopes: Array) -> float:
    """The one that widens an interval as much as the likely ones do on average.

    A short series hardly fixes it, and its best value alone gives intervals that are too narrow.
    The likelihood is the restricted one, since the fit absorbs the slow part of the errors.
    """
    basis = _basis(slopes)
    freedom = max(informative(own).sum() - basis.shape[1], 1)

    def cost(correlation: float) -> float:
        table = whitened(own, correlation, np.vstack([basis.T, residuals]))
        diagonal = np.abs(np.diag(np.linalg.qr(table.T, mode="r"))) + 1e-300
        spread = np.log1p(-(_links(own, correlation) ** 2)).sum()
        return float(2 * freedom * np.log(diagonal[-1]) + 2 * np.log(diagonal[:-1]).sum() + spread)

    grid = (np.arange(25) + 0.5) / 25 * MOST_CORRELATION
    widening = special.softmax([-cost(value) / 2 for value in grid]) @ np.sqrt(
        (1 + grid) / (1 - grid)
    )
    return float((widening**2 - 1) / (widening**2 + 1))


def estimated(
    seen: Observations, noises: tuple[Noise, ...], fitted: Array, slopes: Array
) -> tuple[Noise, ...]:
    """From a fit's values, and their derivatives as [entry, setting]."""
    found, share = [], max(1 - slopes.shape[1] / len(seen), 1 / len(seen))
    for own, noise, values, rows in zip(
        seen.parts, noises, seen.split(fitted), seen.split(slopes, 0), strict=True
    ):
        if own.correlated:
            step = (
                1e-6
                * (np.abs(values).max() + _TINY)
                / (np.abs(rows).max(axis=0, initial=0.0) + 1e-300)
            )
            here = independent(own, noise, values)
            moved = independent(own, noise, values + (rows * step).T) - here
            noise = replace(noise, correlation=_correlation(own, here, moved.T))
        if own.likelihood == "negative-binomial":
            noise = _overdispersion(own, noise, values, rows)
        elif has_scale(own):
            noise = replace(noise, scale=_scale(own, noise, values, share * len(values)))
        found.append(noise)
    return tuple(found)


def residuals(seen: Observations, noises: tuple[Noise, ...], fitted: Array) -> Array:
    """Of all series, whitened."""
    parts = zip(seen.parts, noises, seen.split(fitted), strict=True)
    return np.concatenate(
        [whitened(o, n.correlation, independent(o, n, f)) for o, n, f in parts], axis=-1
    )


def total_deviance(seen: Observations, noises: tuple[Noise, ...], fitted: Array) -> Array:
    """Of all series."""
    return np.sum(  # type: ignore[no-any-return]
        [deviance(*own) for own in zip(seen.parts, noises, seen.split(fitted), strict=True)], axis=0
    )


def aic(seen: Observations, noises: tuple[Noise, ...], fitted: Array, settings: int) -> float:
    """Akaike's criterion, up to a constant that all models of these data share."""
    count = settings + sum(has_scale(own) + own.correlated for own in seen.parts)
    likeliest = estimated(seen, noises, fitted, np.empty((len(seen), 0)))
    return float(min(total_deviance(seen, own, fitted) for own in (noises, likeliest))) + 2 * count


def simulated(own: Observed, noise: Noise, fitted: Array, rng: np.random.Generator) -> Array:
    """New data for each row of `fitted`, each entry taken by itself."""
    mean, z = _pair(own, fitted)[1], rng.standard_normal(fitted.shape)
    if own.is_counted:
        size = _size(own, noise) + 0 * mean
        counts = rng.poisson(np.minimum(rng.gamma(size, mean / size), 1e18)).astype(float)
        return counts.cumsum(axis=-1) if own.differenced else counts  # type: ignore[no-any-return]
    if own.likelihood == "log-normal":
        return mean * np.exp(noise.scale * z)  # type: ignore[no-any-return]
    sizes = np.where(z > 0, own.above, own.below) if own.likelihood == "bounds" else 1.0
    return mean + noise.scale * sizes * z  # type: ignore[no-any-return]
