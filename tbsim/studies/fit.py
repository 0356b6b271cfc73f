"""Fitting a config to data, and comparing the integer order with a fitted one."""

import os
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from tbsim.arrays import Array, Progress, no_progress, part_of
from tbsim.config.case import ORDER, Knob
from tbsim.config.experiment import Experiment
from tbsim.config.study_schema import Estimate, FitSettings
from tbsim.errors import RunError
from tbsim.studies import fit_report
from tbsim.studies.calibration import Calibration, Optimum
from tbsim.studies.fit_setup import Paths, fit_settings, set_up
from tbsim.studies.observations import Observations
from tbsim.studies.parallel import on_threads
from tbsim.studies.uncertainty import Uncertainty
from tbsim.surveillance.series import Data

INTEGER, FRACTIONAL, OTHER, TREND = (
    "integer order",
    "fitted order",
    "configured order",
    "log-linear trend",
)
_ORDER = Knob(ORDER, (ORDER,))
_CLEAR_AIC = 2.0


def _candidates(main: Calibration, compare: bool) -> dict[str, Calibration]:
    """The models to compare; the config's own is the first."""
    rest = {knob: bound for knob, bound in main.bounds.items() if ORDER not in knob.keys}
    own = FRACTIONAL if len(rest) < len(main.bounds) else OTHER if main.case.remembers else INTEGER
    if not compare:
        return {own: main}
    plain = main.case.with_values({_ORDER: 1.0})
    order = {_ORDER: Estimate(low=0.3, high=1.0)}
    others = {
        INTEGER: replace(main, case=plain, bounds=rest),
        FRACTIONAL: replace(main, case=plain, bounds=rest | order),
    }
    return {own: main} | {name: problem for name, problem in others.items() if name != own}


def _best(
    starts: dict[Calibration, Array], workers: int | None, progress: Progress
) -> dict[Calibration, Optimum]:
    """Each problem's best optimum. Ties go to the earlier start, whatever the workers."""
    jobs = [(problem, index) for problem, points in starts.items() for index in range(len(points))]
    found = {}
    for job, optimum in on_threads(
        lambda j, stop: j[0].descend(starts[j[0]][j[1]], stop), jobs, workers
    ):
        found[job] = optimum
        progress(len(found) / len(jobs))
    best: dict[Calibration, Optimum] = {}
    for job in jobs:
        optimum = found[job]
        if optimum and (job[0] not in best or optimum.chi_square < best[job[0]].chi_square):
            best[job[0]] = optimum
    return best


def _solve(
    groups: list[dict[str, Calibration]],
    settings: FitSettings,
    workers: int | None,
    progress: Progress,
) -> dict[Calibration, Optimum]:
    """Fit every model of every group."""
    problems = [problem for group in groups for problem in group.values()]
    starts = dict(
        on_threads(
            lambda p, stop: p.starts(settings.starts, settings.seed, stop), problems, workers
        )
    )
    best = _best(starts, workers, progress)
    # Each order also starts from the other's optimum. Otherwise a better valley that only one of
    # them had found would pass for evidence about the order.
    pairs = [(g[INTEGER], g[FRACTIONAL]) for g in groups if INTEGER in g and FRACTIONAL in g]
    for downwards in (True, False):
        starts = {}
        for plain, fractional in pairs:
            where = [ORDER in knob.keys for knob in fractional.bounds].index(True)
            if downwards and fractional in best:
                starts[plain] = np.delete(best[fractional].point, where)[None]
            elif not downwards and plain in best:
                starts[fractional] = np.insert(best[plain].point, where, 1.0)[None]
        for problem, optimum in _best(starts, workers, lambda _: progress(1.0)).items():
            if problem not in best or optimum.chi_square < best[problem].chi_square:
                best[problem] = optimum
    return best


def _spread(
    doubt: Uncertainty, settings: FitSettings, workers: int | None, progress: Progress
) -> tuple[Array, Array]:
    """The intervals' ends as [low or high, setting], and the draws."""
    size = len(doubt.best.point)
    ends = [partial(doubt.interval_end, index, side) for side in (-1, 1) for index in range(size)]
    draws = [
        partial(doubt.draw, settings.seed, number) for number in range(settings.draws * bool(size))
    ]
    jobs: list[Any] = [*ends, *draws]
    found = {}
    for job, result in on_threads(lambda job, stop: job(stop), jobs, workers):
        found[job] = result
        progress(len(found) / len(jobs))
    points = [found[job] for job in draws if found[job] is not None]
    return np.reshape([found[job] for job in ends], (2, size)), np.reshape(
        points, (len(points), size)
    )


def _trend(seen: Observations, at: Observations) -> Array:
    """exp(a + b year) for each output, fitted with the model's weights."""
    fitted = np.full(len(at), np.nan)
    for name in seen.names:
        own = seen.part(seen.outputs == name)

        def curve(line: Array, years: Array, own: Observations = own) -> Array:
            return np.exp(np.minimum(line[0] + line[1] * (years - own.years.mean()), 300))  # type: ignore[no-any-return]

        start = [np.log(own.values.mean() or 1e-9), 0.0]
        line = least_squares(lambda x, own=own, f=curve: own.residuals(f(x, own.years)), start).x
        fitted[at.outputs == name] = curve(line, at.years[at.outputs == name])
    return fitted


def _scores(
    name: str, seen: Observations, fitted: Array, count: int, held: Observations, forecast: Array
) -> dict[str, Any]:
    chi_square, positive = float((seen.residuals(fitted) ** 2).sum()), held.values > 0
    misses = np.abs(forecast[positive] / held.values[positive] - 1)
    return {
        "model": name,
        "settings": count,
        "order": np.nan,
        "chi_square": chi_square,
        "aic": seen.aic(chi_square, count),
        "holdout_error": float(misses.mean()) if len(misses) else np.nan,
    }


def _conclusion(comparison: list[dict[str, Any]]) -> str | None:
    by_name = {row["model"]: row for row in comparison}
    if INTEGER not in by_name or FRACTIONAL not in by_name:
        return None
    plain, fractional = by_name[INTEGER], by_name[FRACTIONAL]
    gain = plain["aic"] - fractional["aic"]
    if gain <= _CLEAR_AIC:
        return (
            f"The data do not support a fractional order: fitting it changes AIC by {-gain:+.1f}."
        )
    start = f"A fractional order ({fractional['order']:.3g}) lowers AIC by {gain:.1f}"
    if fractional["holdout_error"] > plain["holdout_error"]:
        return f"{start}, but predicts the held-out years worse: the evidence is mixed."
    if by_name[TREND]["aic"] < fractional["aic"]:
        return f"{start}, but a plain trend does better still: that is no evidence of memory."
    return (
        f"{start}. That favours it within this model; another missing mechanism could do the same."
    )


def run_fit(
    experiment: Experiment, main: Calibration, data: Data, workers: int | None, progress: Progress
) -> dict[str, Any]:
    """Fit a problem that `set_up` has checked."""
    settings, seen = fit_settings(experiment), main.observations
    full = _candidates(main, settings.compare_orders)
    late = np.isin(seen.years, np.unique(seen.years)[::-1][: settings.holdout])
    early = seen.part(~late)
    enough = late.any() and len(early) > len(main.bounds) + 1 and early.names == seen.names
    held = seen.part(late & bool(enough))
    if settings.holdout and not enough:
        data.notes.append(f"There are too few years to hold out {settings.holdout}.")
    trained = {name: replace(p, observations=early) for name, p in full.items() if enough}
    best = _solve([full, trained], settings, workers, part_of(progress, 0, 2))
    if main not in best:
        raise RunError(
            f"The model cannot be run from any start. {main.trouble(main.starts(1, 0)[0])}\n"
            "  Narrow the bounds, or give the config values at which it runs."
        )

    comparison = []
    for name, problem in full.items():
        if optimum := best.get(problem):
            forecast = np.full(len(held), np.nan)
            if name in trained and (earlier := best.get(trained[name])):
                forecast = problem.predict(earlier.point[None], held)[0]
            fitted = problem.predict(optimum.point[None], seen)[0]
            row = _scores(name, seen, fitted, len(problem.bounds), held, forecast)
            values = zip(problem.bounds, problem.values(optimum.point).tolist(), strict=True)
            row["order"] = next(
                (v for k, v in values if ORDER in k.keys), 1.0 if name == INTEGER else np.nan
            )
            comparison.append(row)
    forecast = _trend(early, held) if enough else np.empty(0)
    comparison.append(_scores(TREND, seen, _trend(seen, seen), 2 * len(seen.names), held, forecast))

    fitted = main.predict(best[main].point[None], seen)[0]
    counts, doubt = fit_report.agreement(seen, fitted), Uncertainty(best[main])
    ends, draws = _spread(doubt, settings, workers, part_of(progress, 1, 2))
    estimates = fit_report.estimates(best[main], ends)
    title = f"Fitted to {data.country}" if data.country else f"{experiment.title}: fitted"
    if not seen.has_intervals:
        data.notes.append(
            "The data have no intervals, so the errors' size comes from the residuals."
        )
    return {
        "title": title,
        "country": data.country,
        "estimates": estimates,
        "agreement": counts,
        "comparison": comparison,
        "held_out_years": np.unique(held.years).tolist(),
        "conclusion": _conclusion(comparison),
        "notes": data.notes,
        "warnings": fit_report.warnings(best[main], estimates, counts),
        "rows": fit_report.rows(seen, fitted),
        "bands": doubt.bands(
            np.union1d(np.linspace(seen.years.min(), seen.years.max(), 121), seen.years)
        ),
        "fitted_config": fit_report.fitted_config(experiment, best[main], draws, title),
    }


def fit(
    experiment: Experiment,
    data: str | os.PathLike[str] | Paths,
    *,
    country: str | None = None,
    decimal: str | None = None,
    workers: int | None = None,
    progress: Progress = no_progress,
) -> dict[str, Any]:
    """Fit the config's `fit` section to one or several CSV files.

    `decimal` is "point" or "comma", for a file that leaves it open.
    """
    paths = [data] if isinstance(data, str | os.PathLike) else data
    return run_fit(experiment, *set_up(experiment, paths, country, decimal), workers, progress)
