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
_AGREEMENT = 1e-3
_FIRST_ERROR, _FIRST_SPLITS = 1e-2, 12


class OverBudget(Exception):
    """No controls keep the budgets. It holds the spending that comes closest."""


class Starts:
    """For one problem. It also counts the gradients, and reports the share that is `done`."""

    def __init__(self, problem: Problem, progress: Progress) -> None:
        self.problem, self._progress, self.meshes = problem, progress, Meshes(problem)
        self.done, self.gradients, self._least = 0.0, 0, 0.0
        self.costs: list[float] = []
        self.rivals = False
        """Whether a start ended at a worse local optimum."""
        self._finer: Discrete | None = None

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
        raise self._no_start(f"; the runs stop near {problem.case.when(mesh.edges[max(failed)])}")

    def _no_start(self, detail: str) -> RunError:
        return RunError(
            f"No first guess at the controls gives a run that reaches t_end with a finite "
            f"cost{detail}.\n"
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

    def _solve(
        self, optimiser: Optimiser, u: Array, lagrangian: Lagrangian
    ) -> tuple[Optimiser, Point | None, Lagrangian]:
        """One start. A search exploits a mesh that is too coarse, so a finer one must agree."""
        for _ in range(_FIRST_SPLITS):
            point, lagrangian = optimiser.within_budgets(u, lagrangian, _ROUGH, 1e-3)
            if point is None:
                break
            mesh, closer = optimiser.mesh, self.rescaled(lagrangian, optimiser, u := point.u)
            if closer.scale < lagrangian.scale / 5:
                lagrangian = closer
                continue
            errors = (
                optimiser.at(u, lagrangian, point.curvature) and optimiser.discrete.error_shares()
            )
            if self._finer is None or self._finer.mesh is not mesh.halved:
                self._finer = Discrete(self.problem.controlled, mesh.halved, self.pause)
            ends = self._finer.solve(np.array([np.interp(mesh.halved.t, mesh.t, row) for row in u]))
            cost = np.inf if ends is None else self.problem.outcomes(ends)[0][0]
            # A search that has stalled far from its optimum needs no fine mesh.
            allowed = np.clip(optimiser.gap(point), _AGREEMENT, 30 * _AGREEMENT)
            if abs(cost - point.outcomes[0]) < allowed * lagrangian.scale:
                break
            if not isinstance(errors, np.ndarray) or len(mesh.h) > MOST_STEPS / 3:
                break
            self.meshes.split(mesh, marked(errors))
            optimiser = self.on(self.meshes.mesh())
            u = np.array([np.interp(optimiser.mesh.t, mesh.t, row) for row in u])
        else:
            point = optimiser.at(u, lagrangian)
        return optimiser, point, lagrangian

    def best_start(self) -> tuple[Optimiser, Point, Lagrangian]:
        """The best of them. A start that cannot be solved is passed over."""
        optimiser, first = self._first_mesh()
        wanted, found, t = self.problem.settings.starts, [], optimiser.mesh.t
        self._least = 1e-9 * first.scale
        for index, start in enumerate(islice(self._starts(t), wanted + 20)):
            u = np.array([np.interp(optimiser.mesh.t, t, row) for row in start])
            optimiser, point, lagrangian = self._solve(optimiser, u, first)
            if point:
                found.append((optimiser, point, lagrangian))
                first = replace(first, scale=max(lagrangian.scale, first.scale / 100))
            self.done = 0.4 * min((index + 1) / wanted, 1.0)
            if found and index + 1 >= wanted:
                break
        if not found:
            raise self._no_start("")
        kept = [one for one in found if (first.excess(one[1].outcomes) < 1e-2).all()] or found
        costs = np.array([point.value * lagrangian.scale for _, point, lagrangian in kept])
        best, optima = kept[costs.argmin()], [own.gap(point) < _AGREEMENT for own, point, _ in kept]
        self.costs = costs.tolist()
        self.rivals = bool((costs[optima] > costs.min() + 3 * _AGREEMENT * best[2].scale).any())
        return best
