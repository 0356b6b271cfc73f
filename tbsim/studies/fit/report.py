"""What a fit says: its estimates, its doubts, and a config that runs it."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import stats

from tbsim.arrays import Array
from tbsim.studies.fit import noise
from tbsim.studies.fit.calibration import Calibration, Optimum
from tbsim.studies.fit.observations import Observations

_AT_BOUND = 1e-2
"""As a share of the interval."""
STEP_ERROR = 0.5


def estimates(problem: Calibration, point: Array, ends: Array) -> dict[str, dict[str, Any]]:
    """Each setting's estimate and interval, and whether the data determine it."""
    table = np.vstack([problem.values(point), problem.values(ends)]).T.tolist()
    found = {}
    for index, (setting, bound) in enumerate(problem.bounds.items()):
        value, low, high = table[index]
        vague = ends[1, index] - ends[0, index] > 0.5
        # A trend may be near 0 and well known; a positive quantity should be known within a factor.
        vague |= bound.low >= 0 and high > 10 * low and high - low > 0.01 * (bound.high - bound.low)
        found[setting.name] = {
            "value": value,
            "low": low,
            "high": high,
            "determined": not vague,
            "at_bound": bool(
                min(point[index], 1 - point[index])
                < _AT_BOUND * np.ptp(ends[:, index]) + 1e-8 * problem.units[index]
            ),
        }
    return found


def rows(seen: Observations, fitted: Array) -> list[dict[str, Any]]:
    """The observations beside the fitted values. A period is named by its start."""
    keys = ("year", "observable", "observed", "low", "high", "fitted")
    return [
        dict(zip(keys, (int(year) if year.is_integer() else year, own.name, *numbers), strict=True))
        for own, values in zip(seen.parts, seen.split(fitted), strict=True)
        for series in [own.series]
        for year, *numbers in np.column_stack(
            [series.years, series.values, series.low, series.high, values]
        ).tolist()
    ]


def agreement(seen: Observations, fitted: Array) -> dict[str, dict[str, int]]:
    """For each output: its periods, those with bounds, and those whose fit lies within them."""
    return {
        own.name: {
            "years": len(values),
            "with_bounds": int((own.series.low <= own.series.high).sum()),
            "inside": int(((own.series.low <= values) & (values <= own.series.high)).sum()),
        }
        for own, values in zip(seen.parts, seen.split(fitted), strict=True)
    }


def _step_error(best: Optimum) -> float:
    """How far the fitted values move, in standard errors, at an eighth of the step."""
    problem, settings = best.problem, best.problem.case.settings
    if settings.scheme == "adaptive" or not settings.h:
        return 0.0
    seen, finer = (
        problem.observations,
        replace(problem, case=problem.case.replace(h=settings.h / 8)),
    )
    coarse, fine = (
        noise.residuals(seen, problem.noises, p.predict(best.point[None])) for p in (problem, finer)
    )
    return float(np.abs(coarse - fine).max())


def errors(best: Optimum) -> dict[str, dict[str, Any]]:
    """Each series' likelihood, with the size and the correlation of its errors if estimated."""
    return {
        own.name: {
            "likelihood": own.likelihood,
            "scale": found.scale if noise.has_scale(own) else None,
            "correlation": found.correlation if own.correlated else None,
        }
        for own, found in zip(best.problem.observations.parts, best.problem.noises, strict=True)
    }


def _noise_warnings(best: Optimum) -> Iterator[str]:
    """Where the residuals belie what was assumed of the errors."""
    seen, fitted = best.problem.observations, best.problem.predict(best.point[None])[0]
    for own, errors, values in zip(
        seen.parts, best.problem.noises, seen.split(fitted), strict=True
    ):
        found = noise.independent(own, errors, values)
        size, count = found @ found, len(found)
        if own.likelihood == "poisson" and stats.chi2.sf(size, count) < 1e-3:
            yield (
                f"{own.name} scatters {np.sqrt(size / count):.1f} times as much as Poisson counts "
                "do, so the intervals are too narrow. Use `likelihood: negative-binomial`."
            )
        alike = found[1:] @ found[:-1] / (size + 1e-300)
        if (
            not own.correlated
            and alike > max(2.6 / np.sqrt(count), 0.3)
            and size > count / 4
            and errors.scale > 1e-4
        ):
            yield (
                f"Neighbouring residuals of {own.name} are alike (correlation {alike:.2f}), so the "
                "intervals are too narrow. Either the model misses something, or the errors "
                "persist; for the latter, add `correlated: true` to the `fit` section."
            )


def poorly_fitted(counts: dict[str, dict[str, int]]) -> list[str]:
    """A warning for each series whose fit is often outside its published bounds."""
    return [
        f"The model fits {name} poorly: it is inside the published bounds in "
        f"{count['inside']} of {count['with_bounds']} periods."
        for name, count in counts.items()
        if count["inside"] < 0.8 * count["with_bounds"]
    ]


def step_warning(shift: float) -> list[str]:
    """If a finer step moves the fitted values by too many standard errors."""
    return [
        f"The step h moves the fit by up to {shift:.2g} standard errors, which biases the "
        "estimates. Use a smaller h, or `scheme: adaptive`."
    ] * (shift > STEP_ERROR)


def warnings(
    best: Optimum, table: dict[str, dict[str, Any]], counts: dict[str, dict[str, int]]
) -> list[str]:
    """What a reader should know before using the estimates."""
    found, orders = [], {s.name for s in best.problem.bounds if s.keys[0].startswith("derivative.")}
    if not best.converged:
        found.append(
            "The search for the best fit did not converge, so the estimates and their intervals "
            "may be wrong. Estimate fewer settings, or give them priors."
        )
    found += _noise_warnings(best)
    for name, entry in table.items():
        if not entry["determined"]:
            found.append(
                f"The data do not determine {name}: anything from {entry['low']:.3g} to "
                f"{entry['high']:.3g} fits about as well."
            )
        elif entry["at_bound"] and not (name in orders and entry["value"] > 0.99):
            found.append(
                f"{name} rests on its bound, {entry['value']:.3g}: the bound sets it, not the data."
                " Widen its range in fit.estimate if values beyond that are plausible."
            )
    found += poorly_fitted(counts) + step_warning(_step_error(best))
    if trouble := best.problem.trouble(best.point):
        found.append(f"The fitted run has a problem. {trouble}")
    return found
