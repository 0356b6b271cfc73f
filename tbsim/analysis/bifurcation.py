"""The bifurcation diagram over one setting."""

from typing import Any

import numpy as np

from tbsim.analysis.continuation import Branch, Follower
from tbsim.analysis.disease_free import disease_free, reproduction_numbers
from tbsim.analysis.equilibria import EquilibriumProblem
from tbsim.analysis.r0_checks import checked_r0
from tbsim.analysis.snapshot import Snapshot
from tbsim.analysis.thresholds import strains_moved
from tbsim.analysis.verdict import Linearised
from tbsim.arrays import Array, Progress, first_change
from tbsim.config.case import Setting
from tbsim.errors import InputError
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
        self.middle = float(self.value(np.array(0.4)))
        middle = snapshot.system([setting], np.array([self.middle]))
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

    def add_r0(self) -> dict[str, Any] | None:
        """Give each branch its R0, for the strains that the setting moves. Says where that is 1."""
        snapshot = Snapshot(self.snapshot.case.without_imports, self.snapshot.time)
        try:
            checked_r0(
                Snapshot(snapshot.case.with_values({self.setting: self.middle}), snapshot.time)
            )
        except InputError:
            return None

        def numbers(values: Array) -> Array:
            return reproduction_numbers(snapshot.system([self.setting], values), snapshot.time)

        # Just inside the ends, where a rate of 0 often leaves no R0.
        every = numbers(grid := self.value(np.linspace(0, 1, 401).clip(1e-9, 1 - 1e-9)))
        known = ~np.isnan(every).any(axis=1)
        moved = np.add(strains_moved(snapshot, self.setting, grid[known], every[known]), 1)
        overall = len(moved) == len(self.model.strains) or np.allclose(
            every[known][:, moved].max(axis=1), every[known, 0]
        )

        def r0(values: Array) -> Array:
            return numbers(values)[:, [0] if overall else moved].max(axis=1)  # type: ignore[no-any-return]

        for branch in self.described:
            branch["r0"] = r0(branch["values"])
        grid, found = grid[known], r0(grid[known])
        with np.errstate(invalid="ignore"):
            steps = np.diff(found)
        # Where R0 stays at 1, rounding alone takes it to and fro.
        cells = np.flatnonzero(np.diff(found > 1) & (np.abs(steps) > 1e-10))

        def changed(points: Array) -> Array:
            return (r0(points.ravel()).reshape(points.shape) > 1) != (found[cells, None] > 1)  # type: ignore[no-any-return]

        crossings = np.empty(0)
        if len(cells):
            crossings = first_change(changed, grid[cells], grid[cells + 1])
            crossings = crossings[np.abs(r0(crossings) - 1) < 1e-6]  # R0 can also jump past 1.
        return {
            "strains": [] if overall else [list(self.model.strains)[index - 1] for index in moved],
            "is_one_at": crossings.tolist(),
            "monotone": bool((steps > 0).all() or (steps < 0).all()),
        }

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
        "r0": built.add_r0(),
        "folds": sorted(fold for branch in built.described for fold in branch["folds"]),
        "branches": built.described,
    }
