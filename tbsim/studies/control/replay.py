"""A run of the adaptive solver with given controls. It is the judge of every answer."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tbsim.arrays import Array, Progress
from tbsim.formulas.tree import Formula
from tbsim.solvers.options import Options
from tbsim.solvers.simulate import solve
from tbsim.solvers.solution import BaseSolution
from tbsim.studies.control.problem import Problem
from tbsim.system.building import build_system


@dataclass(frozen=True, kw_only=True)
class Replay:
    """Its numbers are NaN if the run did not finish."""

    solution: BaseSolution
    ends: Array
    """The compartments and then the cumulative totals, at t_end."""
    parts: Array
    outcomes: Array

    @property
    def finished(self) -> bool:
        """Whether it has a cost."""
        return bool(np.isfinite(self.outcomes).all())


def replay(problem: Problem, formulas: Sequence[Formula] | None, progress: Progress) -> Replay:
    """With the controls' formulas, or with None at the case's own values."""
    case = problem.case
    system = (
        problem.free if formulas is None else build_system(problem.with_controls(case, formulas))
    )
    rows = solve(system, problem.end, case.settings.output_step, Options(progress=progress))
    ends = rows.values[0, -1, : case.model.size + len(case.model.cumulative)]
    unknowns = ends[: len(system.groups)]
    return Replay(
        solution=BaseSolution(rows),
        ends=ends,
        parts=problem.parts(unknowns),
        outcomes=problem.outcomes(unknowns)[0],
    )
