"""Several starts on a coarse mesh, and then the best on finer ones until it is proved."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import count, islice

import numpy as np

from tbsim.arrays import Array, Progress
from tbsim.errors import RunError
from tbsim.formulas.tree import Formula
from tbsim.solvers.galerkin.discrete import Discrete
from tbsim.solvers.galerkin.mesh import Mesh
from tbsim.studies.control.meshes import MOST_STEPS, Meshes, marked
from tbsim.studies.control.optimiser import FIRST_PENALTY, Lagrangian, Optimiser, Point, best_moves
from tbsim.studies.control.problem import Problem
from tbsim.studies.control.profile import Profile, profile_of
from tbsim.studies.control.replay import Replay, replay

_ROUNDS, _POLISHING = 20, 6
_ROUGH = 1e-5
"""How closely the starts are solved, as a share of the cost."""
_SWITCH = 1e-3
"""A switch is found to this share of t_end, times the root of the tolerance."""
_FIRST_ERROR, _FIRST_SPLITS = 1e-2, 12


class OverBudget(Exception):
    """No controls keep the budgets. It holds the spending that comes closest."""


@dataclass(frozen=True, kw_only=True)
class Answer:
    """The controls, and the evidence for them. Errors are shares of the cost."""

    profiles: list[Profile]
    formulas: list[Formula]
    replay: Replay
    error: float
    gap: float
    shadow_prices: Array
    converged: bool
    starts: list[float]
    steps: int
    gradients: int


class Search:
    """For one problem."""

    def __init__(self, problem: Problem, progress: Progress) -> None:
        self.problem, self.progress, self.done = problem, progress, 0.0
        self.meshes, self._optimisers = Meshes(problem), list[Optimiser]()
        self._gradients = 0

    def _pause(self, _: float = 0.0) -> None:
        self.progress(self.done)

    def _on(self, mesh: Mesh) -> Optimiser:
        self._gradients += sum(old.evaluations for old in self._optimisers[:-1])
        new = Optimiser(self.problem, Discrete(self.problem.controlled, mesh, self._pause))
        self._optimisers = [*self._optimisers[-1:], new]
        return new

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
            optimiser = self._on(mesh := self.meshes.mesh())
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

    def _best_start(self) -> tuple[Optimiser, Point, Lagrangian, list[float]]:
        optimiser, first = self._first_mesh()
        wanted, found = self.problem.settings.starts, []
        for index, u in enumerate(islice(self._starts(optimiser.mesh.t), wanted + 20)):
            point, lagrangian = optimiser.within_budgets(u, first, _ROUGH, 1e-3)
            found += [(point, lagrangian)] if point else []
            self.done = 0.4 * min((index + 1) / wanted, 1.0)
            if found and index + 1 >= wanted:
                break
        kept = [pair for pair in found if (first.excess(pair[0].outcomes) < 1e-2).all()] or found
        point, lagrangian = min(kept, key=lambda pair: pair[0].value)
        return optimiser, point, lagrangian, [float(point.outcomes[0]) for point, _ in kept]

    def _rescaled(
        self, lagrangian: Lagrangian, optimiser: Optimiser, u: Array, least: float
    ) -> Lagrangian:
        """Tolerances are shares of the optimum's cost, which may be far below a start's."""
        if (ends := optimiser.discrete.solve(u)) is None:
            return lagrangian
        scale = max(float(np.abs(self.problem.parts(ends)).sum()), least)
        multipliers = lagrangian.multipliers * lagrangian.scale / scale
        return replace(lagrangian, scale=scale, multipliers=multipliers, penalty=FIRST_PENALTY)

    def _margins(self, lagrangian: Lagrangian) -> Array:
        """How far below each budget to aim, so that the replay keeps it at next to no cost."""
        return self.problem.tolerance * np.minimum(2.0, 0.2 / (lagrangian.multipliers + 1e-9))

    def _unresolved(
        self, coarse: Optimiser, fine: Optimiser, point: Point, check: Point
    ) -> tuple[bool, Array]:
        """Whether the cost is resolved; and the steps to split, for it or for the controls."""
        problem, tolerance, steps = self.problem, self.problem.tolerance, [np.empty(0, np.int64)]
        moves, gains = best_moves(problem, check)
        moves = np.abs(moves) * (check.curvature > 0) / problem.range / problem.end
        moves, gains, errors = (
            values.reshape(len(coarse.mesh.h), -1).sum(axis=1)
            for values in (
                moves.max(axis=0) * fine.mesh.weights,
                gains.sum(axis=0) * fine.mesh.weights,
                fine.discrete.error_shares(),
            )
        )
        if abs(check.value - point.value) > 0.3 * tolerance:
            steps.append(marked(errors))
        if gains.sum() > 0.2 * tolerance:
            steps.append(marked(gains))
        resolved = len(steps) == 1
        if moves.sum() > 0.1 * tolerance**0.5:
            steps.append(marked(moves, 0.7))
        if self._switches_shift(coarse.mesh, fine.mesh, point, check):
            steps.append(marked(errors))
        return resolved, np.unique(np.concatenate(steps))

    def _switches_shift(self, coarse: Mesh, fine: Mesh, point: Point, check: Point) -> bool:
        """Whether a finer mesh moves a switch. The cost is too flat to show that."""
        if not len(placed := self.meshes.switches):
            return False
        first, second = (
            np.unique(np.concatenate([own.switches for own in self._profiles(*pair)]))
            for pair in ((coarse, point), (fine, check))
        )
        if not len(first) == len(second) == len(placed):
            return False
        allowed = (
            _SWITCH * self.problem.tolerance**0.5 * fine.end + 3 * np.abs(first - placed).max()
        )
        return bool(np.abs(first - second).max() > allowed)

    def _profiles(self, mesh: Mesh, point: Point) -> list[Profile]:
        return [profile_of(self.problem, mesh, point, index) for index in range(len(point.u))]

    def run(self) -> Answer:
        """The best controls that were found, proved or not."""
        problem, tolerance, meshes = self.problem, self.problem.tolerance, self.meshes
        optimiser, point, lagrangian, starts = self._best_start()
        least, polished, bias = 1e-6 * lagrangian.scale, 0, 0 * problem.limits
        profiles = self._profiles(optimiser.mesh, point)
        moved, steps = self._follow(optimiser.mesh, profiles), np.empty(0, np.int64)
        for number in range(_ROUNDS):
            self.done = 1 - 0.6 * 0.7**number
            optimiser = self._on(mesh := meshes.mesh())
            u, last = (
                np.array([own(meshes.warped(mesh.t)) for own in profiles]),
                number + 1 == _ROUNDS,
            )
            last |= len(mesh.h) > MOST_STEPS
            lagrangian = self._rescaled(lagrangian, optimiser, u, least)
            margins = self._margins(lagrangian)
            lagrangian = replace(
                lagrangian, targets=problem.limits - bias - margins * lagrangian.sizes
            )
            slack = 0.3 * margins.min(initial=1.0)
            found, lagrangian = optimiser.within_budgets(u, lagrangian, 1e-3 * tolerance, slack)
            check, resolved = None, False
            # Budgets enter the check by their prices alone, since the table moves the spending.
            priced = replace(lagrangian, penalty=1e-4)
            if found and (found := optimiser.at(found.u, priced)):
                point, profiles = found, self._profiles(mesh, found)
                fine = self._on(mesh.halved)
                check = fine.at(np.array([own(fine.mesh.t) for own in profiles]), priced)
            if check:
                resolved, steps = self._unresolved(optimiser, fine, point, check)
            else:
                steps = np.array(
                    [
                        (fine.discrete.failed_step or 0) // 2
                        if found
                        else optimiser.discrete.failed_step or 0
                    ]
                )
            moved, polished = self._follow(mesh, profiles), polished + resolved
            settled = not len(steps) and moved < _SWITCH * tolerance**0.5
            if last or (resolved and (settled or polished > _POLISHING)):
                answer = self._prove(profiles, priced, check, fine.gap(check) if check else np.inf)
                if answer.converged or last or not answer.replay.finished:
                    break
                bias = answer.replay.outcomes[1:] - point.outcomes[1:]
                steps = (
                    marked(fine.discrete.error_shares()) // 2
                    if answer.error > 0.5 * tolerance
                    else steps
                )
            meshes.split(mesh, np.unique(steps))
        gradients = self._gradients + sum(old.evaluations for old in self._optimisers)
        return replace(answer, starts=starts, steps=len(mesh.h), gradients=gradients)

    def _follow(self, mesh: Mesh, profiles: list[Profile]) -> float:
        junctions = np.concatenate([own.junctions for own in profiles])
        return self.meshes.follow(mesh, junctions, np.concatenate([p.switches for p in profiles]))

    def _prove(
        self, profiles: list[Profile], priced: Lagrangian, check: Point | None, gap: float
    ) -> Answer:
        """Replay the controls, and compare the two solvers."""
        problem, tolerance = self.problem, self.problem.tolerance
        before = (
            problem.controlled.before.tolist()
            if problem.looks_before_start
            else [None] * len(profiles)
        )
        formulas = [own.formula(value) for own, value in zip(profiles, before, strict=True)]
        run = replay(problem, formulas, self._pause)
        error = abs(priced(run.outcomes)[0] - check.value) if check else np.inf
        excess = (run.outcomes[1:] - problem.limits) / priced.sizes
        gap += float(priced.multipliers @ np.abs(excess))
        return Answer(
            profiles=profiles,
            formulas=formulas,
            replay=run,
            error=float(np.maximum(error, problem.case.settings.rtol)),
            gap=gap,
            shadow_prices=priced.multipliers * priced.scale / priced.sizes,
            converged=bool(
                error <= 0.5 * tolerance
                and gap <= 0.7 * tolerance
                and (excess <= 0.1 * tolerance).all()
            ),
            starts=[],
            steps=0,
            gradients=0,
        )
