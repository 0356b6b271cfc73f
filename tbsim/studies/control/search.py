"""The best start on ever finer meshes, until a replay proves it."""

from dataclasses import dataclass, field, replace

import numpy as np

from tbsim.arrays import Array, Progress
from tbsim.formulas.tree import Formula
from tbsim.solvers.galerkin.mesh import Mesh
from tbsim.studies.control.budgets import Adjustment
from tbsim.studies.control.meshes import MOST_STEPS, marked
from tbsim.studies.control.optimiser import Lagrangian, Optimiser, Point, best_moves
from tbsim.studies.control.problem import Problem
from tbsim.studies.control.profile import Profile, profile_of
from tbsim.studies.control.replay import Replay, replay
from tbsim.studies.control.starts import Starts

_ROUNDS, _POLISHING = 20, 6
_SWITCH = 1e-3
"""A switch is found to this share of t_end, times the root of the tolerance."""
_ADJUSTMENTS, _MOST_GRADIENTS = 5, 6_000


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
    switch_error: float = 0.0
    """In units of time."""
    starts: list[float]
    rivals: bool
    concave: bool = False
    steps: int
    gradients: int


@dataclass(frozen=True, kw_only=True)
class _Check:
    """What a finer mesh says of some profiles. Without a value, it could not solve them."""

    split: Array
    resolved: bool = False
    value: float = np.inf
    gap: float = np.inf
    errors: Array = field(default_factory=lambda: np.ones(1))


def _switches(profiles: list[Profile]) -> Array:
    return np.unique(np.concatenate([own.switches for own in profiles]))


class Search:
    """For one problem."""

    def __init__(self, problem: Problem, progress: Progress) -> None:
        self.problem, self.starts = problem, Starts(problem, progress)
        self.meshes, self._fineness = self.starts.meshes, 1.0

    def _profiles(self, mesh: Mesh, point: Point) -> list[Profile]:
        problem, indices = self.problem, range(len(point.u))
        return [profile_of(problem, mesh, point, k, self._fineness) for k in indices]

    def _follow(self, mesh: Mesh, profiles: list[Profile]) -> float:
        junctions = np.concatenate([own.junctions for own in profiles])
        return self.meshes.follow(mesh, junctions, _switches(profiles))

    def _margins(self, lagrangian: Lagrangian) -> Array:
        """How far below each budget to aim, so that the replay keeps it at next to no cost."""
        return self.problem.tolerance * np.minimum(2.0, 0.2 / (lagrangian.multipliers + 1e-9))

    def _check(
        self, mesh: Mesh, point: Point, profiles: list[Profile], priced: Lagrangian
    ) -> _Check:
        """Try the profiles on a mesh twice as fine."""
        problem, tolerance, fine = self.problem, self.problem.tolerance, self.starts.on(mesh.halved)

        def by_step(values: Array) -> Array:
            return (values * fine.mesh.weights).reshape(len(mesh.h), -1).sum(axis=1)  # type: ignore[no-any-return]

        if (tried := fine.at(np.array([own(fine.mesh.t) for own in profiles]), priced)) is None:
            return _Check(split=np.array([(fine.discrete.failed_step or 0) // 2]))
        errors = fine.discrete.error_shares().reshape(-1, 2).sum(axis=1)
        (moves, gains), best, gap = best_moves(problem, tried), tried, fine.gap(tried)
        if gap > 0.2 * tolerance and abs(tried.value - point.value) < gap / 10:
            # The state's answer to a move makes the cost curve more than the Hamiltonian does, so
            # the gap can be far too high. What a search really gains is the better measure.
            best = fine.minimise(tried.u, priced, 0.05 * tolerance) or tried
            moves, gap = best.u - tried.u, min(gap, tried.value - best.value + fine.gap(best))
            gains = np.abs(moves * tried.slope) + best_moves(problem, best)[1]
        split = [marked(errors)] * bool(abs(best.value - point.value) > 0.3 * tolerance)
        if gap > 0.2 * tolerance:
            self._fineness /= 1 if split or best is tried else 5
            split.append(marked(by_step(gains.sum(axis=0)), 0.8))
        resolved = not split
        moves = by_step((np.abs(moves) * (tried.curvature > 0) / problem.range).max(axis=0))
        split += [marked(moves, 0.7)] * bool(moves.sum() > 0.1 * tolerance**0.5 * problem.end)
        if len(placed := self.meshes.switches):  # The cost is too flat to show a switch's error.
            first, second = _switches(profiles), _switches(self._profiles(fine.mesh, tried))
            if len(first) == len(second) == len(placed):
                allowed = _SWITCH * tolerance**0.5 * problem.end + 3 * np.abs(first - placed).max()
                split += [marked(errors)] * bool(np.abs(first - second).max() > allowed)
        return _Check(
            split=np.unique(np.concatenate([np.empty(0, np.int64), *split])),
            resolved=resolved,
            value=tried.value,
            gap=gap,
            errors=errors,
        )

    def _replay(self, profiles: list[Profile]) -> tuple[list[Formula], Replay]:
        problem = self.problem
        formulas = [own.formula(problem.before_start(i)) for i, own in enumerate(profiles)]
        return formulas, replay(problem, formulas, self.starts.pause)

    def _prove(
        self,
        optimiser: Optimiser,
        u: Array,
        profiles: list[Profile],
        priced: Lagrangian,
        check: _Check,
    ) -> Answer:
        """Replay the controls, and compare the two solvers."""
        problem, tolerance, (formulas, run) = (
            self.problem,
            self.problem.tolerance,
            self._replay(profiles),
        )
        binding = (priced.multipliers > 0) | (run.outcomes[1:] > problem.limits)
        if binding.any() and (slopes := optimiser.spending_slopes(u)) is not None:
            adjustment = Adjustment(problem, profiles, optimiser.mesh.t, slopes[binding])
            for _ in range(_ADJUSTMENTS):
                if not (np.abs(priced.excess(run.outcomes)) > self._margins(priced) / 2)[
                    binding
                ].any():
                    break
                profiles = adjustment.spend_more((priced.targets - run.outcomes[1:])[binding])
                formulas, run = self._replay(profiles)
        error = abs(priced(run.outcomes)[0] - check.value)
        excess = (run.outcomes[1:] - problem.limits) / priced.sizes
        gap, kept = (
            check.gap + float(priced.multipliers @ np.abs(excess)),
            (excess <= 0.01 * tolerance).all(),
        )
        return Answer(
            profiles=profiles,
            formulas=formulas,
            replay=run,
            error=float(np.maximum(error, problem.case.settings.rtol)),
            gap=gap,
            shadow_prices=priced.multipliers * priced.scale / priced.sizes,
            converged=bool(error <= 0.5 * tolerance and gap <= 0.5 * tolerance and kept),
            starts=self.starts.costs,
            rivals=self.starts.rivals,
            steps=len(optimiser.mesh.h),
            gradients=self.starts.gradients,
        )

    def run(self) -> Answer:
        """The best controls that were found, proved or not."""
        problem, tolerance, meshes, polished = self.problem, self.problem.tolerance, self.meshes, 0
        optimiser, point, lagrangian = self.starts.best_start()
        self._follow(optimiser.mesh, profiles := self._profiles(optimiser.mesh, point))
        most = self.starts.gradients + _MOST_GRADIENTS
        for number in range(1, _ROUNDS + 1):
            self.starts.done = 1 - 0.6 * 0.7**number
            optimiser = self.starts.on(mesh := meshes.mesh())
            u = np.array([own(meshes.warped(mesh.t)) for own in profiles])
            lagrangian = self.starts.rescaled(lagrangian, optimiser, u)
            margins = self._margins(lagrangian)
            lagrangian = replace(lagrangian, targets=problem.limits - margins * lagrangian.sizes)
            slack = 10 * margins.min(initial=1.0)
            found, lagrangian = optimiser.within_budgets(u, lagrangian, 1e-3 * tolerance, slack)
            # Budgets enter the check by their prices alone, since a table moves the spending.
            priced = replace(lagrangian, penalty=1e-4)
            if found := (found and optimiser.at(found.u, priced) if len(margins) else found):
                u, profiles = found.u, self._profiles(mesh, found)
                check = self._check(mesh, found, profiles, priced)
            else:
                check = _Check(split=np.array([optimiser.discrete.failed_step or 0]))
            moved, polished, split = (
                self._follow(mesh, profiles),
                polished + check.resolved,
                check.split,
            )
            settled = (not len(split) and moved < _SWITCH * tolerance**0.5) or polished > _POLISHING
            settled |= any(own.singular for own in profiles)
            last = number == _ROUNDS or len(mesh.h) > MOST_STEPS or self.starts.gradients > most
            if last or (check.resolved and settled):
                answer = self._prove(optimiser, u, profiles, priced, check)
                if answer.converged or last or not answer.replay.finished:
                    break
                split, self._fineness = marked(check.errors), self._fineness / 2
            meshes.split(mesh, split)
        return replace(
            answer,
            switch_error=min(moved, 1.0) * problem.end,
            concave=bool(found and found.concave),
        )
