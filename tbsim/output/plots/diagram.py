"""A model's flow diagram."""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import FancyArrowPatch

from tbsim.arrays import Array
from tbsim.formulas.printing import PRODUCT
from tbsim.formulas.symbols import symbol, with_symbols
from tbsim.formulas.tree import Lag, walk
from tbsim.model.model import Model
from tbsim.model.printing import text_of
from tbsim.output.escape import plot_text
from tbsim.output.plots.style import COLOURS, Plots, shared_legend, wrapped

_LOOKS: dict[str, Any] = {
    "Transition": {"color": COLOURS[0], "linestyle": "-"},
    "Infection": {"color": COLOURS[1], "linestyle": (0, (4, 2))},
    "Delayed": {"color": COLOURS[2], "linestyle": (0, (1, 1.3))},
    "In or out": {"color": "#777777", "linestyle": "-"},
}
_LONGEST_LABEL, _CROWDED, _MOST_COLUMNS = 26, 14, 4
_INCHES, _LETTER = 1.15, 0.055
"""Inches in a unit of the drawing, and a letter's width in such units."""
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
    """Columns follow the flows in the file's order; a change of strain stays in its column.

    A chain that is too long for a page turns round, and goes on below.
    """
    strains = [compartment.strain for compartment in model.spec.compartments.values()]
    rank = [0] * len(strains)
    for source, target in sorted({(t.origin, t.target) for t in model.terms}):
        if source < target < len(strains) and len({strains[source], strains[target]} - {None}) < 2:
            rank[target] = max(rank[target], rank[source] + 1)
    sizes, seen, positions = Counter(rank), Counter[int](), []
    width = math.ceil(len(sizes) / math.ceil(len(sizes) / _MOST_COLUMNS))
    heights = [max(sizes[s + k] for k in range(width)) for s in range(0, len(sizes), width)]
    for column in rank:
        band, place = divmod(column, width)
        row = sum(heights[:band]) + (heights[band] - sizes[column]) / 2 + seen[column]
        positions.append((_COLUMN * (width - 1 - place if band % 2 else place), -_ROW * row))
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
        factors = [flow["per"]] if flow.get("per") else []
        if contact := flow.get("contact"):
            factors.append(f"({' + '.join(contact)})/N" if len(contact) > 1 else f"{contact[0]}/N")
        if factors:
            label = "*".join([text_of(model.spec.flows[name].rate.tree, least=PRODUCT), *factors])
        label = with_symbols(label).replace("*", " ")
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


def _on_arc(start: Array, end: Array, bend: float, share: float) -> tuple[Array, Array]:
    """A point of an arc, and the direction there."""
    along = end - start
    across = 2 * bend * np.array([along[1], -along[0]])
    return start + share * along + share * (1 - share) * across, along + (1 - 2 * share) * across


class _Labels:
    """Writes each rate along its arrow, where it covers least. A long one goes into a key."""

    def __init__(self, axes: Axes, positions: Array) -> None:
        self.axes, self.key = axes, list[str]()
        corners = np.stack(np.meshgrid(np.linspace(-1, 1, 7), [-0.7, 0, 0.7]), -1).reshape(-1, 2)
        self.taken = (positions[:, None] + corners * _BOX).reshape(-1, 2)

    def shortened(self, text: str) -> str:
        if len(text.replace("_", "")) <= _LONGEST_LABEL:
            return text
        self.key.append(f"[{len(self.key) + 1}] {text}")
        return f"[{len(self.key)}]"

    def write(self, text: str, points: list[tuple[Array, Array]], colour: str) -> None:
        text, best = self.shortened(text), list[Any]()
        reach = np.linspace(-0.5, 0.5, 12)[:, None] * _LETTER * len(text.replace("_", ""))
        for point, direction in points:
            covered = point + reach * direction / np.hypot(*direction)
            gaps = np.linalg.norm(covered[:, None] - self.taken, axis=-1).min(axis=1)
            best.append((np.maximum(0.22 - gaps, 0).sum(), len(best), point, direction, covered))
        _, _, (x, y), direction, covered = min(best)
        self.taken = np.vstack([self.taken, covered])
        angle = (np.degrees(np.arctan2(direction[1], direction[0])) + 90) % 180 - 90
        box = {"fc": "white", "lw": 0, "pad": 0.6}
        look: Any = {"ha": "center", "va": "center", "size": 8, "color": colour, "bbox": box}
        self.axes.text(x, y, plot_text(text), rotation=angle, rotation_mode="anchor", **look)


def _arrows(
    axes: Axes, edges: dict[tuple[int, int, str], list[str]], positions: Array, boxes: list[Any]
) -> None:
    taken: dict[tuple[int, int], list[float]] = defaultdict(list)
    labels, level, waiting = _Labels(axes, positions), np.array([1.0, 0.0]), list[Any]()
    for (source, target, kind), rates in edges.items():
        start = positions[source] if source >= 0 else positions[target] + (-0.85, 0.6)
        end = positions[target] if target >= 0 else positions[source] + (0.2, -0.62)
        bend, points = (
            0.0,
            [(np.add(start, (0, 0.1)) if source < 0 else np.add(end, (0, -0.1)), level)],
        )
        if min(source, target) >= 0:
            others = np.delete(positions, [source, target], axis=0)
            bend = _bend(start, end, others, taken[source, target])
            taken[source, target].append(bend)
            taken[target, source].append(-bend)
            shares = sorted(np.linspace(0.2, 0.8, 13), key=lambda share: abs(share - 0.5))
            points = [_on_arc(start, end, bend, share) for share in shares]
        ends: Any = {"patchA": boxes[source], "patchB": boxes[target], "shrinkA": 2, "shrinkB": 2}
        style: Any = {
            "arrowstyle": "-|>",
            "mutation_scale": 11,
            "connectionstyle": f"arc3,rad={bend}",
        }
        axes.add_patch(_Arrow(tuple(start), tuple(end), **ends, **style, **_LOOKS[kind]))
        colour = "#444444" if kind == "In or out" else _LOOKS[kind]["color"]
        waiting.append((np.hypot(*end - start), " + ".join(rates), points, colour))
    for _, *label in sorted(waiting, key=lambda entry: entry[0]):  # Short arrows have less choice.
        labels.write(*label)
    if labels.key:
        width = int(np.ptp(axes.get_xlim()) / _LETTER / 1.3)
        lines = [wrapped(entry, width) for entry in labels.key]
        axes.text(0.02, 0, "\n".join(lines), transform=axes.transAxes, va="top", size=8)
        figure: Any = axes.figure
        figure.set_figheight(figure.get_figheight() + 0.17 * len(lines))
    for kind in dict.fromkeys(edge[2] for edge in edges):
        axes.plot([], [], label=kind, **_LOOKS[kind])


def draw_diagram(plots: Plots, description: Mapping[str, Any], model: Model) -> None:
    """Boxes for compartments, shaded if infected, and arrows for flows."""
    edges = _edges(model, description["flows"])
    positions = _positions(model) * ((1.35, 1.3) if len(edges) > _CROWDED else 1)
    low, high = positions.min(axis=0) - 1.2, positions.max(axis=0) + 1.1
    size = np.clip(_INCHES * (high - low), 3, 30)
    with plots.figure("diagram", model.spec.title, size=(size[0], size[1])) as (axes,):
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
            text = "\n".join(
                filter(None, [plot_text(symbol(name)), wrapped(compartment.label, 14)])
            )
            boxes.append(axes.text(x, y, text, ha="center", va="center", bbox=box, size=8.5))
        patches = [text.get_bbox_patch() for text in boxes]
        _arrows(axes, edges, positions, [*patches, None])
        shared_legend([axes])
