"""Equilibria and their stability."""

from typing import Any

import numpy as np

from tbsim.analysis.bifurcation import diagram, strains_in
from tbsim.analysis.equilibria import EquilibriumProblem, conserved_sums
from tbsim.analysis.snapshot import NO_DISEASE_FREE_STATE, Snapshot, disease_free
from tbsim.analysis.verdict import judge, operators
from tbsim.arrays import Array, Progress, no_progress, part_of
from tbsim.errors import refuse
from tbsim.experiment.loading import Experiment


def find_equilibria(snapshot: Snapshot) -> list[Array]:
    """The disease-free state if there is one, and then the endemic states."""
    model, system = snapshot.case.model, snapshot.system()
    rates, initial = snapshot.rates(system), system.state("initial")
    balance = EquilibriumProblem.of(model, rates[0])
    found = balance.search(rates, initial, balance.every_support(rates, initial))
    states = sorted(
        (y for y, _, _ in found), key=lambda y: (np.count_nonzero(y), y[model.infected].sum())
    )
    free = disease_free(model, rates, initial)[0]
    if not len(balance.contacts) and np.isnan(free).any():  # Linear, with infected newcomers.
        free = balance.evaluate(rates, initial, np.empty((1, 0)), np.empty((1, 0), bool))[0][0]
    # With nobody left, a force of infection has no meaning.
    exists = free.min() >= 0 and (free.any() or not len(balance.contacts))
    return [free, *(y for y in states if y[model.infected].any())] if exists else states


def _test(snapshot: Snapshot) -> tuple[str, list[str]]:
    system = snapshot.system()
    tried, notes = operators(snapshot, system), []
    first, last = tried[0].orders, tried[-1].orders
    if len(first) > 1:
        test = "the inertia for the distributed order"
    elif first[0] == last[0]:
        test = f"Matignon's test at order {first[0]:g}"
    else:
        test = f"Matignon's test at orders {first[0]:.4g} to {last[0]:.4g}"
    if system.varies(system.orders):
        notes.append("The order varies in time: this is a frozen-order test, and no proof.")
    if delay := system.delays[0]:
        test += f", and the root count at delay {delay:g}"
    return test, notes


def _analyse(snapshot: Snapshot) -> dict[str, Any]:
    model, system = snapshot.case.model, snapshot.system()
    states = find_equilibria(snapshot)
    if not states:
        raise snapshot.no_disease_free_state()
    test, notes = _test(snapshot)
    if states[0][model.infected].any():
        notes.append(NO_DISEASE_FREE_STATE.capitalize())
    if len(conserved_sums(model, snapshot.rates(system)[0])):
        notes.append(
            "The flows conserve a sum, and that one eigenvalue 0 is left out of the verdict."
        )
    equilibria = [
        {
            "kind": "endemic" if y[model.infected].any() else "disease-free",
            "strains": strains_in(model, y),
            "state": dict(zip(model.compartments, y.tolist(), strict=True)),
        }
        | judge(snapshot, system, y)
        for y in states
    ]
    if any(equilibrium["verdict"] == "neutral" for equilibrium in equilibria):
        notes.append(
            "Neutral: nothing grows, but some disturbance does not fade, as a change in the size "
            "of the population or in lasting immunity may not. R0 says whether the disease does."
        )
    return {
        "equilibria": equilibria,
        "test": test,
        "at": snapshot.time,
        "notes": snapshot.notes() + notes,
    }


def stability(
    experiment: Experiment,
    *,
    at: float | None = None,
    vary: str | None = None,
    span: tuple[float, float] | None = None,
    progress: Progress = no_progress,
) -> dict[str, dict[str, Any]]:
    """For each case: its equilibria with eigenvalues, verdicts and critical delays.

    With `vary` and `span`, also the bifurcation diagram of that setting over that range.
    """
    if (vary is None) != (span is None):
        raise refuse("--vary", "a diagram needs both --vary and --range.", "Give both, or neither.")
    cases = [Snapshot.of(case, at) for case in experiment.cases]
    if vary and span:
        for snapshot in cases:
            snapshot.check_range(snapshot.setting(vary, "--vary"), *span, "--range")
    results = {}
    for index, snapshot in enumerate(cases):
        results[snapshot.case.name] = result = _analyse(snapshot)
        if vary and span:
            part = part_of(progress, index, len(cases))
            result["bifurcation"] = diagram(snapshot, snapshot.setting(vary, "--vary"), *span, part)
    return results
