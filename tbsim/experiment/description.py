"""A model as `tbsim model` shows it."""

from typing import Any

import numpy as np

from tbsim.config.case import Case
from tbsim.experiment.loading import Experiment
from tbsim.formulas.operations import CONSTANTS
from tbsim.formulas.tree import Tree, evaluate
from tbsim.model import printing
from tbsim.model.infection import infection_of, new_infections
from tbsim.model.misprints import near_misses
from tbsim.system.building import build_system


def _value(case: Case, tree: Tree) -> float:
    """A coefficient at time 0."""
    system = build_system(case)

    def lookup(name: Any) -> Any:
        return system.registers[0, system.names[name]] if name in system.names else CONSTANTS[name]

    return float(evaluate(tree, lookup))


def recovered_flows(case: Case) -> dict[str, dict[str, Any]]:
    """The flows behind a model's equations, each with its amount as a formula."""
    model, flows = case.model, dict[str, dict[str, Any]]()
    names, constants = [*model.compartments, None], case.constant_parameters
    beyond = {
        t.shape.key for t in model.terms if t.plain_rate == 0.0 and _value(case, t.rate) > 1e-12
    }
    for term in model.terms:
        shared_out = term.plain_rate is not None
        if shared_out and abs(_value(case, term.rate)) <= 1e-12:
            continue
        # Where the gains exceed the loss, only the numbers say how much of them is a transfer.
        rate = _value(case, term.rate) if shared_out and term.shape.key in beyond else None
        text = printing.amount_text(rate or term.plain_rate or term.rate, term.shape, constants)
        ends = {"from": names[term.source], "to": names[term.target]}
        flow = flows.setdefault(term.flow, ends | {"amount": ""})
        flow["amount"] += " + " * bool(flow["amount"]) + text
    return flows


def misprints(case: Case) -> list[str]:
    """A warning for each term of the equations that looks misprinted."""
    doubts = near_misses(case.model, case.settings.parameters, lambda tree: _value(case, tree))
    return [f"{case.place(key)}: {text}" for key, text in doubts]


def description(experiment: Experiment) -> dict[str, Any]:
    """The first case's model, with that case's values."""
    case = experiment.cases[0]
    model, spec, settings = case.model, case.model.spec, case.settings
    keys = "from", "to", "rate", "per", "contact", "delayed"
    written = spec.model_dump(by_alias=True, include={"flows"})["flows"]
    flows = {name: {key: flow[key] for key in keys} for name, flow in written.items()}
    live = tuple(np.flatnonzero(build_system(case).rhs([0.0]).live[0]).tolist())
    return {
        "title": spec.title or model.builtin or experiment.title,
        "time_unit": case.time_unit,
        "compartments": {
            name: {
                "initial": settings.initial[name].written,
                "strain": entry.strain,
                "label": entry.label,
                "people": entry.people,
            }
            for name, entry in spec.compartments.items()
        },
        "parameters": {
            name: {"value": settings.parameters[name].written, "kind": p.kind, "about": p.about}
            for name, p in spec.parameters.items()
        },
        "families": model.families,
        "definitions": {n: printing.text_of(f.tree) for n, f in spec.definitions.items()},
        "flows": recovered_flows(case) if spec.equations else flows,
        "new_infections": new_infections(
            model, infection_of(model, live), case.constant_parameters
        ),
        "outputs": {
            name: {"label": column.label, "unit": case.unit(name)}
            for name, column in model.columns.items()
            if name not in model.compartments
        },
        "equations": printing.as_text(model),
        "latex": printing.as_latex(model),
        "warnings": misprints(case),
    }
