"""The integer order against a fitted one and a plain trend, on the data and on held-out periods."""

from dataclasses import replace
from typing import Any

import numpy as np

from tbsim.arrays import Array, no_progress
from tbsim.config.case import ORDER
from tbsim.config.fit_schema import FitSettings, Prior
from tbsim.derivatives.schema import Derivative
from tbsim.errors import InputError
from tbsim.experiment.loading import Experiment
from tbsim.studies.fit import orders
from tbsim.studies.fit.bayesian.errors import LogErrors
from tbsim.studies.fit.bayesian.forecast import curves
from tbsim.studies.fit.bayesian.mode import Mode, find_mode
from tbsim.studies.fit.bayesian.problem import Problem, problem_of
from tbsim.studies.fit.observations import Observations
from tbsim.studies.fit.setup import SetUp, set_up

_ORDER_PRIOR = Prior.model_validate({"low": 0.5, "high": 1.0})


def _variants(
    experiment: Experiment, ready: SetUp, settings: FitSettings, until: float | None
) -> dict[str, Problem]:
    """The models to compare; the config's own is the first."""
    rest = {n: prior for n, prior in settings.priors.items() if not n.startswith("derivative.")}
    own = orders.INTEGER if not ready.case.remembers else orders.CONFIGURED
    own = orders.FRACTIONAL if len(rest) < len(settings.priors) else own
    found = {own: (ready, settings.priors)}
    if settings.compare_orders and (rest or settings.paths):
        kept = ready.case.settings.derivative.model_dump(
            include={"definition", "normalisation", "start"}, exclude_none=True
        )
        plain = replace(ready, case=ready.case.replace(derivative=Derivative.model_validate(kept)))
        found.setdefault(orders.INTEGER, (plain, rest))
        found.setdefault(orders.FRACTIONAL, (plain, rest | {ORDER: _ORDER_PRIOR}))
    return {
        name: problem_of(experiment, base, settings.model_copy(update={"priors": priors}), until)
        for name, (base, priors) in found.items()
    }


def _forecast(mode: Mode | None, held: Observations) -> Array:
    """With the last residuals carried on."""
    if mode is None:
        return held.values * np.nan
    periods = [own.periods for own in held.parts]
    problem, found = replace(mode.problem, later=np.unique(np.vstack(periods), axis=0)), {}
    for errors, (years, values) in zip(
        problem.errors, curves(problem, problem.inputs(mode.point[None])), strict=True
    ):
        found[errors.observed.name] = years, errors.as_published(years, values, None)[0]
    return np.concatenate([np.interp(own.series.years, *found[own.name]) for own in held.parts])


def _line(errors: LogErrors, years: Array) -> Array:
    """A straight line through the series' logarithm, by generalised least squares."""
    own = errors.observed.series
    basis = np.vander(own.years - own.years[-1], 2).T @ errors.whitening
    line = np.linalg.lstsq(basis.T, errors.logarithm(own.values) @ errors.whitening)[0]
    shift = np.interp(years, own.years, 0.5 / errors.per_unit)
    return np.exp(np.polyval(line, years - own.years[-1])) - shift


def _row(name: str, count: float, order: float, misfit: float, error: float) -> dict[str, Any]:
    scores = {"chi_square": misfit, "aic": misfit + 2 * count, "holdout_error": error}
    return {"model": name, "settings": count, "order": order} | scores


def _trend_row(whole: Problem, early: Problem | None, held: Observations) -> dict[str, Any]:
    misfit = sum(
        (errors.residuals(_line(errors, errors.observed.series.years)[None]) ** 2).sum()
        for errors in whole.errors
    )
    by_name = {errors.observed.name: errors for errors in early.errors} if early else {}
    lines = [np.empty(0), *(_line(by_name[own.name], own.series.years) for own in held.parts)]
    error = orders.holdout_error(held, np.concatenate(lines))
    return _row(orders.TREND, 2 * len(whole.errors), np.nan, float(misfit), error)


def _model_row(name: str, mode: Mode, error: float) -> dict[str, Any]:
    problem = mode.problem
    values = dict(
        zip(problem.scores.names, problem.scores.values(mode.point[None])[0], strict=True)
    )
    order = float(values.get(ORDER, 1.0 if name == orders.INTEGER else np.nan))
    misfit = float((problem.residuals(mode.point[None])[0, : len(problem.observations)] ** 2).sum())
    return _row(name, round(mode.informed, 1), order, misfit, error)


def compare(
    experiment: Experiment, ready: SetUp, settings: FitSettings, main: Mode, workers: int | None
) -> tuple[list[dict[str, Any]], Observations, list[str]]:
    """The comparison's rows, the values that were held out, and notes."""
    seen, notes, early = main.problem.observations, [], dict[str, Problem]()
    years, held = np.unique(seen.years), Observations(())
    if settings.holdout:
        try:
            cut = float(years[max(len(years) - settings.holdout - 1, 0)])
            shorter = set_up(experiment, ready.data, ready.source, cut)
            early = _variants(experiment, shorter, settings, float(years[-1]))
        except InputError:
            notes.append(orders.too_few_periods(settings.holdout))
        else:
            known, held = next(iter(early.values())).observations.names, seen.part(seen.years > cut)
            held = Observations(tuple(own for own in held.parts if own.name in known))

    def solved(problem: Problem) -> Mode | None:
        return find_mode(problem, settings.starts, settings.seed, workers, no_progress)[0]

    rows = []
    for index, (name, problem) in enumerate(_variants(experiment, ready, settings, None).items()):
        if mode := solved(problem) if index else main:
            forecast = _forecast(solved(early[name]) if held.parts else None, held)
            rows.append(_model_row(name, mode, orders.holdout_error(held, forecast)))
            if index and not mode.converged:
                notes.append(
                    f"The fit under the {name} did not converge, so its row in the comparison may "
                    "be wrong. Raise fit.starts."
                )
    return [*rows, _trend_row(main.problem, next(iter(early.values()), None), held)], held, notes
