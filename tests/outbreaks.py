"""Weekly counts of SIR outbreaks, made without tbsim."""

from functools import cache

import numpy as np
from scipy import special, stats

TRUTH = {"beta": 0.35, "gamma": 0.2}
WEEKS = 24


@cache
def weekly_means(people, alpha):
    """By the product trapezoid rule, with its implicit step solved by iteration."""
    h, count = 0.05, WEEKS * 140
    k, start = np.arange(count + 2.0), np.array([0.99 * people, 0.01 * people])
    weights, scale = np.diff(k ** (alpha + 1), 2), h**alpha / special.gamma(alpha + 2)

    def slope(y):
        new = TRUTH["beta"] * y[0] * y[1] / people
        return np.array([-new, new - TRUTH["gamma"] * y[1]])

    f = np.tile(slope(start), (count + 1, 1))
    for n in range(1, count + 1):
        first = (n - 1) ** (alpha + 1) - (n - 1 - alpha) * n**alpha
        known = start + scale * (first * f[0] + weights[: n - 1][::-1] @ f[1:n])
        f[n] = f[n - 1]
        for _ in range(3):
            f[n] = slope(known + scale * f[n])
    return -(h * (f[1:, 0] + f[:-1, 0]) / 2).reshape(WEEKS, -1).sum(axis=1)


def outbreak(seed, people, noise, alpha=1.0):
    """A CSV file's text, the config that fits it, and the true settings."""
    rng, means = np.random.default_rng(seed), weekly_means(people, alpha)
    z = rng.standard_normal(WEEKS)
    for n in range(1, WEEKS * (noise == "correlated")):
        z[n] = 0.6 * z[n - 1] + 0.8 * z[n]
    law = stats.poisson(means) if noise == "poisson" else stats.nbinom(10, 10 / (10 + means))
    rows = "".join(f"{n},{count:.0f}\n" for n, count in enumerate(law.ppf(special.ndtr(z)), 1))
    estimate = {"beta": {"low": 0.05, "high": 2}, "gamma": {"low": 0.02, "high": 1.5}}
    estimate |= {"derivative.alpha": {"low": 0.5, "high": 1}} if alpha < 1 else {}
    fit = {"estimate": estimate, "starts": 2, "holdout": 0, "draws": 0, "compare_orders": False}
    config = {
        "model": "sir",
        "time_unit": "day",
        "parameters": {"mu": 0, "beta": 0.5, "gamma": 0.3},
        "initial": {"S": 0.99 * people, "I": 0.01 * people},
        "rtol": 1e-6,
        "fit": fit | {"correlated": noise == "correlated", "seed": seed},
    }
    return "week,cases\n" + rows, config, TRUTH | ({"derivative.alpha": alpha} if alpha < 1 else {})
