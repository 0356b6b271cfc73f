"""Reproduction numbers, their matrices and their formulas."""

from collections.abc import Iterator
from typing import Any

from tbsim.experiment.loading import Experiment
from tbsim.formulas.printing import latex_name
from tbsim.output.summaries.parts import Part, Results, distinct, headed, remarks_by_case
from tbsim.output.tables import Table, latex_number

_MOST_ROWS, _WIDEST = 12, 90
MATRICES = {"F": "F, the rates of new infections", "V": "V, the rates of all other changes"}


def _values(threshold: Any) -> Any:
    """A threshold's one value, or its ranges in words."""
    if threshold["need"] not in ("between", "in one of the ranges"):
        return threshold["value"] or None
    joint = "and" if threshold["need"] == "between" else "to"
    return ", or ".join(
        f"up to {high:.6g}"
        if low is None
        else f"from {low:.6g} on"
        if high is None
        else f"{low:.6g} {joint} {high:.6g}"
        for low, high in threshold["ranges"]
    )


def numbers(label: str, result: Any) -> Table:
    """R0, and that of each strain if there are several."""
    strains = result["strains"]
    dominant = [name for name in result["dominant"] if strains[name]]
    rows = [[name, value, "dominates" * (name in dominant)] for name, value in strains.items()]
    title = headed(label, f"R0 = {result['r0']:.6g}")
    return Table(title, ["strain", "R0", ""], rows * (len(rows) > 1), 6)


def thresholds(result: Any) -> Iterator[Table]:
    """If there are any."""
    if rows := [
        [name, ", ".join(t["strains"]), t["current"], t["need"], _values(t)]
        for name, t in result["threshold_details"].items()
    ]:
        yield Table("Thresholds", ["setting", "strains", "now", "for R0 <= 1", "value"], rows, 6)


def elasticities(result: Any) -> Iterator[Table]:
    """The largest first."""
    by_strain = result["strain_elasticities"] if len(result["strains"]) > 1 else {}
    slopes: list[list[Any]] = [
        [p, e, *(s[p] for s in by_strain.values())] for p, e in result["elasticities"].items()
    ]
    rows = sorted((row for row in slopes if any(row[1:])), key=lambda row: -max(map(abs, row[1:])))
    if rows:
        title = "Elasticities: the % change in R0 for a rise of 1%"
        yield Table(title, ["parameter", "all" if by_strain else "R0", *by_strain], rows, 3)


def where(result: Any) -> str:
    """What the formula's further symbols are."""
    values = ", ".join(f"{n} = {v:.6g}" for n, v in result["formula"]["disease_free"].items())
    return values and f"The subscript 0 marks the disease-free state, where {values}."


def _formulas(result: Any) -> Iterator[str]:
    parts = result["formula"]["parts"]
    lines = [f"R0 = {result['formula']['text']}"]
    if len(parts) > 1:
        lines = ["R0 is the greatest of these:"]
        lines += [f"  {part['of']}: {part['value']:.6g} = {part['text']}" for part in parts]
    yield "\n".join(filter(None, [*lines, where(result)]))


def _matrices(result: Any) -> Iterator[Part]:
    """As formulas where those fit on a line, and as numbers."""
    names = result["next_generation"]["compartments"]
    if len(names) > _MOST_ROWS:
        yield f"F and V have {len(names)} rows. They are in the result, under next_generation."
        return
    for key, title in MATRICES.items():
        forms = [result["next_generation"][key]]
        if formula := result.get("formula"):
            texts = [[cell["text"] for cell in row] for row in formula[key]]
            width = sum(max(map(len, column)) + 2 for column in zip(*texts, strict=True))
            forms[:0] = [texts] * (width <= _WIDEST)
        for number, cells in enumerate(forms):
            rows = [[name, *row] for name, row in zip(names, cells, strict=True)]
            yield Table(f"{key} in numbers" if number else title, ["", *names], rows)
        if formula and len(forms) == 1:
            yield f"{key}'s formulas are too wide to show. They are in the result, under `formula`."


def latex_lines(result: Any) -> list[str]:
    """F, V and R0, each as an equation without its delimiters."""
    formula, lines = result.get("formula"), []
    for key in MATRICES if len(result["next_generation"]["F"]) <= 10 else ():  # amsmath's limit.
        cells = [
            [latex_number(value, 5) for value in row] for row in result["next_generation"][key]
        ]
        cells = [[cell["latex"] for cell in row] for row in formula[key]] if formula else cells
        rows = r" \\ ".join(" & ".join(row) for row in cells)
        lines.append(rf"{key} = \begin{{pmatrix}} {rows} \end{{pmatrix}}")
    parts = formula["parts"] if formula else []
    radius = parts[0]["latex"] if len(parts) == 1 else r"\rho(F V^{-1})"
    if len(parts) > 1:
        names = [f"R_{{{','.join(map(latex_name, p['of'].split(', ')))}}}" for p in parts]
        lines += [
            f"{name} = {part['latex']} = {latex_number(part['value'], 5)}"
            for name, part in zip(names, parts, strict=True)
        ]
        radius = rf"\max({', '.join(names)})"
    return [*lines, f"R_0 = {radius} = {latex_number(result['r0'], 5)}"]


def as_latex(experiment: Experiment, results: Results) -> str:
    """Those equations for each different case. They need amsmath."""
    lines = []
    for label, result in distinct(experiment, results):
        order = ", ".join(result["next_generation"]["compartments"])
        lines.append(f"% {headed(label, 'the rows and columns are')} {order}.")
        lines += [rf"\[ {line} \]" for line in latex_lines(result)]
    return "\n".join(lines) + "\n"


def summary(experiment: Experiment, results: Results) -> Iterator[Part]:
    """Cases with the same result show it once."""
    for label, result in distinct(experiment, results):
        yield numbers(label, result)
        yield from _formulas(result) if result.get("formula") else ()
        yield from _matrices(result)
        yield from thresholds(result)
        yield from elasticities(result)
    yield from remarks_by_case(results)
