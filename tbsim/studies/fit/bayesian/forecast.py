"""The periods after the data: as they would be published, and under each scenario."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from tbsim.arrays import Array
from tbsim.config.case import Case
from tbsim.config.fit_schema import Forecast, Take
from tbsim.formulas.operations import Op
from tbsim.formulas.tree import Call, Formula
from tbsim.studies.fit.bayesian.problem import Problem
from tbsim.studies.fit.matching import take_of
from tbsim.studies.fit.observations import Observations, Observed
from tbsim.studies.fit.prediction import Prediction, with_totals

BASELINE = "No change"


def _in_periods(own: Observed, periods: Array) -> Observed:
    """A series without values over other periods, to predict it there."""
    (starts, ends), blank = periods.T, np.full(len(periods), np.nan)
    instants = starts + own.series.instants[-1] - own.series.years[-1]
    series = replace(
        own.series, years=starts, ends=ends, instants=instants, values=blank, low=blank, high=blank
    )
    return replace(own, series=series)


def _predict(problem: Problem, inputs: Array, case: Case, parts: list[Observed]) -> list[Array]:
    wanted = Observations(tuple(parts))
    prediction = Prediction(with_totals(case, wanted), wanted)
    return wanted.split(problem.runner.predict(inputs, prediction))


def _longest(problem: Problem) -> Observed:
    return max(problem.observations.parts, key=lambda own: (own.series.years[-1], len(own.below)))


def curves(problem: Problem, inputs: Array) -> list[tuple[Array, Array]]:
    """For each series, its observed and then its later periods, and the values [run, period]."""
    every, parts = np.vstack([_longest(problem).periods, problem.later]), []
    for own in problem.observations.parts:
        later = every[every[:, 0] > own.series.years[-1] + 1e-9]
        parts.append(_in_periods(own, np.vstack([own.periods, later])))
    values = _predict(problem, inputs, problem.case, parts)
    return [(own.series.years, found) for own, found in zip(parts, values, strict=True)]


class Scenarios:
    """The forecast's output over all periods, and the totals that a scenario is to lower."""

    def __init__(self, problem: Problem, spec: Forecast) -> None:
        self.problem, self.spec = problem, spec
        self.show = spec.show or problem.observations.names[0]
        longest = _longest(problem)
        periods = np.vstack([longest.periods, problem.later])
        self.years, self.start = periods[:, 0], problem.observations.last
        whole = np.array([[self.start, max(periods[-1, 1], self.start)]])
        takes: dict[str, Take] = {own.name: own.take for own in problem.observations.parts}
        take = takes.get(self.show) or take_of(problem.case, self.show, longest.series)
        self._parts = [
            replace(_in_periods(longest, periods), name=self.show, take=take),
            *(replace(_in_periods(longest, whole), name=n, take="total") for n in spec.averted),
        ]
        self.notes, self.targets = list[str](), spec.targets
        if targets := spec.targets:
            known = [
                y for y in (targets.since, *targets.falls) if periods[0, 0] <= y <= periods[-1, 0]
            ]
            falls = {year: fall for year, fall in targets.falls.items() if year in known}
            usable = falls and targets.since in known
            self.targets = targets.model_copy(update={"falls": falls}) if usable else None
            if len(known) <= len(targets.falls):
                span = f"{periods[0, 0]:g} to {periods[-1, 0]:g}"
                self.notes.append(f"Targets that need periods outside {span} are left out.")

    def _from_the_start(self, changes: Mapping[str, Formula]) -> Case:
        case = self.problem.case
        begun = Call(Op.STEP, (Call(Op.SUB, ("t", float(case.time_of(np.array(self.start))))),))
        trees = {
            member: Call(Op.ADD, (member, Call(Op.MUL, (begun, Call(Op.SUB, (new.tree, member))))))
            for name, new in changes.items()
            for member in case.model.members(name)
        }
        return case.changed(trees)

    @cached_property
    def _cases(self) -> dict[str, Case]:
        changed = {title: self._from_the_start(own) for title, own in self.spec.scenarios.items()}
        return {BASELINE: self.problem.case} | changed

    def run(self, inputs: Array) -> dict[str, list[Array]]:
        """For each scenario, [run, period] of the shown output, and then [run, 1] of each total."""
        return {
            title: _predict(self.problem, inputs, case, self._parts)
            for title, case in self._cases.items()
        }

    def at(self, values: Array, year: float) -> Array:
        """Each run's shown output in a period."""
        return np.array([np.interp(year, self.years, row) for row in values])
