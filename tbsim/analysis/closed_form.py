"""R0 of a small model as a formula, which is shown only if it gives the numerical R0."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from tbsim.analysis.disease_free import disease_free, reproduction_numbers
from tbsim.analysis.snapshot import Snapshot
from tbsim.config.case import Setting
from tbsim.formulas.printing import latex_name
from tbsim.model.infection import infection_of
from tbsim.system.system import System

_MOST_INFECTED, _MOST_COMPARTMENTS, _LONGEST = 10, 20, 700
_MOST_CALLS = 1_500_000
"""About two seconds of SymPy. A count, unlike a clock, gives the same answer on every machine."""


class _TooLong(BaseException):
    """No Exception, since SymPy catches those and goes on."""


@contextmanager
def _budget() -> Iterator[None]:
    calls, before = iter(range(_MOST_CALLS)), sys.gettrace()

    def count(*_: Any) -> None:
        if next(calls, None) is None:
            raise _TooLong

    sys.settrace(count)
    try:
        yield
    finally:
        sys.settrace(before)


def _values(system: System, time: float) -> dict[str, float]:
    """The parameters as the terms see them, the clock, and the disease-free state."""
    case, trace = system.case, system.at([time])
    y = disease_free(case.model, system.rhs([time]), system.initial).y[0]
    own = {name: float(trace[system.names[name]].item()) for name in case.model.spec.parameters}
    clock = {"t": time, "year": float(case.year_of(np.array(time)))}
    return own | clock | dict(zip(case.model.compartments, y.tolist(), strict=True))


def _nearby(snapshot: Snapshot, zeros_too: bool) -> System:
    """The case at slightly other values, where a formula that was right by chance is wrong.

    With `zeros_too`, the parameters that are 0 move as well, which brings their terms in.
    """
    parameters, rng = snapshot.case.settings.parameters, np.random.default_rng(0)
    names = [n for n, formula in parameters.items() if not set(formula.names) & set(parameters)]
    values = np.array([snapshot.value(f"parameters.{name}") for name in names])
    values = np.where(values == 0, 1e-3 * zeros_too, values) * rng.uniform(0.9, 1, len(names))
    varied = [Setting(name, (f"parameters.{name}",)) for name in names]
    return snapshot.system(varied, values) if varied else snapshot.system()


def _derive(snapshot: Snapshot, zeros_too: bool) -> dict[str, Any]:
    import sympy

    from tbsim.analysis.algebraic import Algebra, NoFormula, factored, formula_text, radii, value_of

    model, time = snapshot.case.model, snapshot.time
    systems = _nearby(snapshot, zeros_too), snapshot.system()
    live = tuple(np.flatnonzero(systems[0].rhs([time]).live[0]).tolist())
    algebra = Algebra(model, live, infection := infection_of(model, live))
    moved, own = ({algebra.symbols[n]: v for n, v in _values(s, time).items()} for s in systems)
    if (
        infection.compartments != snapshot.infection.compartments
        or np.isnan([*moved.values()]).any()
    ):
        raise NoFormula("the disease-free state is lost if the parameters change slightly")
    empty = [index for index, symbol in enumerate(algebra.state) if moved[symbol] == 0]
    new, moves = algebra.matrices(empty)
    free = (
        algebra.disease_free(empty, moved)
        if any(m.has(*algebra.state) for m in (new, moves))
        else {}
    )

    def tidied(entry: Any) -> Any:
        own = factored(entry.xreplace(free), moved)
        return min(own, entry.xreplace(free), key=sympy.count_ops)

    new, moves = new.applyfunc(tidied), moves.applyfunc(tidied)
    parts = radii(new, moves, moved)
    for system, values in zip(systems, (moved, own), strict=True):
        found = np.max([0.0, *(value_of(part, values) for _, part in parts)])
        if not np.isclose(found, reproduction_numbers(system, time)[0, 0], rtol=1e-7, atol=0):
            raise NoFormula("no single formula holds both at these parameter values and near them")
    names = {symbol: latex_name(name) for name, symbol in algebra.symbols.items()}
    stars = {
        s: sympy.Symbol(f"{s}_0" if f"{s}_0" not in algebra.symbols else f"{s}_free")
        for s in algebra.state
    }
    names |= {star: f"{{{names[symbol]}}}^{{0}}" for symbol, star in stars.items()}

    def written(expression: Any) -> dict[str, str]:
        expression = expression.xreplace(stars)
        if len(text := formula_text(expression)) > _LONGEST:
            raise NoFormula("the formula is too long to be of use")
        return {"text": text, "latex": sympy.latex(expression, symbol_names=names)}

    def label(rows: list[int]) -> str:
        return ", ".join(model.compartments[infection.compartments[row]] for row in rows)

    listed: list[Any] = [
        {"of": label(r), "value": value_of(part, own)} | written(part) for r, part in parts
    ]
    whole = listed[0] if len(listed) == 1 else {"text": "0", "latex": "0"}
    if len(listed) > 1:
        text, latex = (", ".join(part[key] for part in listed) for key in ("text", "latex"))
        whole = {"text": f"max({text})", "latex": rf"\max\left({latex}\right)"}
    left = new.free_symbols | moves.free_symbols
    return {
        "text": whole["text"],
        "latex": whole["latex"],
        "parts": listed,
        "F": [[written(x) for x in row] for row in new.tolist()],
        "V": [[written(x) for x in row] for row in moves.tolist()],
        "disease_free": {str(stars[s]): own[s] for s in algebra.state if s in left},
        "zeros": [
            name
            for name in model.spec.parameters
            if not zeros_too and own[algebra.symbols[name]] == 0
        ],
    }


def closed_form(snapshot: Snapshot) -> tuple[dict[str, Any] | None, list[str]]:
    """The formulas of R0, F and V if there are any, and notes on them."""
    model, reason = snapshot.case.model, "the model is too large for one"
    if len(snapshot.infection.compartments) <= _MOST_INFECTED and model.size <= _MOST_COMPARTMENTS:
        from tbsim.analysis.algebraic import NoFormula

        # A parameter that is 0 here belongs in the formula too, unless it spoils it.
        idle = len(snapshot.live) < len(model.terms)
        with suppress(_TooLong), _budget():
            for zeros_too in (True, False)[1 - idle :]:
                try:
                    found = _derive(snapshot, zeros_too)
                except NoFormula as error:
                    reason = str(error)
                else:
                    return found, _notes(snapshot, found, idle and not zeros_too)
            return None, [f"R0 is given without a formula, since {reason}."]
        reason = "the formula grows too long"
    return None, [f"R0 is given without a formula, since {reason}."]


def _notes(snapshot: Snapshot, found: dict[str, Any], dropped: bool) -> list[str]:
    zeros = ", ".join(found.pop("zeros")) or "some rates"
    notes = [f"R0's formula holds only with {zeros} at 0, as in this config."] * dropped
    if snapshot.case.settings.scaling != "none":
        notes.append("In R0's formula, a scaled parameter stands for its value to the power alpha.")
    return notes
