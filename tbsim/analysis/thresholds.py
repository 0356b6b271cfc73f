"""The value of a setting that brings R0 to 1, and whether that is enough."""

from typing import Any

import numpy as np

from tbsim.analysis.continuation import Follower
from tbsim.analysis.equilibria import Balance
from tbsim.analysis.snapshot import Frozen, reproduction_numbers
from tbsim.arrays import Array
from tbsim.config.case import Knob

_MAGNITUDES = np.logspace(-10, 12, 89)
_FOLD_SEARCH = 1e6
"""How many times the threshold a branch is followed to."""


def _trial_values(frozen: Frozen, knob: Knob) -> Array:
    """Values across all that the knob may take."""
    values = np.concatenate([-_MAGNITUDES, [0.0], _MAGNITUDES, np.linspace(0, 1, 21)])
    values = np.unique([*values, frozen.value(knob.keys[0])])
    return values[~frozen.system([knob], values).out_of_range().any(axis=1)]


def _strains_moved(frozen: Frozen, knob: Knob, values: Array, numbers: Array) -> list[int]:
    """The strains whose R0 the knob moves; failing that, those whose flows it touches."""
    with np.errstate(invalid="ignore"):
        moved = ~np.isclose(numbers[:, 1:], numbers[:1, 1:], rtol=1e-10, atol=0).all(axis=0)
    if moved.any():
        return np.flatnonzero(moved).tolist()
    model, rates = frozen.case.model, frozen.rates(frozen.system([knob], values))
    touched = model.table.source[(rates != rates[0]).any(axis=0)]
    groups = list(model.strains.values())
    return [i for i, g in enumerate(groups) if np.isin(g, touched).any()] or list(
        range(len(groups))
    )


def _fold(frozen: Frozen, knob: Knob, strains: list[str], value: float, end: float) -> float | None:
    """How far towards `end` the strains can persist past their threshold; None if they cannot."""
    if value == end or (value == 0 and end <= 0):
        return None
    start = value + 1e-4 * (min(abs(value), abs(end - value)) or 1e-6) * np.sign(end - value)
    geometric = start > 0 and end > 100 * start

    def setting(position: Array) -> Array:
        return start * (end / start) ** position if geometric else start + position * (end - start)  # type: ignore[no-any-return]

    model, system = frozen.case.model, frozen.system([knob], np.array([start]))
    rates, initial = frozen.rates(system), system.state("initial")
    balance = Balance.of(model, rates[0])
    supports = balance.supports(rates, initial, [(strain,) for strain in strains])
    follower, farthest = Follower(frozen, knob, setting, balance, 0.05), -1.0
    for _, logs, mask in balance.search(rates, initial, supports, effort=6):
        # A strain that others breed is not persisting by itself.
        own = np.isin(balance.contacts, [i for strain in strains for i in model.strains[strain]])
        if (mask & own).any() and (
            branch := follower.follow(follower.point(logs, mask, 0.0), mask)
        ):
            farthest = max(farthest, *(point[-1] for point in branch.points))
    if farthest < 0:
        return None
    return float(setting(np.array(farthest))) if farthest < 1 else np.inf


def _crossing(frozen: Frozen, knob: Knob, columns: list[int], low: float, high: float) -> float:
    """Where R0 is 1 within a bracket: narrowed a millionfold, and then interpolated."""
    for _ in range(4):
        values = np.linspace(low, high, 33)
        numbers = reproduction_numbers(frozen.system([knob], values), frozen.time, columns != [0])
        excess = numbers[:, columns].max(axis=1) - 1
        cell = max(int(np.argmax((excess <= 0) != (excess[0] <= 0))), 1)
        (low, high), (before, after) = values[cell - 1 : cell + 1], excess[cell - 1 : cell + 1]
    return float(
        low + (high - low) * before / (before - after) if 0 < abs(before - after) < 1 else high
    )


def threshold(frozen: Frozen, knob: Knob, every_strain: bool = False) -> dict[str, Any]:
    """Where the strains that a knob acts on all have R0 at most 1.

    `need` is "at least", "at most", "none needed" (the value is 0) or "none is enough" (None).
    `backward` says whether endemic states exist beyond it, and `fold` is where they end.
    """
    names, values = list(frozen.case.model.strains), _trial_values(frozen, knob)
    numbers = reproduction_numbers(frozen.system([knob], values), frozen.time)
    defined = ~np.isnan(numbers).any(axis=1)
    values, numbers = values[defined], numbers[defined]
    moved = (
        list(range(len(names))) if every_strain else _strains_moved(frozen, knob, values, numbers)
    )
    # All strains together are judged by R0 in all, which is larger if they breed each other.
    columns = [0] if len(moved) == len(names) else [1 + index for index in moved]
    controlled = numbers[:, columns].max(axis=1) <= 1
    strains = [names[index] for index in moved]
    result: dict[str, Any] = {"strains": strains, "current": frozen.setting(knob)}
    if not controlled.any():
        return result | {"need": "none is enough", "value": None, "backward": False, "fold": None}
    if controlled.all():
        value, need = 0.0, "none needed"
    else:
        cell = int(np.argmax(controlled != controlled[0]))
        value = _crossing(frozen, knob, columns, values[cell - 1], values[cell])
        need = "at most" if controlled[0] else "at least"
    reach = _FOLD_SEARCH * max(abs(value), 1e-3)
    end = max(values[0], -reach) if need == "at most" else min(values[-1], reach)
    fold = _fold(frozen, knob, strains, value, float(end))
    backward = {"backward": fold is not None, "fold": None if fold == np.inf else fold}
    return result | {"need": need, "value": value} | backward
