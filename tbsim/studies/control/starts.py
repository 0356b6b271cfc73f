"""Several starts, each solved roughly on a coarse mesh."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import count, islice

import numpy as np

from tbsim.arrays import Array, Progress
from tbsim.errors import RunError
from tbsim.solvers.galerkin.discrete import Discrete
from tbsim.solvers.galerkin.mesh import Mesh
from tbsim.studies.control.meshes import MOST_STEPS, Meshes, marked
from tbsim.studies.control.optimiser import FIRST_PENALTY, Lagrangian, Optimiser, Point
from tbsim.studies.control.problem import Problem

_ROUGH = 1e-5
"""How closely the starts are solved, as a share of the cost."""
_FIRST_ERROR, _FIRST_SPLITS = 1e-2, 12


class OverBudget(Exception):
    """No controls keep the budgets. It holds the spending that comes closest."""


class Starts:
    """For one problem. It also counts the gradients, and reports the share that is `done`."""

    def __init__(self, problem: Problem, progress: Progress) -> None:
        self.problem, self._progress, self.meshes = problem, progress, Meshes(problem)
        self.done, self.gradients, self._least = 0.0, 0, 0.0
        self.costs: list[float] = []

    def pause(self, _: float = 0.0) -> None:
        """Report the progress, which may raise to stop the work."""
        self._progress(self.done)

    def _count(self) -> None:
        self.gradients += 1

    def on(self, mesh: Mesh) -> Optimiser:
        """An optimiser for a mesh."""
        return Optimiser(
            self.problem, Discrete(self.problem.controlled, mesh, self.pause), self._count
        )

    def rescaled(self, lagrangian: Lagrangian, optimiser: Optimiser, u: Array) -> Lagrangian:
        """Tolerances are shares of the optimum's cost, which may be far below a start's, or 0."""
        if (ends := optimiser.discrete.solve(u)) is None:
            return lagrangian
        scale = max(float(np.abs(self.problem.parts(ends)).sum()), self._least)
        multipliers = lagrangian.multipliers * lagrangian.scale / scale
        return replace(lagrangian, scale=scale, multipliers=multipliers, penalty=FIRST_PENALTY)

    def _starts(self, t: Array) -> Iterator[Array]:
        """The case's own values, the middle, the bounds, and then random curves."""
        problem, seen = self.problem, list[Array]()
        rng, knots = np.random.default_rng(problem.settings.seed), np.linspace(0, problem.end, 4)
        fixed = [problem.own_values(t), problem.low + problem.range / 2, problem.high, problem.low]
        for u in fixed:
            u = np.clip(u + 0 * t, problem.low, problem.high)
            if not any(np.array_equal(u, other) for other in seen):
                seen.append(u)
                yield u
        for _ in count():
            shares = [np.interp(t, knots, row) for row in rng.random((len(problem.names), 4))]
            yield problem.low + problem.range * np.array(shares)

    def _first_mesh(self) -> tuple[Optimiser, Lagrangian]:
        """One on which a start can be solved, roughly."""
        problem, limits = self.problem, self.problem.limits
        for attempt in range(3 * _FIRST_SPLITS):
            optimiser = self.on(mesh := self.meshes.mesh())
            discrete, failed = optimiser.discrete, []
            for u in islice(self._starts(mesh.t), 4):
                if (ends := discrete.solve(u)) is not None and np.isfinite(
                    problem.parts(ends)
                ).all():
                    break
                failed.append(discrete.failed_step or 0)
            else:
                self.meshes.split(mesh, np.unique(failed))
                continue
            outcomes, slopes = problem.outcomes(ends)
            discrete.gradient(slopes[0])
            scale, errors = float(np.abs(problem.parts(ends)).sum()) or 1.0, discrete.error_shares()
            if (
                errors.sum() > _FIRST_ERROR * scale
                and attempt < _FIRST_SPLITS
                and len(mesh.h) < MOST_STEPS / 3
            ):
                self.meshes.split(mesh, marked(errors))
                continue
            sizes = np.where(limits == 0, np.abs(outcomes[1:]) + 1.0, np.abs(limits))
            return optimiser, Lagrangian(
                scale=scale, targets=limits, sizes=sizes, multipliers=0 * limits
            )
        raise RunError(
            f"No start gives a run that reaches t_end with a finite cost; they stop near "
            f"{problem.case.when(mesh.edges[max(failed)])}.\n"
            "  Try the model with tbsim run, and narrow the controls' bounds or shorten t_end."
        )

    def check_budgets(self) -> None:
        """Raise OverBudget if the least that can be spent is too much."""
        if not len(self.problem.limits):
            return
        optimiser, lagrangian = self._first_mesh()
        lagrangian, found = replace(lagrangian, weight=0.0), []
        for u in islice(self._starts(optimiser.mesh.t), 4):
            if point := optimiser.minimise(u, lagrangian, 1e-12):
                found.append(point)
                if lagrangian.excess(point.outcomes).max() < 1e-4:
                    return
        raise OverBudget(min(found, key=lambda point: point.value).outcomes[1:])

    def best_start(self) -> tuple[Optimiser, Point, Lagrangian]:
        """The best of them. A start that cannot be solved is passed over."""
        optimiser, first = self._first_mesh()
        wanted, found, self._least = self.problem.settings.starts, [], 1e-9 * first.scale
        for index, u in enumerate(islice(self._starts(optimiser.mesh.t), wanted + 20)):
            point, lagrangian = optimiser.within_budgets(u, first, _ROUGH, 1e-3)
            if (
                point
                and (closer := self.rescaled(first, optimiser, point.u)).scale < first.scale / 5
            ):
                point, lagrangian = optimiser.within_budgets(point.u, first := closer, _ROUGH, 1e-3)
            found += [(point, lagrangian)] if point else []
            self.done = 0.4 * min((index + 1) / wanted, 1.0)
            if found and index + 1 >= wanted:
                break
        kept = [pair for pair in found if (first.excess(pair[0].outcomes) < 1e-2).all()] or found
        self.costs = [float(point.value * lagrangian.scale) for point, lagrangian in kept]
        return optimiser, *kept[int(np.argmin(self.costs))]
