"""The value of a setting that brings R0 to 1, and whether that is enough."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tbsim.analysis.continuation import Follower
from tbsim.analysis.disease_free import reproduction_numbers
from tbsim.analysis.equilibria import EquilibriumProblem
from tbsim.analysis.snapshot import Snapshot
from tbsim.arrays import Array
from tbsim.config.case import Setting

_MAGNITUDES = np.logspace(-10, 12, 89)
_FOLD_SEARCH = 1e6
"""How many times the threshold a branch is followed to."""


def _trial_values(snapshot: Snapshot, setting: Setting) -> Array:
    """Values across all that the setting may take."""
    values = np.concatenate([-_MAGNITUDES, [0.0], _MAGNITUDES, np.linspace(0, 1, 21)])
    now = snapshot.value(setting.keys[0])
    values = np.unique([*values, now, *(now * np.geomspace(0.1, 10, 40))])
    return values[~snapshot.system([setting], values).out_of_range.any(axis=1)]


def strains_moved(snapshot: Snapshot, setting: Setting, values: Array, numbers: Array) -> list[int]:
    """The strains whose R0 the setting moves; failing that, those whose flows it touches."""
    with np.errstate(invalid="ignore"):
        moved = ~np.isclose(numbers[:, 1:], numbers[:1, 1:], rtol=1e-10, atol=0).all(axis=0)
    if moved.any():
        return np.flatnonzero(moved).tolist()
    model, rhs = snapshot.case.model, snapshot.system([setting], values).rhs([snapshot.time])
    amounts = rhs.at(np.ones((len(values), model.size))).amounts
    touched = rhs.table.source[(amounts != amounts[0]).any(axis=0)]
    groups = list(model.strains.values())
    return [i for i, g in enumerate(groups) if np.isin(g, touched).any()] or list(
        range(len(groups))
    )


def _fold(
    snapshot: Snapshot, setting: Setting, strains: list[str], value: float, end: float
) -> float | None:
    """How far towards `end` the strains can persist past their threshold; None if they cannot."""
    if value == end or (value == 0 and end <= 0):
        return None
    start = value + 1e-4 * (min(abs(value), abs(end - value)) or 1e-6) * np.sign(end - value)
    geometric = start > 0 and end > 100 * start

    def value_at(position: Array) -> Array:
        return start * (end / start) ** position if geometric else start + position * (end - start)  # type: ignore[no-any-return]

    model, system = snapshot.case.model, snapshot.system([setting], np.array([start]))
    problem = EquilibriumProblem(system, snapshot.time)
    own = [np.isin(np.arange(model.size), model.strains[strain]) for strain in strains]
    reached = [problem.faces.settle(group | ~problem.infected) for group in own]

    def wanted(face: Array) -> bool:
        """One strain with what it breeds. A strain that others breed does not persist by itself."""
        return any(
            (face & g).any() and not (face & ~r).any() for g, r in zip(own, reached, strict=True)
        )

    follower, farthest = Follower(snapshot, setting, value_at, problem, 0.05), -1.0
    for found in problem.search(system, wanted, effort=6).equilibria:
        if branch := follower.follow(follower.point(found, 0.0), found.face):
            farthest = max(farthest, *(point[-1] for point in branch.points))
    if farthest < 0:
        return None
    return float(value_at(np.array(farthest))) if farthest < 1 else np.inf


@dataclass(frozen=True)
class _Excess:
    """R0 - 1 of the strains that matter, as a function of a setting."""

    snapshot: Snapshot
    setting: Setting
    columns: list[int]

    def __call__(self, values: Array) -> Array:
        system, columns = self.snapshot.system([self.setting], values), self.columns
        numbers = reproduction_numbers(system, self.snapshot.time, columns != [0])
        return numbers[:, columns].max(axis=1).reshape(values.shape) - 1  # type: ignore[no-any-return]

    def crossing(self, low: float, high: float) -> float:
        """Where R0 is 1 within a bracket: narrowed a millionfold, and then interpolated."""
        for _ in range(4):
            excess = self(values := np.linspace(low, high, 33))
            cell = max(int(np.argmax((excess <= 0) != (excess[0] <= 0))), 1)
            (low, high), (before, after) = values[cell - 1 : cell + 1], excess[cell - 1 : cell + 1]
        share = before / (before - after) if 0 < abs(before - after) < 1 else 1.0
        return float(low + (high - low) * share)

    def hidden_extremes(self, values: Array, excess: Array) -> Array:
        """The bottoms of dips above 1 and the tops of humps below it, which may reach 1 unseen."""
        distance, last = np.abs(excess), len(values) - 1
        around = np.stack(
            [np.maximum(np.arange(last + 1) - 1, 0), np.minimum(np.arange(last + 1) + 1, last)]
        )
        closest = (distance <= distance[around].min(axis=0)) & (
            1.000001 * distance < distance[around].max(axis=0)
        )
        chosen = np.flatnonzero(closest & (excess * excess[around] > 0).all(axis=0))[:20]
        (low, high), signs = values[around[:, chosen]], np.sign(excess[chosen])
        for _ in range(6 if len(chosen) else 0):
            trials = np.linspace(low, high, 33, axis=1)
            best = np.nan_to_num(signs[:, None] * self(trials), nan=np.inf).argmin(axis=1)
            low, high = (trials[np.arange(len(best)), np.clip(best + d, 0, 32)] for d in (-1, 1))
        return (low + high) / 2  # type: ignore[no-any-return]


def _need(controlled: Array, crossings: list[float]) -> str:
    if not crossings:
        return "none needed" if controlled[0] else "none is enough"
    if len(crossings) == 1:
        return "at most" if controlled[0] else "at least"
    return "between" if len(crossings) == 2 and not controlled[0] else "in one of the ranges"


def threshold(snapshot: Snapshot, setting: Setting, every_strain: bool = False) -> dict[str, Any]:
    """Where the strains that a setting acts on all have R0 at most 1.

    `ranges` lists those values, with None for an open end, and `need` says it in words. `value` is
    the lowest at which R0 is 1: 0 if none is needed, and None if none is enough. `backward` says
    whether endemic states exist beyond it, and `fold` is where they end.
    """
    names, values = list(snapshot.case.model.strains), _trial_values(snapshot, setting)
    numbers = reproduction_numbers(snapshot.system([setting], values), snapshot.time)
    defined = ~np.isnan(numbers).any(axis=1)
    values, numbers = values[defined], numbers[defined]
    moved = (
        list(range(len(names)))
        if every_strain
        else strains_moved(snapshot, setting, values, numbers)
    )
    # All strains together are judged by R0 in all, which is larger if they breed each other.
    columns = [0] if len(moved) == len(names) else [1 + index for index in moved]
    excess, found = _Excess(snapshot, setting, columns), numbers[:, columns].max(axis=1) - 1
    if len(more := excess.hidden_extremes(values, found)):
        values, first = np.unique(np.append(values, more), return_index=True)
        found = np.append(found, excess(more))[first]
        values, found = values[~np.isnan(found)], found[~np.isnan(found)]
    controlled = found <= 0
    cells = np.flatnonzero(controlled[1:] != controlled[:-1])
    crossings = [excess.crossing(values[cell], values[cell + 1]) for cell in cells[:20]]
    ends = [None] * int(controlled[0]) + crossings + [None]
    strains, need = [names[index] for index in moved], _need(controlled, crossings)
    result: dict[str, Any] = {
        "strains": strains,
        "current": snapshot.current(setting),
        "need": need,
    }
    ranges = {"ranges": [list(pair) for pair in zip(ends[::2], ends[1::2], strict=False)]}
    if not controlled.any():
        return result | {"value": None, "backward": False, "fold": None} | ranges
    value = crossings[0] if crossings else 0.0
    reach = _FOLD_SEARCH * max(abs(value), 1e-3)
    if crossings and controlled[0]:
        end = max(values[0], -reach)
    else:
        end = min([values[-1], reach, *crossings[1:]])
    fold = _fold(snapshot, setting, strains, value, float(end))
    backward = {"backward": fold is not None, "fold": None if fold == np.inf else fold}
    return result | {"value": value} | backward | ranges
