"""The integer order against a fitted one, and both against a plain trend."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from tbsim.arrays import Array
from tbsim.config.case import ORDER, Setting
from tbsim.config.study_schema import Estimate
from tbsim.studies.fit.calibration import Calibration, Optimum
from tbsim.studies.fit.observations import Observations

INTEGER, FRACTIONAL = "integer order", "fitted order"
_OTHER, _TREND = "configured order", "log-linear trend"
_ORDER = Setting(ORDER, (ORDER,))
_CLEAR_AIC = 2.0


def candidates(main: Calibration, compare: bool) -> dict[str, Calibration]:
    """The models to compare; the config's own is the first."""
    rest = {setting: bound for setting, bound in main.bounds.items() if ORDER not in setting.keys}
    own = FRACTIONAL if len(rest) < len(main.bounds) else _OTHER if main.case.remembers else INTEGER
    if not compare:
        return {own: main}
    plain = replace(main, case=main.case.with_values({_ORDER: 1.0}), bounds=rest)
    fractional = replace(plain, bounds=rest | {_ORDER: Estimate(low=0.3, high=1.0)})
    return {own: main} | {n: p for n, p in ((INTEGER, plain), (FRACTIONAL, fractional)) if n != own}


def order_index(problem: Calibration) -> int | None:
    """Which of the estimated settings is the order."""
    return next((i for i, setting in enumerate(problem.bounds) if ORDER in setting.keys), None)


def _trend(seen: Observations, at: Observations) -> Array:
    """exp(a + b year) for each output, fitted with the model's weights."""

    def curve(line: Array, own: Observations, years: Array) -> Any:
        return np.exp(np.minimum(line[0] + line[1] * (years - own.years.mean()), 300))

    def residuals(line: Array, own: Observations) -> Array:
        return own.residuals(curve(line, own, own.years))

    fitted = np.full(len(at), np.nan)
    for name in seen.names:
        own = seen.part(seen.outputs == name)
        line = least_squares(residuals, [np.log(own.values.mean() or 1e-9), 0.0], args=(own,)).x
        fitted[at.outputs == name] = curve(line, own, at.years[at.outputs == name])
    return fitted


def _scores(
    seen: Observations, fitted: Array, count: int, held: Observations, forecast: Array
) -> dict[str, float]:
    chi_square, positive = float((seen.residuals(fitted) ** 2).sum()), held.values > 0
    misses = np.abs(forecast[positive] / held.values[positive] - 1)
    return {
        "chi_square": chi_square,
        "aic": seen.aic(chi_square, count),
        "holdout_error": float(misses.mean()) if len(misses) else np.nan,
    }


def model_row(
    name: str, best: Optimum, trained: Optimum | None, held: Observations
) -> dict[str, Any]:
    """A model's row of the comparison. `trained` is its fit without the held-out years."""
    problem, index = best.problem, order_index(best.problem)
    seen, count = problem.observations, len(problem.bounds)
    order = (
        1.0 if name == INTEGER else np.nan if index is None else problem.values(best.point)[index]
    )
    forecast = problem.predict(trained.point[None], held)[0] if trained else held.values * np.nan
    scores = _scores(seen, problem.predict(best.point[None], seen)[0], count, held, forecast)
    return {"model": name, "settings": count, "order": float(order)} | scores


def trend_row(seen: Observations, early: Observations, held: Observations) -> dict[str, Any]:
    """The baseline's row."""
    count = 2 * len(seen.names)
    scores = _scores(seen, _trend(seen, seen), count, held, _trend(early, held))
    return {"model": _TREND, "settings": count, "order": np.nan} | scores


def conclusion(comparison: list[dict[str, Any]]) -> str | None:
    """What the comparison says of a fractional order."""
    by_name = {row["model"]: row for row in comparison}
    if INTEGER not in by_name or FRACTIONAL not in by_name:
        return None
    plain, fractional = by_name[INTEGER], by_name[FRACTIONAL]
    gain = plain["aic"] - fractional["aic"]
    if gain <= _CLEAR_AIC:
        return f"The data do not support a fractional order: it changes AIC by {-gain:+.1f}."
    start = f"A fractional order ({fractional['order']:.3g}) lowers AIC by {gain:.1f}"
    if fractional["holdout_error"] > plain["holdout_error"]:
        return f"{start}, but predicts the held-out years worse: the evidence is mixed."
    if by_name[_TREND]["aic"] < fractional["aic"]:
        return f"{start}, but a plain trend does better still: that is no evidence of memory."
    return f"{start}. That favours it within this model; another mechanism could do the same."
