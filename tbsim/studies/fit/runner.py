"""Running a fit's variants, each after its own run-in if the fit has one."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from tbsim.arrays import Array, Progress, no_progress
from tbsim.config.case import Case, Setting
from tbsim.config.fit_schema import RunIn
from tbsim.derivatives.schema import Derivative
from tbsim.experiment.loading import Experiment
from tbsim.formulas.tree import constant
from tbsim.solvers.options import Options
from tbsim.solvers.readout import Readout
from tbsim.solvers.rows import DONE, Rows
from tbsim.solvers.simulate import solve_at
from tbsim.solvers.solution import message_of
from tbsim.studies.fit.prediction import Prediction
from tbsim.system.building import build_system
from tbsim.system.system import System


def run_in_case(case: Case, run_in: RunIn) -> Case:
    """It has the ordinary derivative, so any memory begins with the data."""
    initial = case.settings.initial
    if run_in.initial:
        initial = dict.fromkeys(initial, constant(0)) | run_in.initial
    early = case.replace(derivative=Derivative(), initial=initial, t_end=run_in.length)
    changes = {name: formula.tree for name, formula in run_in.parameters.items()}
    spec = case.model.spec.model_copy(update={"outputs": {}})
    model = replace(case.model, spec=spec, formulas={}, integrands={})
    return replace(early, model=model, lead=run_in.length).changed(changes)


@dataclass(frozen=True, eq=False)
class Runner:
    """`values` have a column for each of `estimated`, and `inputs` one for each of `settings`."""

    case: Case
    estimated: tuple[Setting, ...]
    run_in: RunIn | None

    @cached_property
    def settings(self) -> tuple[Setting, ...]:
        """The estimated ones, and then those that the run-in gives."""
        if self.run_in is None:
            return self.estimated
        names = [*(f"initial.{name}" for name in self.case.model.compartments), *self.run_in.sets]
        return (*self.estimated, *map(self.case.setting, names))

    @cached_property
    def _early(self) -> tuple[System, list[int]]:
        """The run-in's system, and the columns of `values` that it takes."""
        run_in: Any = self.run_in
        kept = [i for i, s in enumerate(self.estimated) if not s.keys[0].startswith("derivative.")]
        varied = tuple(self.estimated[index] for index in kept)
        return build_system(run_in_case(self.case, run_in), varied), kept

    def _run_in(self, values: Array) -> Rows:
        system, kept = self._early
        times = np.array([system.case.lead])
        return solve_at(system.batch(values[:, kept]), times, Options(lanes=True, totals=False))

    @np.errstate(all="ignore")
    def inputs(self, values: Array) -> Array:
        """NaN where the run-in fails."""
        if self.run_in is None:
            return values
        rows = self._run_in(values)
        readout, state = Readout(rows), rows.y[:, 0].copy()
        # Within the solver's tolerance of 0 the sign is noise, and a start cannot be negative.
        state[(state < 0) & (state >= rows.reports["floor"][:, None])] = 0.0
        found = np.hstack([state, *(readout.formula(f.tree) for f in self.run_in.sets.values())])
        return np.hstack(
            [values, np.where(rows.reports["outcome"][:, None] == DONE, found, np.nan)]
        )

    def system(self, inputs: Array, case: Case | None = None) -> System:
        """The variants of the fit's case, or of another with the same settings."""
        return build_system(case or self.case, self.settings).batch(inputs)

    @np.errstate(all="ignore")
    def predict(
        self, inputs: Array, prediction: Prediction, progress: Progress = no_progress
    ) -> Array:
        """[variant, observation]; NaN for a run that does not finish."""
        options = Options(lanes=True, totals=prediction.needs_totals, progress=progress)
        rows = solve_at(self.system(inputs, prediction.case), prediction.times, options)
        return np.where(rows.reports["outcome"][:, None] == DONE, prediction(rows), np.nan)

    def trouble(self, values: Array, end: float) -> str:
        """What goes wrong in the run with one row of values, if anything does."""
        if self.run_in and (message := message_of(self._run_in(values[None]), 0)):
            return f"{message} That is during the run-in, with time counted from its start."
        system = self.system(self.inputs(values[None]))
        return message_of(solve_at(system, np.array([end]), Options(lanes=True)), 0)

    def fitted_case(self, values: Array) -> Case:
        """The case with one row of values, which needs no run-in any more."""
        inputs = self.inputs(values[None])[0].tolist()
        return self.case.with_values(dict(zip(self.settings, inputs, strict=True)))

    def fitted_config(
        self, experiment: Experiment, values: Array, draws: Array, title: str
    ) -> dict[str, Any]:
        """A config of the fitted model that needs no other file."""
        config = {"title": title} | self.fitted_case(values).written() | {"title": title}
        if len(draws):
            columns = zip(self.settings, self.inputs(draws).T.tolist(), strict=True)
            config["ensemble"] = {"draws": {setting.name: column for setting, column in columns}}
        kept = {"plots", "figures", "ensemble", "control"}
        return config | experiment.config.model_dump(include=kept, exclude_unset=True)
