"""What each case averts, against the first."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tbsim.config.case import Case
from tbsim.solvers.solution import BaseSolution, case_of, rows_of
from tbsim.system.building import build_system


def _total(solution: BaseSolution, output: str, end: float | None) -> float:
    case = case_of(solution)
    finished = solution.status in ("ok", "negative") and case.settings.t_end == end
    if end is None or not finished or output not in case.model.cumulative:
        return np.nan
    return float(rows_of(solution).at_end().totals[0, 0, case.model.cumulative.index(output)])


def _derivative(case: Case) -> object:
    """Equal for two cases with the same derivative, however each has written it."""
    system = build_system(case.replace(scheme="adaptive", definition=case.definition))
    trace, found = system.at(np.linspace(0, case.settings.t_end or 0, 66)[1:]), set()
    for operator, orders, instant, gain in map(
        system.operators.__getitem__, system.groups[: case.model.size]
    ):
        numbers = np.broadcast_to(trace.stack([*orders, instant, gain]), (1, 65, len(orders) + 2))
        found.add((numbers.tobytes(), operator.weights.tobytes(), case.remembers and operator.base))
    return found, case.time_unit


def comparable(first: Case, second: Case, output: str) -> bool:
    """Whether the difference of two cases' totals is a number of people."""
    both = first.model.counters, second.model.counters
    if any(output in counters for counters in both):
        kinds = [case.model.spec.outputs.get(output) for case in (first, second)]
        return all(kinds) and len({kind and kind.cumulative for kind in kinds}) == 1
    return _derivative(first) == _derivative(second)


def compare(solutions: Mapping[str, BaseSolution]) -> list[dict[str, Any]]:
    """For each case and cumulative output, the total at t_end and how much less than the first's.

    A total is NaN for a case that stopped early or has another t_end. What is averted is NaN too
    between cases whose derivatives differ, since their totals are in different units.
    """
    first = next(iter(solutions.values()))
    end, rows = case_of(first).settings.t_end, []
    for name, solution in solutions.items():
        for output in case_of(first).model.cumulative:
            base, total = _total(first, output, end), _total(solution, output, end)
            if not comparable(case_of(first), case_of(solution), output):
                base = np.nan
            share = (base - total) / base if base else np.nan
            row = {"total": total, "averted": base - total, "averted_share": share}
            rows.append({"case": name, "output": output} | row)
    return rows
