"""The bifurcation diagram over one setting."""

from typing import Any

import numpy as np

from tbsim.analysis.continuation import Branch, Follower
from tbsim.analysis.disease_free import disease_free
from tbsim.analysis.equilibria import EquilibriumProblem
from tbsim.analysis.snapshot import Snapshot
from tbsim.analysis.verdict import Linearised
from tbsim.arrays import Array, Progress
from tbsim.config.case import Setting
from tbsim.model.model import Model

_LEVELS = 15


def strains_in(model: Model, y: Array) -> list[str]:
    """The strains that a state holds."""
    return [name for name, group in model.strains.items() if y[group].any()]


class _Diagram:
    def __init__(self, snapshot: Snapshot, setting: Setting, low: float, high: float) -> None:
        self.snapshot, self.setting, self.model = snapshot, setting, snapshot.case.model
        self.log = low > 0 and high / low >= 1000
        self.low, self.high = low, high
        middle = snapshot.system([setting], self.value(np.array([0.4])))
        self.problem = EquilibriumProblem(middle, snapshot.time)
        self.follower = Follower(snapshot, setting, self.value, self.problem, 0.015)
        self.branches: list[Branch] = []
        self.described: list[dict[str, Any]] = []
        self.changes: list[float] = []
        """Positions beside a change of stability, where another branch may begin."""

    def value(self, position: Array) -> Array:
        if self.log:
            return self.low * (self.high / self.low) ** position
        return self.low + position * (self.high - self.low)

    def describe(self, positions: Array, states: Array, folds: list[int]) -> None:
        values = self.value(positions)
        system = self.snapshot.system([self.setting], values)
        words = np.array(
            [
                Linearised.of(
                    self.snapshot, system.select(slice(i, i + 1)), self.problem.conservation, y
                )
                .verdict(quick=True)
                .word
                for i, y in enumerate(states)
            ]
        )
        stable = words == "stable"
        for index in np.flatnonzero(stable[1:] != stable[:-1]):
            self.changes += positions[index : index + 2].tolist()
        self.described.append(
            {
                "strains": strains_in(self.model, states.max(axis=0)),
                "values": values,
                "states": np.where(self.problem.conservation.sinks, np.nan, states),
                "stable": stable,
                "undecided": words == "undecided",
                "folds": values[folds].tolist(),
            }
        )

    def add_disease_free(self) -> None:
        positions = np.linspace(0, 1, 201)
        system = self.snapshot.system([self.setting], self.value(positions))
        states, growth = disease_free(self.model, system.rhs([self.snapshot.time]), system.initial)
        exists = np.isfinite(states).all(axis=1) & (growth == 0)
        if (exists := exists & (states.any(axis=1) | (not self.model.uses_shares))).any():
            self.describe(positions[exists], states[exists], [])

    def add_branches_at(self, position: float) -> None:
        system = self.snapshot.system([self.setting], self.value(np.array([position])))
        free = disease_free(self.model, system.rhs([self.snapshot.time]), system.initial).y[0]
        kept = ~self.problem.conservation.sinks
        for found in self.problem.search(system, effort=8).equilibria:
            point, infected = self.follower.point(found, position), found.y[self.problem.infected]
            drawn = np.allclose(found.y[kept], free[kept], atol=1e-7 * self.problem.scale)
            if not (infected.any() or (found.isolated and found.face.any())) or drawn:
                continue
            if any(branch.passes(found.face, point) for branch in self.branches):
                continue
            if branch := self.follower.follow(point, found.face):
                self.branches.append(branch)
                self.describe(np.array(branch.points)[:, -1], np.array(branch.states), branch.folds)


def diagram(
    snapshot: Snapshot, setting: Setting, low: float, high: float, progress: Progress
) -> Any:
    """Every branch found between `low` and `high`, with its stable parts and its folds."""
    built = _Diagram(snapshot, setting, low, high)
    built.add_disease_free()
    for index, position in enumerate(np.linspace(0, 1, _LEVELS).tolist()):
        built.add_branches_at(position)
        progress(index / _LEVELS)
    for position in built.changes[:20]:
        built.add_branches_at(position)
    return {
        "parameter": setting.name,
        "range": [low, high],
        "log": built.log,
        "folds": sorted(fold for branch in built.described for fold in branch["folds"]),
        "branches": built.described,
    }
