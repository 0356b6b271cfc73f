"""Following a branch of equilibria round its folds, by pseudo-arclength continuation."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from tbsim.analysis.equilibria import Equilibrium, EquilibriumProblem
from tbsim.analysis.snapshot import Snapshot
from tbsim.arrays import Array, solve_each
from tbsim.config.case import Setting

_LOG_UNIT = 8.0
"""A change of this much in two logarithms counts as far as the setting's whole range."""
_VANISHED = -19.0


def _unit(face: Array) -> float:
    return _LOG_UNIT * math.sqrt(max(face.sum() / 2, 1.0))


@dataclass
class Branch:
    """Points (coordinates / unit, position in the range), their states, and the folds' indices."""

    face: Array
    points: list[Array] = field(default_factory=list)
    states: list[Array] = field(default_factory=list)
    folds: list[int] = field(default_factory=list)

    def passes(self, face: Array, point: Array) -> bool:
        """Whether a point lies on the branch."""
        if not (face == self.face).all():
            return False
        path = np.array(self.points)
        start, along = path, np.diff(path, axis=0, append=path[-1:])
        share = ((point - start) * along).sum(axis=1) / ((along**2).sum(axis=1) + 1e-300)
        nearest = start + np.clip(share, 0, 1)[:, None] * along
        return bool(np.linalg.norm(nearest - point, axis=1).min() < 2e-3)


@dataclass(frozen=True, eq=False)
class Follower:
    """Follows equilibria while a setting takes `value(position)` for positions from 0 to 1."""

    snapshot: Snapshot
    setting: Setting
    value: Callable[[Array], Array]
    problem: EquilibriumProblem
    longest_step: float

    def point(self, equilibrium: Equilibrium, position: float) -> Array:
        """An equilibrium in the branch's coordinates."""
        return np.append(equilibrium.point / _unit(equilibrium.face), position)

    def _linearise(self, point: Array, face: Array) -> tuple[Array, Array, Array]:
        nudge = 1e-7 if point[-1] < 0.5 else -1e-7
        # A state can be proportional to a setting that nears 0, so the nudge must stay below it.
        here, there = self.value(point[-1] + np.array([0, nudge]))
        if 0 < 1e-5 * abs(here) < abs(there - here):
            nudge *= max(1e-5 * abs(here / (there - here)), 1e-7 * abs(point[-1]))
        system = self.snapshot.system([self.setting], self.value(point[-1] + np.array([0, nudge])))
        points, problem = point[None, :-1] * _unit(face), self.problem
        y, residual, jacobian = problem.linearise(
            problem.variant(system.select(slice(1))), points, face
        )
        nudged = problem.linearise(problem.variant(system.select(slice(1, 2))), points, face)[1]
        with np.errstate(all="ignore"):
            by_setting = (nudged[0] - residual[0]) / nudge
        return y[0], residual[0], np.column_stack([jacobian[0] * _unit(face), by_setting])

    def _correct(
        self, guess: Array, normal: Array, face: Array
    ) -> tuple[Array, Array, Array] | None:
        """The point on the plane through `guess`, its state, and its tangent along `normal`."""
        point = guess
        for _ in range(8):
            y, residual, slopes = self._linearise(point, face)
            right = np.column_stack([np.append(-residual, 0.0), np.eye(len(point))[-1]])
            step, tangent = solve_each(np.vstack([slopes, normal]), right).T
            if not np.isfinite(step).all():
                return None
            misfit = np.abs(residual).max()
            if misfit < 1e-12 or (misfit < 1e-10 and np.abs(step).max() < 1e-11):
                return point, y, tangent / np.linalg.norm(tangent)
            point = point + step
        return None

    def _fold(
        self, point: Array, tangent: Array, step: float, face: Array
    ) -> tuple[Array, ...] | None:
        low, high, found = 0.0, step, None
        for _ in range(24):  # The setting is quadratic in the arclength here, so this is ample.
            middle = (low + high) / 2
            if (found := self._correct(point + middle * tangent, tangent, face)) is None:
                return None
            low, high = (middle, high) if found[2][-1] * tangent[-1] > 0 else (low, middle)
        return found

    def _half(self, start: tuple[Array, ...], direction: float, face: Array) -> Branch:
        branch, across = Branch(face), np.eye(len(start[0]))[-1]
        point, tangent, step = start[0], direction * start[2], self.longest_step / 4
        while step > 1e-9 and len(branch.points) < 3000:
            guess = point + step * tangent
            leaves = not 0 <= guess[-1] <= 1
            if leaves:
                if not 0 < point[-1] < 1:
                    break
                guess = point + (round(guess[-1]) - point[-1]) / tangent[-1] * tangent
                guess[-1] = round(guess[-1])
            found = self._correct(guess, across * np.sign(tangent[-1]) if leaves else tangent, face)
            if (
                found is None
                or found[2] @ tangent < 0.98
                or np.linalg.norm(found[0] - guess) > step
            ):
                step /= 2
                continue
            if found[2][-1] * tangent[-1] < -1e-20 and (
                fold := self._fold(point, tangent, step, face)
            ):
                branch.folds.append(len(branch.points))
                branch.points.append(fold[0])
                branch.states.append(fold[1])
            point, y, tangent = found
            branch.points.append(point)
            branch.states.append(y)
            step = min(1.5 * step, self.longest_step)
            # Where a branch meets a smaller face, a compartment empties while the setting stays.
            vanishing = (point[:-1] * _unit(face) < _VANISHED) & (
                tangent[:-1] < -1e3 * abs(tangent[-1])
            )
            vanishing = (vanishing & ~self.problem.signed[face]) | (
                np.abs(point[:-1]) * _unit(face) > 50
            )
            closed = len(branch.points) > 20 and np.linalg.norm(point - start[0]) < step
            if leaves or vanishing.any() or closed:
                break
        return branch

    def follow(self, point: Array, face: Array) -> Branch | None:
        """The whole branch through a point."""
        start = self._correct(point, np.eye(len(point))[-1], face)
        if start is None:
            return None
        back, forth = self._half(start, -1.0, face), self._half(start, 1.0, face)
        middle = len(back.points)
        return Branch(
            face,
            [*back.points[::-1], start[0], *forth.points],
            [*back.states[::-1], start[1], *forth.states],
            [middle - 1 - i for i in back.folds[::-1]] + [middle + 1 + i for i in forth.folds],
        )
