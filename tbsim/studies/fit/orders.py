"""The integer order against a fitted one, and both against a plain trend."""

from dataclasses import replace
from typing import Any, get_args

import numpy as np
from scipy.optimize import least_squares

from tbsim.arrays import Array
from tbsim.config.case import FRACTAL, ORDER, Case, Setting
from tbsim.config.fit_schema import Estimate, FitSettings, Rival
from tbsim.derivatives.schema import Derivative
from tbsim.studies.fit import noise
from tbsim.studies.fit.calibration import Calibration, Optimum
from tbsim.studies.fit.observations import Observations, Observed

INTEGER, FRACTIONAL = "integer order", "fitted order"
CONFIGURED, TREND = "configured order", "log-linear trend"
_ORDER = Setting(ORDER, (ORDER,))
_FRACTAL, _FRACTAL_KIND = Setting(FRACTAL, (FRACTAL,)), "fractal-fractional"
_ORDERS = Estimate(low=0.3, high=1.0)
_CLEAR_AIC = 2.0


def _kind_of(case: Case) -> str:
    return _FRACTAL_KIND if case.settings.derivative.fractal else case.definition


def _with_operator(plain: Calibration, main: Calibration, kind: str) -> Calibration:
    """The integer problem under a kind of derivative, whose orders are to be estimated too."""
    own, fractal = main.case.settings.derivative, kind == _FRACTAL_KIND
    shared = (
        {"normalisation": own.normalisation, "start": own.start} if kind == own.definition else {}
    )
    derivative = Derivative().model_copy(
        update=shared | {"definition": "caputo" if fractal else kind}
    )
    # A fractal dimension and the order must add up to more than 1.
    settings, span = (
        ([_ORDER, _FRACTAL], Estimate(low=0.52, high=1.0)) if fractal else ([_ORDER], _ORDERS)
    )
    case = plain.case.replace(derivative=derivative).with_values(dict.fromkeys(settings, 1.0))
    return replace(plain, case=case, bounds=plain.bounds | dict.fromkeys(settings, span))


def candidates(main: Calibration, settings: FitSettings) -> dict[str, Calibration]:
    """The models to compare; the config's own is the first."""
    rest = {s: bound for s, bound in main.bounds.items() if not s.keys[0].startswith("derivative.")}
    case = main.case.able_to_vary(main.bounds)
    own = FRACTIONAL if len(rest) < len(main.bounds) else CONFIGURED if case.remembers else INTEGER
    ordinary = Derivative(definition=main.case.settings.derivative.definition)
    plain = replace(main, case=main.case.replace(derivative=ordinary), bounds=rest)
    others = {}
    if settings.compare_orders or settings.compare_operators:
        others = {INTEGER: plain, FRACTIONAL: _with_operator(plain, main, _kind_of(case))}
    for kind in set(settings.compare_operators) - {_kind_of(case)}:
        others[kind] = _with_operator(plain, main, kind)
    names = [INTEGER, FRACTIONAL, *settings.compare_operators]
    return {own: main} | {name: others[name] for name in names if name in others and name != own}


def as_integer(problem: Calibration) -> Array:
    """Which of the estimated settings are 1 in the integer model."""
    return np.array([setting.keys[0].startswith("derivative.") for setting in problem.bounds], bool)


def order_index(problem: Calibration) -> int | None:
    """Which of the estimated settings is the order."""
    return next((i for i, setting in enumerate(problem.bounds) if ORDER in setting.keys), None)


def _trend(seen: Observations, at: Observations) -> tuple[Array, Array, tuple[noise.Noise, ...]]:
    """exp(a + b year) for each output, under the model's kind of errors: at both sets of times."""

    def curve(line: Array, own: Observed, years: Array) -> Any:
        spread = (years - own.series.years.mean()) / (np.ptp(own.series.years) or 1.0)
        return np.exp(np.minimum(line[0] + line[1] * spread, 300))

    def residuals(line: Array, own: Observed, errors: tuple[noise.Noise, ...]) -> Array:
        return noise.residuals(Observations((own,)), errors, curve(line, own, own.series.years))

    fitted, forecast, noises = [], [np.empty(0)], list[noise.Noise]()
    for own in seen.parts:
        line, years = np.array([np.log(own.series.values.mean() or 1e-9), 0.0]), own.series.years
        errors: tuple[noise.Noise, ...] = (noise.first_guess(own),)
        for _ in range(4):
            line = least_squares(residuals, line, args=(own, errors)).x
            slopes = np.vander(years - years.mean(), 2) * curve(line, own, years)[:, None]
            errors = noise.estimated(Observations((own,)), errors, curve(line, own, years), slopes)
        fitted.append(curve(line, own, years))
        forecast += [
            curve(line, own, other.series.years) for other in at.parts if other.name == own.name
        ]
        noises += errors
    return np.concatenate(fitted), np.concatenate(forecast), tuple(noises)


def too_few_periods(holdout: int) -> str:
    """The note for a comparison without held-out periods."""
    return (
        f"There are too few periods to hold out {holdout}, so the models' forecasts are not "
        "tested. Lower fit.holdout to test them."
    )


def holdout_error(held: Observations, forecast: Array) -> float:
    """The mean relative error, over the values that are above 0."""
    positive = held.values > 0
    misses = np.abs(forecast[positive] / held.values[positive] - 1)
    return float(misses.mean()) if len(misses) else np.nan


def _scores(
    seen: Observations,
    noises: tuple[noise.Noise, ...],
    fitted: Array,
    count: int,
    held: Observations,
    forecast: Array,
) -> dict[str, float]:
    return {
        "chi_square": float((noise.residuals(seen, noises, fitted) ** 2).sum()),
        "aic": noise.aic(seen, noises, fitted, count),
        "holdout_error": holdout_error(held, forecast),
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
    scores = _scores(
        seen, problem.noises, problem.predict(best.point[None])[0], count, held, forecast
    )
    return {"model": name, "settings": count, "order": float(order)} | scores


@np.errstate(all="ignore")
def trend_row(seen: Observations, early: Observations, held: Observations) -> dict[str, Any]:
    """The baseline's row."""
    count, (fitted, _, noises) = 2 * len(seen.names), _trend(seen, held)
    scores = _scores(seen, noises, fitted, count, held, _trend(early, held)[1])
    return {"model": TREND, "settings": count, "order": np.nan} | scores


def conclusion(comparison: list[dict[str, Any]], main: Calibration) -> str | None:
    """What the comparison says of a fractional order, and of the kinds of derivative."""
    by_name = {row["model"]: row for row in comparison}
    if INTEGER not in by_name or FRACTIONAL not in by_name:
        return None
    kind = _kind_of(main.case.able_to_vary(main.bounds))
    rivals = {name: row["aic"] for name, row in by_name.items() if name in get_args(Rival)}
    if not rivals:
        return on_the_order(by_name)
    rivals |= {kind: by_name[FRACTIONAL]["aic"], "the ordinary one": by_name[INTEGER]["aic"]}
    first, second = sorted(rivals, key=rivals.__getitem__)[:2]
    lead = rivals[second] - rivals[first]
    return (
        f"Under {kind}: {on_the_order(by_name)} Among the derivatives, {first} has the lowest "
        f"AIC, {lead:.1f} below {second}"
        + ("." if lead > _CLEAR_AIC else ", which is too little to tell them apart.")
    )


def on_the_order(by_name: dict[str, dict[str, Any]]) -> str:
    """What the rows of a comparison say of a fractional order."""
    plain, fractional = by_name[INTEGER], by_name[FRACTIONAL]
    gain = plain["aic"] - fractional["aic"]
    if gain <= _CLEAR_AIC:
        return f"The data do not support a fractional order: it changes AIC by {-gain:+.1f}."
    order = f" ({fractional['order']:.3g})" * bool(np.isfinite(fractional["order"]))
    start = f"A fractional order{order} lowers AIC by {gain:.1f}"
    if fractional["holdout_error"] > plain["holdout_error"]:
        return f"{start}, but predicts the held-out years worse: the evidence is mixed."
    if by_name[TREND]["aic"] < fractional["aic"]:
        return f"{start}, but a plain trend does better still: that is no evidence of memory."
    return f"{start}. That favours it within this model; another mechanism could do the same."
