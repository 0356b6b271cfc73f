"""Strategies ranked by incremental cost-effectiveness ratios."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np


def rank(rows: Sequence[dict[str, Any]], resolution: float) -> list[dict[str, Any]]:
    """Sort rows by what they have `averted`, and add each one's `icer` or why it is `dominated`.

    A strategy is dominated strongly if another averts as much for no higher `price`, and by
    extension if a mix of two others does. Differences below `resolution`, as a share of the
    largest value, are the solver's, and then the earlier row wins.
    """
    rows = [row | {"icer": np.nan, "against": None, "dominated": None} for row in rows]
    known = [row for row in rows if np.isfinite([row["averted"], row["price"]]).all()]
    points = np.array([[row["averted"], -row["price"]] for row in known]).reshape(-1, 2)
    noise, frontier = resolution * np.abs(points).max(axis=0, initial=0.0), list[Any]()
    for index, (row, point) in enumerate(zip(known, points, strict=True)):
        better = (points > point + noise).any(axis=1) | (np.arange(len(known)) < index)
        row["dominated"] = (
            "strongly" if (better & (points >= point - noise).all(axis=1)).any() else "no"
        )

    def ratio(first: dict[str, Any], second: dict[str, Any]) -> float:
        return float((second["price"] - first["price"]) / (second["averted"] - first["averted"]))

    ordered = sorted(known, key=lambda row: row["averted"])
    for row in (row for row in ordered if row["dominated"] == "no"):
        while len(frontier) > 1 and ratio(frontier[-2], frontier[-1]) > ratio(frontier[-1], row):
            frontier.pop()["dominated"] = "by extension"
        frontier.append(row)
    for first, second in pairwise(frontier):
        second |= {"icer": ratio(first, second), "against": first["strategy"]}
    return ordered + [row for row in rows if row["dominated"] is None]
