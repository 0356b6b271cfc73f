"""Array types, and linear algebra on stacks where one bad matrix must not spoil the rest."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Progress = Callable[[float], None]
"""Told the share of the work that is done. It may raise to stop the work."""


def no_progress(done: float) -> None:
    """Ignore progress."""


def part_of(progress: Progress, index: int, count: int) -> Progress:
    """Report one of `count` equal parts to `progress`."""
    return lambda done: progress((index + done) / count)


class Sums:
    """Adds the entries along a first axis into cells, in an order that no other axis changes."""

    def __init__(self, indices: tuple[Array, ...], shape: tuple[int, ...]) -> None:
        self._cells, self.shape = np.ravel_multi_index(indices, shape), shape

    def __call__(self, entries: Array) -> Array:
        """[*shape, ...] from [entry, ...]."""
        width = math.prod(entries.shape[1:])
        places = np.add.outer(self._cells * width, np.arange(width)).ravel()
        sums = np.bincount(places, entries.ravel(), math.prod(self.shape) * width)
        return sums.astype(float, copy=False).reshape(*self.shape, *entries.shape[1:])


def solve_each(matrices: Array, right: Array) -> Array:
    """Solve a stack of systems with matrix right-hand sides; NaN where one is singular."""
    try:
        return np.linalg.solve(matrices, right)
    except np.linalg.LinAlgError:
        with np.errstate(all="ignore"):
            bad = ~np.isfinite(np.linalg.slogdet(matrices)[1])[..., None, None]
        solved = np.linalg.solve(np.where(bad, np.eye(matrices.shape[-1]), matrices), right)
        return np.where(bad, np.nan, solved)


def spectral_radius(matrices: Array) -> Array:
    """The spectral radius of each matrix of a stack; NaN where one is not finite."""
    good = np.asarray(np.isfinite(matrices).all(axis=(-2, -1)))
    clean = np.where(good[..., None, None], matrices, 0.0)
    if np.triu(clean, 1).any():
        values = np.linalg.eigvals(clean)
    else:  # Strains that convert one way give triangular matrices, at a tenth of the cost.
        values = np.diagonal(clean, axis1=-2, axis2=-1)
    return np.where(good, np.abs(values).max(axis=-1, initial=0.0), np.nan)


def first_change(changed: Callable[[Array], Array], low: Array, high: Array) -> Array:
    """For each bracket, the first float at which `changed` holds: false at low, true at high.

    `changed` gets a row of points for each bracket. Cutting in 32 keeps the calls few.
    """
    cuts = np.linspace(0.0, 1.0, 33)
    rows = np.arange(len(low))
    for _ in range(13):
        points = low[:, None] + (high - low)[:, None] * cuts
        points[:, -1] = high
        flags = np.array(changed(points))
        flags[:, 0], flags[:, -1] = False, True
        index = flags.argmax(axis=1)
        low, high = points[rows, index - 1], points[rows, index]
    return high


def equal_rows(table: Array, chosen: Array) -> list[tuple[list[Any], Array]]:
    """Each distinct row among the chosen rows of a table, with the positions that have it."""
    positions = np.flatnonzero(chosen)
    if (table[positions] == table[positions[:1]]).all():
        return [(table[position].tolist(), positions) for position in positions[:1]]
    distinct, which = np.unique(table[positions], axis=0, return_inverse=True)
    order = np.argsort(which.ravel(), kind="stable")
    parts = np.split(positions[order], np.bincount(which.ravel()).cumsum()[:-1])
    return list(zip(distinct.tolist(), parts, strict=True))
