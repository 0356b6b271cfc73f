"""What a reader of results should know about the derivative behind them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from tbsim.config.case import ORDER, UNIT_NOTE, Case
from tbsim.solvers.start import start_of
from tbsim.system.building import build_system

TOTALS_NOTE = (
    "Below order 1, a cumulative total is the integral of a rate and not a count of people, so it "
    "can exceed the population, and totals under different derivatives cannot be compared. To "
    "count people, give the output `cumulative: fractional` in the model."
)
_MIXED_NOTE = (
    "People move between compartments of different orders. What one loses is then not what the "
    "other gains, so the population is not conserved."
)


def repair_of(case: Case) -> dict[str, Any] | None:
    """How a bounded kernel leaves the initial values, and the shift of each compartment."""
    system = build_system(case)
    if not system.instants.any():
        return None
    given, y, base = (values[0, : case.model.size] for values in start_of(system))
    jumps = case.operators[ORDER].base == "start"
    shifts = dict(zip(case.model.compartments, (y if jumps else base) - given, strict=True))
    return {"repair": "jump" if jumps else "continuous", "shifts": shifts}


def _repair_note(case: Case) -> str:
    if (repair := repair_of(case)) is None:
        return ""
    given, shifts = build_system(case).initial[0], np.array(list(repair["shifts"].values()))
    if not shifts.any() or np.isnan(shifts).any():
        return ""
    index = (np.abs(shifts) / (np.abs(given) + 1e-3 * np.abs(given).max() + 1e-300)).argmax()
    name, before, after = case.model.compartments[index], given[index], (given + shifts)[index]
    text = (
        f"With the {case.definition} derivative, these equations have no continuous solution from "
        f"their initial values, so tbsim uses `start: {repair['repair']}`. "
    )
    if repair["repair"] == "jump":
        return text + (
            f"The state jumps just after t = 0: for example, {name} goes from {before:.4g} to "
            f"{after:.4g}. The row at t = 0 shows the values before the jump."
        )
    return text + (
        f"That changes the equations: the run is the one in which {name} starts at {after:.4g} and "
        f"jumps at once to {before:.4g}, and likewise for the other compartments."
    )


def _mixes_orders(case: Case) -> bool:
    system, model = build_system(case), case.model
    if len(system.operators) == 1:
        return False
    symbols = system.symbols((case.settings.t_end or 0.0) / np.e)
    moves = (term for term in model.terms if {term.source, term.target} <= set(model.people))
    return any(symbols[term.source].key != symbols[term.target].key for term in moves)


def derivative_notes(cases: Sequence[Case], totals: bool = True) -> list[str]:
    """The notes for some cases. `totals` says whether their cumulative totals are shown."""
    notes = [
        f"{case.name}: " * (len(cases) > 1) + note for case in cases if (note := _repair_note(case))
    ]
    notes += [_MIXED_NOTE] * any(map(_mixes_orders, cases))
    notes += [TOTALS_NOTE] * (totals and any(case.uncounted_totals for case in cases))
    return notes + [UNIT_NOTE] * any(case.depends_on_unit for case in cases)
