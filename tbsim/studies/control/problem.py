"""One case's control problem: its system, its cost and its budgets."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from tbsim.arrays import Array
from tbsim.config.case import Case
from tbsim.config.control_schema import ControlSettings
from tbsim.experiment.objective import Objective
from tbsim.formulas.differentiate import Gradients
from tbsim.formulas.program import Program
from tbsim.formulas.tree import Formula, names_in
from tbsim.solvers.galerkin.discrete import Controlled
from tbsim.solvers.start import start_of
from tbsim.system.building import build_system
from tbsim.system.system import PRESENT, System

_REPLAY_SHARE = 1e-3


class FinalCost:
    """The final cost as a function of the unknowns at the end."""

    def __init__(self, objective: Objective, system: System) -> None:
        case, self._program = system.case, Program()
        program, end, model = self._program, case.settings.t_end or 0.0, case.model
        unknowns = [*model.compartments, *model.counters]
        self._slots = [program.variable() for _ in unknowns]
        names, trace = dict(zip(unknowns, self._slots, strict=True)), system.at([end])
        for name in set(names_in(objective.final)) - set(names):
            if name in ("t", "year"):
                names[name] = program.constant(
                    end if name == "t" else case.year_of(np.array(end)).item()
                )
            elif name in system.names:
                names[name] = program.constant(trace[system.names[name]].item())
        value = program.add(objective.final, names)
        slopes = Gradients(program, self._slots, program.of_state)[value]
        self._wanted = [value, *(slopes.get(slot, program.constant(0.0)) for slot in self._slots)]
        self._trace = program.trace(program.registers(np.empty((1, 0))), [end])

    def __call__(self, ends: Array) -> tuple[float, Array]:
        """Its value and its gradient."""
        known = dict(zip(self._slots, ends[:, None, None], strict=True))
        values = self._trace.given(known).stack(self._wanted)[0, 0]
        return float(values[0]), values[1:]


class Problem:
    """Some of a config's controls. The others keep the case's own values."""

    def __init__(self, case: Case, settings: ControlSettings, names: Sequence[str]) -> None:
        self.settings, self.names, self.plain_case = settings, list(names), case
        self.objective = objective = Objective(case, settings)
        model = replace(case.model, integrands=case.model.integrands | objective.integrands)
        rtol = max(_REPLAY_SHARE * settings.tolerance, 1e-12)
        self.case = replace(case, model=model).replace(scheme="adaptive", rtol=rtol, atol=None)
        self.end, self.tolerance = case.settings.t_end or 0.0, settings.tolerance
        ends = [(settings.controls[name].low, settings.controls[name].high) for name in names]
        self.low, self.high = np.array(ends).T[..., None]
        self.range, self.limits = (
            self.high - self.low,
            np.array([b.at_most for b in settings.budgets]),
        )
        self.free = build_system(self.case)
        """The system at the case's own values."""
        self._final = FinalCost(objective, self.free) if objective.final != 0.0 else None
        self._parts, self._spends = (
            self.positions(objective.parts),
            self.positions(objective.spends),
        )

    def positions(self, counters: Sequence[str]) -> Array:
        """Where some counters are among the unknowns."""
        model = self.case.model
        return np.array([model.size + model.counters.index(name) for name in counters], np.int64)

    def own_values(self, times: Array) -> Array:
        """[control, time]: what the case itself gives the controls."""
        slots = [self.free.slots[self.case.setting(name).keys[0]] for name in self.names]
        return np.broadcast_to(self.free.at(times).stack(slots)[0].T, (len(slots), len(times)))

    @cached_property
    def controlled(self) -> Controlled:
        """The system with the controls as inputs."""
        # A case of its own, since the derivatives by the controls are added to its program.
        settings = tuple(map(self.case.setting, self.names))
        system = build_system(self.case.replace(), settings, controlled=True)
        return Controlled(system, start_of(self.free), self.own_values(np.zeros(1))[:, 0])

    def before_start(self, index: int) -> tuple[float, bool] | None:
        """A control's value before it acts, if the run needs that, and whether it holds at 0."""
        shifted = any(operator.base == "continuous" for operator in self.case.operators.values())
        delayed = any(i == index and lag != PRESENT for i, lag in self.controlled.system.controls)
        return (self.controlled.before[index].item(), shifted) if shifted or delayed else None

    def with_controls(self, case: Case, formulas: Sequence[Formula]) -> Case:
        """A case in which the controls follow the given formulas."""
        given = {
            key.removeprefix("parameters."): formula
            for name, formula in zip(self.names, formulas, strict=True)
            for key in case.setting(name).keys
        }
        return case.replace(parameters=case.settings.parameters | given)

    def parts(self, ends: Array) -> Array:
        """The parts of the cost, from the unknowns at the end. The final cost comes last."""
        return np.append(ends[self._parts], [self._final(ends)[0]] if self._final else [])

    def outcomes(self, ends: Array) -> tuple[Array, Array]:
        """The cost and then each budget's spending, with their gradients by the unknowns."""
        slopes = np.zeros((1 + len(self._spends), len(ends)))
        slopes[0, self._parts] = slopes[np.arange(1, len(slopes)), self._spends] = 1.0
        values = slopes @ ends
        if self._final:
            value, gradient = self._final(ends)
            values[0], slopes[0] = values[0] + value, slopes[0] + gradient
        return values, slopes
