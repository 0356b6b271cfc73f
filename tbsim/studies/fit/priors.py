"""What is believed of a setting before the data. Without a prior, it is even over the bounds."""

from typing import Any

import numpy as np
from scipy import special, stats

from tbsim.arrays import Array
from tbsim.config.fit_schema import Estimate
from tbsim.config.study_schema import Distribution


def _shaped(prior: Any) -> Any:
    low, high = prior.span
    if prior.distribution == "beta":
        return stats.beta(prior.a, prior.b, low, high - low)
    return stats.triang((prior.mode - low) / (high - low), low, high - low)


def is_informative(prior: Distribution | None) -> bool:
    """Whether it has a peak, and so moves the best fit."""
    return prior is not None and not prior.distribution.endswith("uniform")


def score(prior: Any, values: Array) -> Array:
    """The values as standard normal ones under an informative prior."""
    if prior.distribution == "normal":
        return (values - prior.mean) / prior.sd  # type: ignore[no-any-return]
    if prior.distribution == "log-normal":
        return np.log(np.maximum(values, 1e-300) / prior.median) / prior.sigma  # type: ignore[no-any-return]
    return special.ndtri(np.clip(_shaped(prior).cdf(values), 1e-15, 1 - 1e-15))  # type: ignore[no-any-return]


@np.errstate(all="ignore")
def log_density(estimate: Estimate, values: Array) -> Array:
    """Up to a constant, on the scale of the search, and within the bounds."""
    if (prior := estimate.prior) is None:
        return np.zeros_like(values)
    found = np.zeros_like(values)
    if prior.distribution in ("beta", "triangular"):
        found = _shaped(prior).logpdf(values)
    elif is_informative(prior):
        found = -(score(prior, values) ** 2) / 2
    power = estimate.log - prior.distribution.startswith("log")
    return found + power * np.log(values) if power else found
