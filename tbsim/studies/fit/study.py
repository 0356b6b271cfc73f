"""Fitting a config to data."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from tbsim.analysis.notes import derivative_notes
from tbsim.arrays import Array, Progress, no_progress, part_of
from tbsim.config.fit_schema import FitSettings
from tbsim.errors import RunError
from tbsim.experiment.loading import Experiment
from tbsim.studies.ensemble.checkpoint import Checkpoint
from tbsim.studies.fit import orders, report
from tbsim.studies.fit.bayesian.study import fit_with_priors
from tbsim.studies.fit.calibration import Calibration, Optimum
from tbsim.studies.fit.chains import ChainStore, draws_in_config
from tbsim.studies.fit.noise import first_guess
from tbsim.studies.fit.posterior import sample
from tbsim.studies.fit.setup import SetUp, fit_settings
from tbsim.studies.fit.uncertainty import Uncertainty
from tbsim.studies.workers import in_order

_RESTARTS = 4
_NEGLIGIBLE = 0.05
"""A gain in chi-square that moves no interval."""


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

    def settle(self, progress: Progress) -> None:
        """Take each problem's best fit to convergence."""
        problems = [problem for problem, found in self.found.items() if found]
        jobs = [partial(problem.settle, self.found[problem][0].point) for problem in problems]
        for problem, optimum in zip(problems, in_order(jobs, self.workers, progress), strict=True):
            self.found[problem][:0] = [optimum] if optimum else []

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
        self.settle(lambda _: progress(1.0))


def _valleys(best: Optimum, others: list[Optimum], workers: int | None) -> list[Optimum]:
    """The other starts' optima, under the best fit's errors. The best comes first."""
    apart = [fit for fit in others if np.abs(fit.point - best.point).max(initial=0.0) > 1e-2]
    jobs = [partial(best.problem.descend, fit.point, tolerance=1e-5) for fit in apart]
    return [best, *filter(None, in_order(jobs, workers))]


def _profiled(fits: list[Optimum], workers: int | None) -> tuple[Uncertainty, Array, list[Optimum]]:
    """A profile can find a better fit than the starts did, and then it all begins again there."""
    for _ in range(_RESTARTS):
        ends, good = (uncertainty := Uncertainty(fits[0])).intervals(fits[1:], workers)
        better = min(good, key=lambda fit: fit.chi_square)
        if better.chi_square > fits[0].chi_square - _NEGLIGIBLE:
            return uncertainty, ends, good
        fits = _valleys(better.problem.settle(better.point, no_progress) or better, fits, workers)
    return Uncertainty(replace(uncertainty.best, converged=False)), ends, good


def run_fit(
    experiment: Experiment,
    ready: SetUp,
    workers: int | None,
    progress: Progress,
    store: Checkpoint | None = None,
    resume: bool = False,
) -> dict[str, Any]:
    """Fit a problem that has been checked. A posterior is kept in `store` as it is sampled."""
    settings, notes, seen = fit_settings(experiment), list(ready.notes), ready.observations
    chain_store = ChainStore(store, resume, experiment.resolved())
    if settings.is_bayesian:
        return fit_with_priors(experiment, ready, chain_store, workers, progress)
    bounds = {
        ready.case.setting(n): b for n, b in settings.estimate.items() if ready.present(b.needs)
    }
    main = Calibration(
        ready.case, bounds, seen, tuple(map(first_guess, seen.parts)), settings.run_in
    )
    late = np.isin(seen.years, np.unique(seen.years)[::-1][: settings.holdout])
    if (~late).sum() < len(main.bounds) + 2 or seen.part(~late).names != seen.names:
        notes.append(orders.too_few_periods(settings.holdout))
        late[:] = False
    early, held = seen.part(~late), seen.part(late)
    models, search = orders.candidates(main, settings), _Search(workers)
    trained = {name: replace(p, observations=early) for name, p in models.items() if late.any()}
    search.run([models, trained], settings, part_of(progress, 0, 2))
    if (best := search.best(main)) is None:
        raise RunError(
            f"The model cannot be run from any start. {main.trouble(main.starts(1, 0)[0])}\n"
            "  Narrow the bounds, or give the config values at which it runs."
        )
    uncertainty, ends, good = _profiled(_valleys(best, search.found[main][1:], workers), workers)
    best, extra = uncertainty.best, dict[str, Any]()
    search.found[main].insert(0, best)
    comparison = [
        orders.model_row(name, optimum, search.best(trained.get(name)), held)
        for name, problem in models.items()
        if (optimum := search.best(problem))
    ] + [orders.trend_row(seen, early, held)]

    count = draws_in_config(experiment, settings, len(bounds), notes) if bounds else 0
    estimates, doubts = report.estimates(main, best.point, ends), []
    if settings.posterior and main.bounds:
        sampled = sample(
            uncertainty,
            good,
            settings,
            chain_store,
            workers,
            part_of(progress, 1, 2),
        )
        extra, doubts, estimates = (
            {"posterior": sampled.summary()},
            sampled.warnings(),
            sampled.estimates(),
        )
        draws = list(sampled.settings_drawn(count))
    else:
        jobs = [partial(uncertainty.draw, good, settings.seed, n) for n in range(count)]
        draws = [p for p in in_order(jobs, workers, part_of(progress, 1, 2)) if p is not None]
    fitted = main.predict(best.point[None])[0]
    counts = report.agreement(seen, fitted)
    values = main.values(best.point)
    notes += derivative_notes([case := main.runner.fitted_case(values)], seen.has_totals)
    doubts = [*ready.warnings, *ready.cautions(case), *doubts]
    title = ready.title(experiment)
    return {
        "title": title,
        "country": ready.country,
        "read": ready.read,
        "estimates": estimates,
        "converged": best.converged,
        "errors": report.errors(best),
        "agreement": counts,
        "comparison": comparison,
        "held_out_years": np.unique(held.years).tolist(),
        "conclusion": orders.conclusion(comparison, main),
        "notes": notes,
        "warnings": [*doubts, *report.warnings(best, estimates, counts)],
        "rows": report.rows(seen, fitted),
        "bands": uncertainty.bands(),
        "fitted_config": main.runner.fitted_config(
            experiment, values, main.values(np.reshape(draws, (len(draws), len(values)))), title
        ),
    } | extra


def with_fit_options(
    experiment: Experiment,
    columns: Mapping[str, str] | None,
    where: Mapping[str, str] | None,
    posterior: bool,
) -> Experiment:
    """The experiment with these added to its `fit` section, so that a record of it is complete."""
    own = fit_settings(experiment)
    changes = {
        "columns": own.columns | dict(columns or {}),
        "where": own.where | {k: str(v) for k, v in (where or {}).items()},
        "posterior": own.posterior or posterior,
    }
    section = own.model_copy(update={key: value for key, value in changes.items() if value})
    return replace(experiment, config=experiment.config.model_copy(update={"fit": section}))
