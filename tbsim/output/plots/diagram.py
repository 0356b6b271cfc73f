"""A model's flow diagram."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import FancyArrowPatch

from tbsim.arrays import Array
from tbsim.formulas.tree import Lag, walk
from tbsim.model.model import Model
from tbsim.model.printing import text_of
from tbsim.output.style import COLOURS, Plots, shared_legend, wrapped

_LOOKS: dict[str, Any] = {
    "Transition": {"color": COLOURS[0], "linestyle": "-"},
    "Infection": {"color": COLOURS[1], "linestyle": (0, (4, 2))},
    "Delayed": {"color": COLOURS[2], "linestyle": (0, (1, 1.3))},
    "In or out": {"color": "#777777", "linestyle": "-"},
}
_MOST_LABELS = 14
_COLUMN, _ROW = 2.6, 1.8
_BOX = (0.56, 0.36)
"""Half the width and height that arrows keep clear of."""


class _Arrow(FancyArrowPatch):
    """Lies under the boxes, which are drawn later, and must still know where they end."""

    def draw(self, renderer: Any) -> None:
        for text in self.axes.texts if self.axes else ():
            text.update_bbox_position_size(renderer)
        super().draw(renderer)


def _positions(model: Model) -> Array:
    """Columns follow the flows in the file's order; a change of strain stays in its column."""
    strains = [compartment.strain for compartment in model.spec.compartments.values()]
    rank = [0] * len(strains)
    for source, target in sorted({(t.origin, t.target) for t in model.terms}):
        if source < target < len(strains) and len({strains[source], strains[target]} - {None}) < 2:
            rank[target] = max(rank[target], rank[source] + 1)
    sizes, seen, positions = Counter(rank), Counter[int](), []
    for column in rank:
        positions.append((_COLUMN * column, _ROW * ((sizes[column] - 1) / 2 - seen[column])))
        seen[column] += 1
    return np.array(positions)


def _edges(model: Model, flows: Mapping[str, Any]) -> dict[tuple[int, int, str], list[str]]:
    """The label of each flow on each arrow."""
    edges, infected, by_flow = defaultdict(list), set(model.infected), defaultdict(list)
    for term in model.terms:
        by_flow[term.flow].append(term)
    for name, flow in flows.items():
        terms = by_flow[name]
        kind = "Transition"
        if any(isinstance(node, Lag) for term in terms for node in walk(term.shape.tree)):
            kind = "Delayed"
        if flow.get("contact") or any(
            infected & set(t.mentioned) - {t.origin} and t.origin in t.mentioned for t in terms
        ):
            kind = "Infection"
        ends = model.state.index.get(flow["from"], -1), model.state.index.get(flow["to"], -1)
        label = flow.get("amount") or text_of(model.spec.flows[name].rate.tree)
        label += f" × {flow['per']}" if flow.get("per") else ""
        label += f" × {'+'.join(flow['contact'])}/N" if flow.get("contact") else ""
        edges[*ends, "In or out" if -1 in ends else kind].append(label)
    return edges


def _bend(start: Array, end: Array, boxes: Array, taken: list[float]) -> float:
    """The gentlest arc that passes no other box, and lies on no other arrow of the pair."""
    along, share = end - start, np.linspace(0, 1, 41)[:, None]
    clearances = {}
    for bend in sorted((np.arange(-16, 17) / 20).tolist(), key=abs):
        if all(abs(bend - other) > 0.12 for other in taken):
            path = (
                start
                + share * along
                + 2 * share * (1 - share) * bend * np.array([along[1], -along[0]])
            )
            gaps = (np.abs(path[:, None] - boxes) / _BOX).max(axis=2)
            clearances[bend] = min(gaps.min(initial=1.0), 1.0)
    return float(max(clearances, key=clearances.__getitem__, default=0.0))


def _label_place(start: Array, end: Array, bend: float, placed: list[Array]) -> Array:
    """The middle of an arc, or a point nearer one end if another label is there already."""
    along = end - start
    across = 2 * bend * np.array([along[1], -along[0]])
    points: list[Array] = [start + s * along + s * (1 - s) * across for s in (0.5, 0.27, 0.73)]
    free = (p for p in points if all((np.abs(p - q) > (0.5, 0.2)).any() for q in placed))
    return next(free, points[0])


def _arrows(
    axes: Axes, edges: dict[tuple[int, int, str], list[str]], positions: Array, boxes: list[Any]
) -> None:
    taken: dict[tuple[int, int], list[float]] = defaultdict(list)
    placed: list[Array] = []
    for (source, target, kind), rates in edges.items():
        start = positions[source] if source >= 0 else positions[target] + (-0.85, 0.6)
        end = positions[target] if target >= 0 else positions[source] + (0.2, -0.62)
        bend = 0.0
        if min(source, target) >= 0:
            others = np.delete(positions, [source, target], axis=0)
            bend = _bend(start, end, others, taken[source, target])
            taken[source, target].append(bend)
            taken[target, source].append(-bend)
        ends: Any = {"patchA": boxes[source], "patchB": boxes[target], "shrinkA": 2, "shrinkB": 2}
        style: Any = {
            "arrowstyle": "-|>",
            "mutation_scale": 11,
            "connectionstyle": f"arc3,rad={bend}",
        }
        axes.add_patch(_Arrow(tuple(start), tuple(end), **ends, **style, **_LOOKS[kind]))
        if len(edges) <= _MOST_LABELS:
            if kind == "In or out":
                x, y = np.add(start, (0, 0.03)) if source < 0 else np.add(end, (0, -0.03))
            else:
                placed.append(_label_place(start, end, bend, placed))
                x, y = np.add(placed[-1], (0, 0.06))
            side = "top" if target < 0 else "bottom"
            axes.text(x, y, wrapped(" + ".join(rates), 22), ha="center", va=side, size=8)
    for kind in dict.fromkeys(edge[2] for edge in edges):
        axes.plot([], [], label=kind, **_LOOKS[kind])


def draw_diagram(plots: Plots, description: Mapping[str, Any], model: Model) -> None:
    """Boxes for compartments, shaded if infected, and arrows for flows."""
    positions = _positions(model)
    low, high = positions.min(axis=0) - 1.2, positions.max(axis=0) + 1.1
    size = np.clip(1.15 * (high - low), 3, 30)
    with plots.figure("diagram", description["title"], size=(size[0], size[1])) as (axes,):
        axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
        axes.set_axis_off()
        boxes: list[Any] = []
        for (name, compartment), (x, y) in zip(
            model.spec.compartments.items(), positions, strict=True
        ):
            box = {
                "boxstyle": "round,pad=0.5",
                "fc": "#fde8d7" if compartment.strain else "#e3f0f8",
            }
            text = "\n".join(filter(None, [name, wrapped(compartment.label, 14)]))
            boxes.append(axes.text(x, y, text, ha="center", va="center", bbox=box, size=8.5))
        patches = [text.get_bbox_patch() for text in boxes]
        _arrows(axes, _edges(model, description["flows"]), positions, [*patches, None])
        shared_legend([axes])
