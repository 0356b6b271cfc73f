"""The posterior as a sum of squares: the data's residuals, and the scores of the priors."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tbsim.arrays import Array, Progress, no_progress
from tbsim.config.case import Case
from tbsim.config.fit_schema import FitSettings, Prior, SeriesErrors
from tbsim.errors import raise_any, refuse
from tbsim.experiment.loading import Experiment
from tbsim.studies.fit import priors
from tbsim.studies.fit.bayesian.errors import LogErrors, cases_per_unit, usable
from tbsim.studies.fit.bayesian.scores import Scores, knots_of
from tbsim.studies.fit.observations import Observations
from tbsim.studies.fit.prediction import Prediction
from tbsim.studies.fit.runner import Runner
from tbsim.studies.fit.setup import SetUp
from tbsim.system.building import build_system
from tbsim.system.grid import step_faults
from tbsim.system.ranges import range_faults

_MOST_PERIODS = 2000


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem:
    """The residuals of a point are those of each series, of `derived`, and the point itself."""

    runner: Runner
    scores: Scores
    errors: tuple[LogErrors, ...]
    derived: dict[str, Prior]
    """The priors of parameters that the run-in sets."""
    later: Array
    """[period, start or end]: the forecast's periods."""
    notes: list[str]

    @property
    def case(self) -> Case:
        """It runs to the end of the forecast."""
        return self.runner.case

    @property
    def size(self) -> int:
        """The number of scores."""
        return len(self.scores.names)

    @cached_property
    def observations(self) -> Observations:
        """Those that are fitted."""
        return Observations(tuple(errors.observed for errors in self.errors))

    @cached_property
    def prediction(self) -> Prediction:
        """Of the observations."""
        return Prediction(self.case, self.observations)

    @cached_property
    def stages(self) -> Array:
        """The stage of each residual."""
        own = [np.full(len(errors.per_unit), errors.spec.stage) for errors in self.errors]
        derived = [prior.stage for prior in self.derived.values()]
        return np.concatenate([*own, derived, self.scores.stages]).astype(int)

    @property
    def stage_numbers(self) -> list[int]:
        """The stages that are fitted. A later one without data has nothing to add."""
        first, *later = np.unique(self.scores.stages).tolist()
        return [first, *(n for n in later if any(own.spec.stage == n for own in self.errors))]

    def inputs(self, points: Array) -> Array:
        """The values of all the runner's settings."""
        return self.runner.inputs(self.scores.values(points))

    def column(self, name: str) -> int:
        """Where a setting is among the inputs."""
        return [setting.name for setting in self.runner.settings].index(name)

    @np.errstate(all="ignore")
    def derived_scores(self, inputs: Array) -> Array:
        """[point, derived prior]; NaN outside a prior's ends."""
        found = np.empty((len(inputs), len(self.derived)))
        for index, (name, prior) in enumerate(self.derived.items()):
            values, (low, high) = inputs[:, self.column(name)], prior.span
            outside = (values < (-np.inf if low is None else low)) | (
                values > (np.inf if high is None else high)
            )
            own = priors.score(prior, values) if priors.is_informative(prior) else 0 * values
            found[:, index] = np.where(outside, np.nan, own)
        return found

    @np.errstate(all="ignore")
    def residuals(self, points: Array, progress: Progress = no_progress) -> Array:
        """[point, residual]; not finite where the model cannot be run."""
        inputs = self.inputs(points)
        fitted = self.observations.split(self.runner.predict(inputs, self.prediction, progress))
        own = (errors.residuals(values) for errors, values in zip(self.errors, fitted, strict=True))
        return np.hstack([*own, self.derived_scores(inputs), points])


def _later_periods(experiment: Experiment, seen: Observations, until: float | None) -> Array:
    """They go on at the spacing of the series that ends last."""
    series = max((own.series for own in seen.parts), key=lambda own: own.years[-1])
    length = series.ends[-1] - series.years[-1]
    spacing = np.median(np.diff(series.years)) if len(series.years) > 1 else length or 1.0
    count = 0 if until is None else int((until - series.years[-1]) / spacing + 1e-3)
    if count > _MOST_PERIODS:
        cause = f"the forecast would have {count:,} periods; the limit is {_MOST_PERIODS:,}."
        raise refuse(experiment.place("fit", "forecast", "until"), cause, "End it earlier.")
    starts = series.years[-1] + spacing * np.arange(1, count + 1)
    return np.column_stack([starts, starts + (spacing if length else 0.0)]).round(9)


def _errors(ready: SetUp, settings: FitSettings, notes: list[str]) -> tuple[LogErrors, ...]:
    found = []
    for own in ready.observations.parts:
        per_unit = cases_per_unit(ready.case, own, ready.population)
        if (own.series.values < 0).any():
            cause = f"{own.name} has a negative value, which has no logarithm."
            raise refuse(own.series.place, cause, "Fit it with `estimate` in place of `priors`.")
        if not (kept := usable(own, per_unit)).all():
            years = ", ".join(f"{year:g}" for year in own.series.years[~kept][:12])
            notes.append(f"{own.name} is 0 in {years}, which is taken as a missing report.")
        if kept.any():
            spec = settings.series.get(own.name, SeriesErrors())
            found.append(LogErrors(observed=own.part(kept), spec=spec, per_unit=per_unit[kept]))
    return tuple(found)


def problem_of(
    experiment: Experiment, ready: SetUp, settings: FitSettings, until: float | None
) -> Problem:
    """The problem of a fit, with a forecast up to the period `until`."""
    case, notes = ready.case, list[str]()
    errors = _errors(ready, settings, notes)
    later = _later_periods(experiment, ready.observations, until)
    data_end = float(case.time_of(np.array(ready.observations.last)))
    end = max(case.settings.t_end or 0.0, float(case.time_of(later).max(initial=data_end)))
    paths = [
        knots_of(case, name, spec, data_end, end)
        for name, spec in settings.paths.items()
        if ready.present(spec.needs)
    ]
    for path in paths:
        case = path.placed(case)
    case = case.replace(t_end=end)
    raise_any(step_faults(case) or range_faults(build_system(case), end))
    given = settings.run_in.sets if settings.run_in else {}
    used = {name: prior for name, prior in settings.priors.items() if ready.present(prior.needs)}
    scores = Scores(case, {n: prior for n, prior in used.items() if n not in given}, paths)
    if not scores.names:
        cause = "nothing is left to estimate, since the data lack what each prior `needs`."
        raise refuse(
            experiment.place("fit", "priors"),
            cause,
            "Add those data, or a prior that has no `needs`.",
        )
    return Problem(
        runner=Runner(case, scores.settings, settings.run_in),
        scores=scores,
        errors=errors,
        derived={name: prior for name, prior in used.items() if name in given},
        later=later,
        notes=notes,
    )
