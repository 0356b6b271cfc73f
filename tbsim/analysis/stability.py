"""Equilibria and their stability."""

from typing import Any

import numpy as np

from tbsim.analysis.bifurcation import diagram, strains_in
from tbsim.analysis.critical_delay import choose_delay, critical_delay
from tbsim.analysis.equilibria import EquilibriumProblem
from tbsim.analysis.faces import MOST_FACES
from tbsim.analysis.snapshot import NO_DISEASE_FREE_STATE, Snapshot
from tbsim.analysis.verdict import Linearised, frozen_symbols
from tbsim.arguments import argument
from tbsim.arrays import Array, Progress, no_progress, part_of
from tbsim.errors import Place, located, refuse
from tbsim.experiment.loading import Experiment
from tbsim.parsing.fields import pick


def _test(snapshot: Snapshot) -> tuple[str, list[str]]:
    system = snapshot.system()
    tried, notes = frozen_symbols(snapshot, system), []
    first, last = tried[0][0].orders, tried[-1][0].orders
    if len({symbol.key for symbol in tried[0]}) > 1:
        test = "the root count for an order in each compartment"
    elif tried[0][0].instant:
        test = f"the roots of the {snapshot.case.definition} symbol"
    elif len(first) > 1:
        test = "the inertia for the distributed order"
    elif first[0] == last[0]:
        test = f"Matignon's test at order {first[0]:g}"
    else:
        test = f"Matignon's test at orders {first[0]:.4g} to {last[0]:.4g}"
    if system.varies(system.orders):
        notes.append(
            "The order varies in time, so stability is tested with the order held at several of "
            "its values. This is called a frozen-order test, and it is not a proof."
        )
    if system.varies(np.array([slots.gain for slots in system.operators])):
        notes.append(
            "The fractal factor changes with time. Matignon's test gives the same verdict at every "
            "value of that factor, but that is no proof."
        )
    if len(delays := system.delays[system.delays > 0]):
        listed = ", ".join(f"{delay:g}" for delay in delays)
        test += f", and the root count at delay{'s' * (len(delays) > 1)} {listed}"
    return test, notes


def _structure_notes(
    snapshot: Snapshot, problem: EquilibriumProblem, states: list[Array]
) -> list[str]:
    conservation, system, notes = problem.conservation, snapshot.system(), []
    if growth := problem.free.growth[0]:
        notes.append(
            f"Without the disease the population {'grows' if growth > 0 else 'shrinks'} for ever, "
            f"at {abs(growth):.3g} a {snapshot.case.time_unit}, so no disease-free state is an "
            "equilibrium. tbsim r0 can still give R0, from each compartment's share of the "
            "population."
        )
    elif states and all(y[problem.infected].any() for y in states):
        notes.append(NO_DISEASE_FREE_STATE.capitalize())
    if not problem.model.strains:
        notes.append(
            "No compartment has a `strain`, so tbsim cannot tell which states are disease-free. "
            "If the model has a disease, mark its infected compartments, as in `I: {strain: tb}`."
        )
    if len(conservation.sums):
        in_transit = conservation.in_transit.any() and system.delays.any()
        notes.append(
            "The flows conserve a sum of compartments, such as the total population"
            + ", once the people still on their way in a delayed flow are counted" * int(in_transit)
            + ". The initial values fix that sum. It gives an eigenvalue of 0, which is left out "
            "of the verdict."
        )
    if conservation.sinks.any():
        names = ", ".join(np.array(problem.model.compartments)[conservation.sinks])
        notes.append(
            f"No equilibrium value is given for {names}. Nothing depends on such a compartment, "
            "and it can keep filling while the others are at rest."
        )
    return notes


def _analyse(snapshot: Snapshot, delay_name: str | None) -> dict[str, Any]:
    model, system = snapshot.case.model, snapshot.system()
    with located(Place(argument("delay"))):
        delay = choose_delay(snapshot.case, delay_name)
    problem = EquilibriumProblem(system, snapshot.time)
    states, complete = problem.all_states(system)
    if not states and not problem.free.growth[0]:
        raise snapshot.no_disease_free_state()
    (test, notes), warnings, equilibria = _test(snapshot), [], []
    notes += _structure_notes(snapshot, problem, states) + snapshot.infection_notes()
    for number, y in enumerate(states, 1):
        own = Linearised.of(snapshot, system, problem.conservation, y)
        verdict, critical = own.verdict(), critical_delay(snapshot, problem, delay, own, y)
        shown = np.where(problem.conservation.sinks, np.nan, y).tolist()
        kind = "endemic" if y[problem.infected].any() else "disease-free"
        signs = "unstable", "neutral", "stable"
        equilibria.append(
            {
                "kind": kind if model.strains else "unclassified",
                "strains": strains_in(model, y),
                "state": dict(zip(model.compartments, shown, strict=True)),
                "eigenvalues": [
                    [value.real, value.imag + 0.0] for value in own.eigenvalues.tolist()
                ],
                "stable": None if verdict.reason else verdict.word == "stable",
                "verdict": verdict.word,
                "unstable_roots": verdict.unstable_roots,
                "inertia": verdict.inertia and dict(zip(signs, verdict.inertia, strict=True)),
                "critical_delay": critical.value,
                "critical_order": own.critical_order,
            }
        )
        if verdict.reason:
            warnings.append(f"Equilibrium {number} has no verdict: {verdict.reason}")
        by_delay = verdict.word == "unstable" and verdict.inertia and not verdict.inertia[0]
        if delay and by_delay and critical.value is None:
            notes.append(
                f"The delay makes equilibrium {number} unstable, but no critical value of "
                f"{delay.name} was found. To look for one, draw a diagram over {delay.name} with "
                f"{argument('vary')}."
            )
        if delay and critical.scanned_to is not None:
            notes.append(
                f"For equilibrium {number}, {delay.name} was scanned from 0 to "
                f"{critical.scanned_to:.4g}. A scan can miss a narrow range of unstable values."
            )
    if any(equilibrium["verdict"] == "neutral" for equilibrium in equilibria):
        notes.append(
            '"Neutral" means that no small disturbance grows, but at least one does not fade '
            "either, such as a change in the size of the population or in lasting immunity. R0 "
            "says whether the disease itself dies out."
        )
    if system.delays.any() and any(own["critical_order"] is not None for own in equilibria):
        notes.append("The critical order is that of the model without its delay.")
    if not complete:
        warnings.append(
            f"This list may lack some equilibria. The model has more than {MOST_FACES} possible "
            "combinations of empty and occupied compartments, and not all were searched."
        )
    if not problem.conservation.is_exact(system):
        warnings.append(
            "A delayed flow mixes present and earlier values, so the final size of the population "
            "depends on the whole run. The sizes of these equilibria are therefore approximate."
        )
    return {
        "equilibria": equilibria,
        "test": test,
        "delay": delay and delay.name,
        "delayed": bool(system.delays.any()),
        "time_unit": snapshot.case.time_unit,
        "at": snapshot.time,
        "notes": snapshot.notes() + notes,
        "warnings": warnings,
    }


def _axis(result: dict[str, Any], wanted: str) -> str:
    found = result["bifurcation"]
    if wanted == "r0" and not (found["r0"] and found["r0"]["monotone"]):
        name, reason = found["parameter"], "tbsim r0 finds no R0 for this model"
        reason = "R0 does not rise or fall steadily over this range" if found["r0"] else reason
        result["warnings"].append(f"The diagram is drawn against {name}, since {reason}.")
        return "setting"
    return wanted


def stability(
    experiment: Experiment,
    *,
    at: float | None = None,
    vary: str | None = None,
    span: tuple[float, float] | None = None,
    progress: Progress = no_progress,
    delay: str | None = None,
    axis: str = "setting",
) -> dict[str, dict[str, Any]]:
    """For each case: its equilibria with eigenvalues, verdicts and critical delays."""
    with located(Place(argument("axis"))):
        axis = pick(axis, ("setting", "r0"))
    if (vary is None) != (span is None) or (vary is None and axis == "r0"):
        cause = f"a diagram needs both {argument('vary')} and {argument('span')}."
        raise refuse(argument("vary"), cause, "Give both.")
    cases = [Snapshot.of(case, at) for case in experiment.cases]
    if vary and span:
        for snapshot in cases:
            snapshot.check_range(snapshot.setting(vary, argument("vary")), *span, argument("span"))
    results = {}
    for index, snapshot in enumerate(cases):
        results[snapshot.case.name] = result = _analyse(snapshot, delay)
        if vary and span:
            part = part_of(progress, index, len(cases))
            result["bifurcation"] = diagram(
                snapshot, snapshot.setting(vary, argument("vary")), *span, part
            )
            result["bifurcation"]["axis"] = _axis(result, axis)
    return results
