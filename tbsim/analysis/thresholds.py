"""The value of a setting that brings R0 to 1, and whether that is enough."""

from typing import Any

import numpy as np

from tbsim.analysis.continuation import Follower
from tbsim.analysis.equilibria import EquilibriumProblem
from tbsim.analysis.snapshot import Snapshot, reproduction_numbers
from tbsim.arrays import Array
from tbsim.config.case import Setting

_MAGNITUDES = np.logspace(-10, 12, 89)
_FOLD_SEARCH = 1e6
"""How many times the threshold a branch is followed to."""


def _trial_values(snapshot: Snapshot, setting: Setting) -> Array:
    """Values across all that the setting may take."""
    values = np.concatenate([-_MAGNITUDES, [0.0], _MAGNITUDES, np.linspace(0, 1, 21)])
    values = np.unique([*values, snapshot.value(setting.keys[0])])
    return values[~snapshot.system([setting], values).out_of_range().any(axis=1)]


def _strains_moved(
    snapshot: Snapshot, setting: Setting, values: Array, numbers: Array
) -> list[int]:
    """The strains whose R0 the setting moves; failing that, those whose flows it touches."""
    with np.errstate(invalid="ignore"):
        moved = ~np.isclose(numbers[:, 1:], numbers[:1, 1:], rtol=1e-10, atol=0).all(axis=0)
    if moved.any():
        return np.flatnonzero(moved).tolist()
    model, rates = snapshot.case.model, snapshot.rates(snapshot.system([setting], values))
    touched = model.table.source[(rates != rates[0]).any(axis=0)]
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
    rates, initial = snapshot.rates(system), system.state("initial")
    balance = EquilibriumProblem.of(model, rates[0])
    supports = balance.supports(rates, initial, [(strain,) for strain in strains])
    follower, farthest = Follower(snapshot, setting, value_at, balance, 0.05), -1.0
    for _, logs, mask in balance.search(rates, initial, supports, effort=6):
        # A strain that others breed is not persisting by itself.
        own = np.isin(balance.contacts, [i for strain in strains for i in model.strains[strain]])
        if (mask & own).any() and (
            branch := follower.follow(follower.point(logs, mask, 0.0), mask)
        ):
            farthest = max(farthest, *(point[-1] for point in branch.points))
    if farthest < 0:
        return None
    return float(value_at(np.array(farthest))) if farthest < 1 else np.inf


def _crossing(
    snapshot: Snapshot, setting: Setting, columns: list[int], low: float, high: float
) -> float:
    """Where R0 is 1 within a bracket: narrowed a millionfold, and then interpolated."""
    for _ in range(4):
        values = np.linspace(low, high, 33)
        numbers = reproduction_numbers(
            snapshot.system([setting], values), snapshot.time, columns != [0]
        )
        excess = numbers[:, columns].max(axis=1) - 1
        cell = max(int(np.argmax((excess <= 0) != (excess[0] <= 0))), 1)
        (low, high), (before, after) = values[cell - 1 : cell + 1], excess[cell - 1 : cell + 1]
    return float(
        low + (high - low) * before / (before - after) if 0 < abs(before - after) < 1 else high
    )


def threshold(snapshot: Snapshot, setting: Setting, every_strain: bool = False) -> dict[str, Any]:
    """Where the strains that a setting acts on all have R0 at most 1.

    `need` is "at least", "at most", "none needed" (the value is 0) or "none is enough" (None).
    `backward` says whether endemic states exist beyond it, and `fold` is where they end.
    """
    names, values = list(snapshot.case.model.strains), _trial_values(snapshot, setting)
    numbers = reproduction_numbers(snapshot.system([setting], values), snapshot.time)
    defined = ~np.isnan(numbers).any(axis=1)
    values, numbers = values[defined], numbers[defined]
    moved = (
        list(range(len(names)))
        if every_strain
        else _strains_moved(snapshot, setting, values, numbers)
    )
    # All strains together are judged by R0 in all, which is larger if they breed each other.
    columns = [0] if len(moved) == len(names) else [1 + index for index in moved]
    controlled = numbers[:, columns].max(axis=1) <= 1
    strains = [names[index] for index in moved]
    result: dict[str, Any] = {"strains": strains, "current": snapshot.current(setting)}
    if not controlled.any():
        return result | {"need": "none is enough", "value": None, "backward": False, "fold": None}
    if controlled.all():
        value, need = 0.0, "none needed"
    else:
        cell = int(np.argmax(controlled != controlled[0]))
        value = _crossing(snapshot, setting, columns, values[cell - 1], values[cell])
        need = "at most" if controlled[0] else "at least"
    reach = _FOLD_SEARCH * max(abs(value), 1e-3)
    end = max(values[0], -reach) if need == "at most" else min(values[-1], reach)
    fold = _fold(snapshot, setting, strains, value, float(end))
    backward = {"backward": fold is not None, "fold": None if fold == np.inf else fold}
    return result | {"need": need, "value": value} | backward
