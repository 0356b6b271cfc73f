"""Fitting a config to data."""

import os
from collections import defaultdict
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from tbsim.analysis.notes import derivative_notes
from tbsim.arrays import Array, Progress, no_progress, part_of
from tbsim.config.study_schema import FitSettings
from tbsim.data.series import Data
from tbsim.errors import RunError
from tbsim.experiment.loading import Experiment
from tbsim.studies.fit import orders, report
from tbsim.studies.fit.calibration import Calibration, Optimum
from tbsim.studies.fit.setup import Paths, fit_settings, set_up
from tbsim.studies.fit.uncertainty import Uncertainty
from tbsim.studies.workers import in_order


class _Search:
    """The optima found so far for each problem, the best first."""

    def __init__(self, workers: int | None) -> None:
        self.workers = workers
        self.found: dict[Calibration, list[Optimum]] = defaultdict(list)

    def best(self, problem: Calibration | None) -> Optimum | None:
        return next(iter(self.found[problem]), None) if problem else None

    def descend(self, starts: list[tuple[Calibration, Array]], progress: Progress) -> None:
        jobs = [partial(problem.descend, start) for problem, start in starts]
        for optimum in filter(None, in_order(jobs, self.workers, progress)):
            self.found[optimum.problem].append(optimum)
            self.found[optimum.problem].sort(key=lambda fit: fit.chi_square)

    def run(
        self, groups: list[dict[str, Calibration]], settings: FitSettings, progress: Progress
    ) -> None:
        problems = [problem for group in groups for problem in group.values()]
        jobs = [partial(problem.starts, settings.starts, settings.seed) for problem in problems]
        starts = zip(problems, in_order(jobs, self.workers), strict=True)
        self.descend([(problem, point) for problem, points in starts for point in points], progress)
        # Each order also starts from the other's optimum. Otherwise a better valley that only one
        # of them had found would pass for evidence about the order.
        pairs = [
            (group[orders.INTEGER], other, own)
            for group in groups
            for other in group.values()
            if orders.INTEGER in group and (own := orders.as_integer(other)).any()
        ]
        down = [(p, fit.point[~own]) for p, other, own in pairs if (fit := self.best(other))]
        self.descend(down, no_progress)
        up = []
        for plain, other, own in pairs:
            if fit := self.best(plain):
                up.append((other, point := np.ones(len(own))))
                point[~own] = fit.point
        self.descend(up, no_progress)


def run_fit(
    experiment: Experiment, main: Calibration, data: Data, workers: int | None, progress: Progress
) -> dict[str, Any]:
    """Fit a problem that `set_up` has checked."""
    settings, seen, notes = fit_settings(experiment), main.observations, list(data.notes)
    late = np.isin(seen.years, np.unique(seen.years)[::-1][: settings.holdout])
    if (~late).sum() < len(main.bounds) + 2 or seen.part(~late).names != seen.names:
        notes.append(f"There are too few years to hold out {settings.holdout}.")
        late[:] = False
    if not seen.has_intervals:
        notes.append("The data have no intervals, so the errors' size comes from the residuals.")
    early, held = seen.part(~late), seen.part(late)
    models, search = orders.candidates(main, settings), _Search(workers)
    trained = {name: replace(p, observations=early) for name, p in models.items() if late.any()}
    search.run([models, trained], settings, part_of(progress, 0, 2))
    if (best := search.best(main)) is None:
        raise RunError(
            f"The model cannot be run from any start. {main.trouble(main.starts(1, 0)[0])}\n"
            "  Narrow the bounds, or give the config values at which it runs."
        )
    comparison = [
        orders.model_row(name, optimum, search.best(trained.get(name)), held)
        for name, problem in models.items()
        if (optimum := search.best(problem))
    ] + [orders.trend_row(seen, early, held)]

    doubt = Uncertainty(best)
    ends, good = doubt.intervals(search.found[main], workers)
    count = settings.draws if main.bounds else 0
    if count and experiment.config.ensemble:
        notes.append(
            "The fitted config keeps your `ensemble` section, in place of the fit's draws."
        )
        count = 0
    jobs = [partial(doubt.draw, good, settings.seed, n) for n in range(count)]
    draws = [p for p in in_order(jobs, workers, part_of(progress, 1, 2)) if p is not None]
    fitted, estimates = main.predict(best.point[None], seen)[0], report.estimates(best, ends)
    counts = report.agreement(seen, fitted)
    values = dict(zip(main.bounds, main.values(best.point).tolist(), strict=True))
    totals = any(name.startswith("cumulative_") for name in seen.names)
    notes += derivative_notes([main.case.with_values(values)], totals)
    title = f"Fitted to {data.country}" if data.country else f"{experiment.title}: fitted"
    return {
        "title": title,
        "country": data.country,
        "estimates": estimates,
        "agreement": counts,
        "comparison": comparison,
        "held_out_years": np.unique(held.years).tolist(),
        "conclusion": orders.conclusion(comparison, main),
        "notes": notes,
        "warnings": report.warnings(best, estimates, counts),
        "rows": report.rows(seen, fitted),
        "bands": doubt.bands(
            np.union1d(np.linspace(seen.years.min(), seen.years.max(), 121), seen.years)
        ),
        "fitted_config": report.fitted_config(experiment, best, np.array(draws), title),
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
