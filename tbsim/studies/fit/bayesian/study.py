"""A fit in which everything that is estimated has a prior."""

from typing import Any

import numpy as np

from tbsim.analysis.notes import derivative_notes
from tbsim.arguments import argument
from tbsim.arrays import Progress, no_progress
from tbsim.errors import RunError
from tbsim.experiment.loading import Experiment
from tbsim.studies.fit import orders
from tbsim.studies.fit.bayesian import report
from tbsim.studies.fit.bayesian.answers import answers
from tbsim.studies.fit.bayesian.comparison import compare
from tbsim.studies.fit.bayesian.draws import inputs_from_priors, quick_draws, sampled_draws
from tbsim.studies.fit.bayesian.forecast import Scenarios
from tbsim.studies.fit.bayesian.mode import find_mode
from tbsim.studies.fit.bayesian.problem import problem_of
from tbsim.studies.fit.chains import ChainStore, draws_in_config
from tbsim.studies.fit.report import agreement, poorly_fitted, rows
from tbsim.studies.fit.setup import SetUp, fit_settings


def _preview_note() -> str:
    return (
        "These results are a preview, made by repeating the fit with noise added to the data and "
        "the priors. Their medians can be far from the posterior's, most of all for what a "
        "scenario averts. For results to publish, sample the posterior with "
        f"{argument('posterior', True)}."
    )


def fit_with_priors(
    experiment: Experiment,
    ready: SetUp,
    chain_store: ChainStore,
    workers: int | None,
    progress: Progress,
) -> dict[str, Any]:
    """The keys of any fit, and `answers`, `forecast` and `informed`."""
    settings, scenarios = fit_settings(experiment), None
    seed, forecast = settings.seed, settings.forecast
    problem = problem_of(experiment, ready, settings, forecast.until if forecast else None)
    notes, seen = [*ready.notes, *problem.notes], problem.observations
    if forecast and len(problem.later):
        scenarios = Scenarios(problem, forecast)
        notes += scenarios.notes
    elif forecast:
        notes.append(
            f"There is no forecast, since the data reach {forecast.until:g}. To get one, set a "
            "later fit.forecast.until."
        )
    mode, others = find_mode(problem, settings.starts, seed, workers, no_progress)
    if mode is None:
        medians, end = (
            problem.scores.values(np.zeros((1, problem.size)))[0],
            problem.case.settings.t_end,
        )
        trouble = problem.runner.trouble(medians, end or 0.0) or "A fitted output is not above 0."
        raise RunError(
            "The model cannot be fitted from any start. This is what goes wrong at the priors' "
            f"medians: {trouble}\n"
            "  Change the priors to values at which it runs."
        )
    extra, doubts = dict[str, Any](), list[str]()
    if settings.posterior:
        draws = sampled_draws(mode, settings, chain_store, workers, progress)
    else:
        draws, notes = quick_draws(mode, settings, workers, progress), [*notes, _preview_note()]
    estimates, bands = report.estimates(mode, draws), report.bands(mode, draws, seed)
    if settings.posterior:
        summary, diagnosed, doubts = report.posterior(mode, draws)
        estimates = {name: entry | diagnosed[name] for name, entry in estimates.items()}
        extra = {"posterior": summary | {"bands": bands}}
    found, curves, missing = answers(mode, draws, inputs_from_priors(problem, seed), scenarios)
    comparison, held, remarks = compare(experiment, ready, settings, mode, workers)
    by_name = {row["model"]: row for row in comparison}
    compared = {orders.INTEGER, orders.FRACTIONAL} <= by_name.keys()
    values, runner = problem.scores.values(mode.point[None]), problem.runner
    fitted = runner.predict(runner.inputs(values), problem.prediction)[0]
    count = draws_in_config(experiment, settings, len(runner.settings), notes)
    kept, title = problem.scores.values(draws.points[:count]), ready.title(experiment)
    counts, case = agreement(seen, fitted), runner.fitted_case(values[0])
    return {
        "title": title,
        "country": ready.country,
        "read": ready.read,
        "estimates": estimates,
        "converged": mode.converged,
        "informed": mode.informed,
        "errors": {
            own.observed.name: {
                "likelihood": "given",
                "scale": own.spec.sd,
                "correlation": own.spec.correlation,
            }
            for own in problem.errors
        },
        "agreement": counts,
        "comparison": comparison,
        "held_out_years": np.unique(held.years).tolist(),
        "conclusion": orders.on_the_order(by_name) if compared else None,
        "answers": found,
        "forecast": curves,
        "notes": [*notes, *remarks, *derivative_notes([case], seen.has_totals)],
        "warnings": [
            *doubts,
            *report.warnings(mode, others),
            *draws.warnings,
            *missing,
            *poorly_fitted(counts),
            *ready.warnings,
            *ready.cautions(case),
        ],
        "rows": rows(seen, fitted),
        "bands": bands,
        "fitted_config": runner.fitted_config(experiment, values[0], kept, title),
    } | extra
