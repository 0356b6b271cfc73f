"""What a report says of the model: its equations, its derivative and its values."""

from collections.abc import Iterator, Sequence
from typing import Any

from tbsim.config.case import Case
from tbsim.formulas.symbols import symbol, with_symbols
from tbsim.formulas.tree import Formula
from tbsim.formulas.tree import Table as TimeTable
from tbsim.output.tables import Table
from tbsim.system.building import build_system

_DEFINITIONS = {"grunwald-letnikov": "Grünwald-Letnikov"}


def _text(formula: Formula) -> Any:
    if isinstance(formula.tree, float):
        return formula.tree
    if isinstance(formula.tree, TimeTable):
        return f"a table of {len(formula.tree.times)} values"
    return with_symbols(str(formula.written))


def _short(formula: Formula) -> str:
    return f"{text:g}" if isinstance(text := _text(formula), float) else str(text)


def derivative_of(case: Case) -> str:
    """What D is, as the end of a sentence."""
    own = case.settings.derivative
    if not case.remembers:
        return "the ordinary derivative by time"
    words = f"the {_DEFINITIONS.get(case.definition, case.definition.title())} derivative of "
    if own.kind == "distributed":
        parts = [f"the density {_short(own.q)}"] if own.q else []
        parts += [f"the weight {atom.weight:g} at {atom.alpha:g}" for atom in own.atoms or ()]
        words += f"distributed order, with {' and '.join(parts)}"
    else:
        words += f"order {_short(own.alpha) if own.alpha else 1}"
    extras = [f"the order {_short(f)} for {symbol(n)}" for n, f in (own.compartments or {}).items()]
    extras += [f"the fractal dimension {_short(own.fractal)}"] if own.fractal else []
    extras += [f"the normalisation {_short(own.normalisation)}"] if own.normalisation else []
    if case.settings.scaling != "none":
        scaled = "rate" if case.settings.scaling == "rates" else "rate and proportion"
        extras.append(f"each {scaled} raised to the power of the order")
    return words + f", with {' and '.join(extras)}" * bool(extras)


def method_of(case: Case) -> str:
    """How a case is solved."""
    own = case.settings
    if own.scheme == "adaptive":
        return f"adaptive Radau IIA, with the relative tolerance {own.rtol:g}"
    return f"{own.scheme}, with the step {own.h:g}" if own.h else own.scheme


def _values(case: Case, section: str) -> dict[str, Any]:
    """A constant formula is followed by its value."""
    system, found = build_system(case), {}
    for name, formula in getattr(case.settings, section).items():
        found[name], slot = _text(formula), system.slots[f"{section}.{name}"]
        if isinstance(found[name], str) and slot not in system.program.varying:
            found[name] += f" = {system.registers[0, slot]:.6g}"
    return found


def value_tables(cases: Sequence[Case]) -> Iterator[Table]:
    """The parameters and the initial values of cases of one model, and where they differ."""
    spec, differences = cases[0].model.spec, dict[str, list[Any]]()
    meanings = {
        "parameters": {name: own.about for name, own in spec.parameters.items()},
        "initial": {name: own.label for name, own in spec.compartments.items()},
    }
    for section, title in (("parameters", "Parameters"), ("initial", "Initial values")):
        values, rows = [_values(case, section) for case in cases], []
        for name, about in meanings[section].items():
            label, own = with_symbols(f"{section}.{name}"), [v[name] for v in values]
            if len(set(own)) > 1:
                differences[label] = own
            rows.append([label, "by case" if label in differences else own[0], about])
        width = 3 if any(meanings[section].values()) else 2
        if rows:
            yield Table(title, ["symbol", "value", "meaning"][:width], [r[:width] for r in rows], 6)
    if any(delays := [case.settings.delay for case in cases]):
        differences["delay"] = delays
    if histories := [name for case in cases for name in case.settings.history]:
        for name in histories:
            own = [case.settings.history.get(name) for case in cases]
            differences[f"{symbol(name)} before 0"] = [f and _text(f) for f in own]
    columns = {"D is": list(map(derivative_of, cases))} | differences
    rows = [[case.label, *cells] for case, *cells in zip(cases, *columns.values(), strict=True)]
    yield Table("Cases", ["case", *columns], rows, 6)
