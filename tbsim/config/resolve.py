"""A config's settings and a case's, merged over the model's defaults and checked."""

from collections.abc import Iterator
from typing import Any

from tbsim.config.case import FRACTAL, ORDER, OWN_ORDERS, Case
from tbsim.config.combinations import unsound_combinations
from tbsim.config.schema import Settings
from tbsim.derivatives.kinds import operator_of
from tbsim.derivatives.schema import BOUNDED, Derivative
from tbsim.errors import Fault, Place, collecting, located
from tbsim.formulas.tree import Formula, Table, names_in
from tbsim.model.model import Model
from tbsim.model.names import CLOCK, unknown_names
from tbsim.model.schema import PER_YEAR
from tbsim.parsing.nodes import Map, locate

Layer = tuple[Settings, Map]
"""Settings, with the nodes that they were read from. Later layers win."""


def _model_places(model: Model) -> dict[str, Place]:
    nodes = model.nodes
    places = {f"parameters.{n}": locate(nodes, "parameters", n) for n in model.spec.parameters}
    for name in model.compartments:
        places[f"initial.{name}"] = places[f"compartments.{name}"] = locate(
            nodes, "compartments", name
        )
    places |= {f"flows.{name}": locate(nodes, "flows", name, "rate") for name in model.spec.flows}
    for section in ("equations", "definitions"):
        places |= {
            f"{section}.{n}": locate(nodes, section, n) for n in getattr(model.spec, section)
        }
    places |= {f"outputs.{name}": locate(nodes, "outputs", name) for name in model.spec.outputs}
    return places | {key: locate(nodes, key) for key in ("denominator", "new_infections")}


def _entries(layers: list[Layer], section: str, model: Model) -> list[tuple[str, Formula, Place]]:
    """A section's entries, weakest first: overrides last, by layer, and families before names."""
    ranked = [
        ((place.override, depth, name not in model.families), (name, formula, place))
        for depth, (settings, nodes) in enumerate(layers)
        for name, formula in getattr(settings, section).items()
        for place in [locate(nodes, section, name)]
    ]
    return [entry for _, entry in sorted(ranked, key=lambda item: item[0])]


def _targets(model: Model, section: str, name: str) -> list[str]:
    return model.members(name) if section == "parameters" else [model.compartment(name)]


def _values(
    layers: list[Layer], model: Model, places: dict[str, Place], faults: list[Fault]
) -> dict[str, dict[str, Formula]]:
    spec = model.spec
    values: dict[str, dict[str, Formula]] = {
        "parameters": {name: parameter.value for name, parameter in spec.parameters.items()},
        "initial": {name: compartment.initial for name, compartment in spec.compartments.items()},
        "history": {},
    }
    histories = [layer for layer in layers if "history" in layer[0].model_fields_set]
    for section, formulas in values.items():
        known = [*spec.parameters, *(() if section == "initial" else CLOCK)]
        known += [] if section == "parameters" else spec.compartments
        sources = histories[-1:] if section == "history" else layers
        for name, formula, place in _entries(sources, section, model):
            key = f"{section}.{name}"
            unknown = list(
                unknown_names(formula, known, [*spec.compartments, *spec.definitions], place, key)
            )
            faults += unknown
            with collecting(faults), located(place, section):
                for target in _targets(model, section, name):
                    if not unknown:
                        formulas[target], places[f"{section}.{target}"] = formula, place
    return values


def _t_end(
    chosen: dict[str, Any], per_year: float, places: dict[str, Place], faults: list[Fault]
) -> float | None:
    start, last, end = chosen["start_year"], chosen["end_year"], chosen["t_end"]
    if last is None:
        if per_year == 1 and start and end and 1000 <= start < end < start + 500:
            cause = f"t_end is the run's length in years, and {end:g} looks like a calendar year."
            remedy = (
                f"To stop in that year, write `end_year: {end:g}` in place of t_end. To run for "
                f"{end:g} years, write `end_year: {start + end:g}`."
            )
            faults.append(Fault(places["t_end"], cause, remedy))
        return end  # type: ignore[no-any-return]
    if end is not None:
        cause, remedy = "t_end and end_year are both given.", "Keep one of the two."
    elif start is None or not 1e-9 < last - start < 1e30:
        cause, remedy = (
            "end_year needs an earlier start_year.",
            "Give the calendar year in which the run starts, such as `start_year: 2000`.",
        )
    else:
        places["t_end"] = places["end_year"]
        return round(float(last - start) * per_year, 10)
    faults.append(Fault(places["end_year"], cause, remedy))
    return None


def time_faults(case: Case) -> Iterator[Fault]:
    """Faults in how a case uses the time and the calendar."""
    settings = case.settings
    formulas = {f"parameters.{name}": formula for name, formula in settings.parameters.items()}
    formulas |= {f"flows.{name}": flow.rate for name, flow in case.model.spec.flows.items()}
    formulas |= {f"outputs.{n}": o.formula for n, o in case.model.spec.outputs.items() if o.formula}
    for section in ("equations", "definitions"):
        formulas |= {f"{section}.{n}": f for n, f in getattr(case.model.spec, section).items()}
    formulas |= {f"history.{name}": formula for name, formula in settings.history.items()}
    formulas |= {key: operator.alpha for key, operator in case.operators.items() if operator.alpha}
    varying, start = case.varying_names, settings.start_year
    for key, formula in formulas.items():
        place, tree = case.place(key), formula.tree
        if start is None and "year" in formula.names and settings.t_end is not None:
            yield Fault(
                place,
                f"{key} uses calendar years, but the config has no start_year.",
                "Add the calendar year at t = 0, such as `start_year: 2000`.",
            )
        if not isinstance(tree, Table):
            continue
        if varying.intersection(names_in(tree)):
            remedy = (
                "Put only constants in the table, or replace it with a formula such as "
                '"a + b*step(t - 5)".'
            )
            yield Fault(place, f"{key} is a table with a value that varies in time.", remedy)
        if (
            not tree.calendar
            and case.per_year == 1
            and start
            and max(1000, settings.t_end or 0, start - 1) < tree.times[-1] < start + 500
        ):
            cause = (
                f"{key} has times that look like calendar years, but `times` count from the start "
                "of the run."
            )
            yield Fault(place, cause, "Write `years` in place of `times`.")
    if settings.derivative.kind == "constant" and varying.intersection(formulas[ORDER].names):
        yield Fault(
            case.place(ORDER),
            "the derivative has `type: constant`, but its order varies in time.",
            "Write `type: variable`, or give alpha a constant value.",
        )


def _derivative_faults(case: Case) -> list[Fault]:
    model, derivative, faults = case.model, case.settings.derivative, list[Fault]()
    for key, problem in unsound_combinations(case.settings, case.definition):
        faults.append(problem.at(case.place(key)))
    with collecting(faults), located(case.place("derivative.q"), "derivative.q"):
        operator_of(derivative, "caputo")
    orders = {f"{OWN_ORDERS}.{name}": f for name, f in (derivative.compartments or {}).items()}
    for key in orders:
        with collecting(faults), located(case.place(key), OWN_ORDERS):
            model.compartment(key.removeprefix(f"{OWN_ORDERS}."))
    others = {FRACTAL: derivative.fractal, "derivative.normalisation": derivative.normalisation}
    varying = case.varying_names
    for key, formula in ({ORDER: derivative.alpha} | orders | others).items():
        if formula is None:
            continue
        known = [*model.spec.parameters, *CLOCK, *["alpha"] * (key in others and key != FRACTAL)]
        faults += unknown_names(formula, known, model.compartments, case.place(key), key)
        steady = key in others or (key in orders and case.definition in BOUNDED)
        if steady and varying.intersection(formula.names):
            cause = f"{key} varies in time, which the {case.definition} derivative does not allow."
            faults.append(Fault(case.place(key), cause, "Give it a constant value."))
    return faults


def resolve(name: str, model: Model, layers: list[Layer], faults: list[Fault]) -> Case:
    """The case. What is wrong goes to `faults`, and defaults stand in, so that all is found."""
    places = {"": layers[-1][1].place} | _model_places(model)
    chosen = dict(Settings())
    for settings, nodes in layers:
        given = settings.model_fields_set & set(chosen)
        if given & {"t_end", "end_year"}:
            chosen["t_end"] = chosen["end_year"] = None
        for key in given:
            chosen[key], places[key] = getattr(settings, key), locate(nodes, key)
        if "derivative" in given:
            for key in Derivative.model_fields:
                places[f"derivative.{key}"] = locate(nodes, "derivative", key)
            for own in settings.derivative.compartments or ():
                places[f"{OWN_ORDERS}.{own}"] = locate(nodes, "derivative", "compartments", own)
    chosen |= _values(layers, model, places, faults)
    per_year = PER_YEAR[chosen["time_unit"] or model.spec.time_unit or "year"]
    chosen |= {"t_end": _t_end(chosen, per_year, places, faults), "title": layers[-1][0].title}

    case = Case(name, model, Settings.model_construct(**chosen), places)
    if unsound := _derivative_faults(case):
        faults += unsound
        chosen["derivative"] = Derivative()
        case = Case(name, model, Settings.model_construct(**chosen), places)
    if "scheme" not in places and case.settings.h is None and not case.forgets_start:
        case = case.replace(scheme="adaptive")
    if case.settings.scheme == "adaptive" and case.forgets_start:
        cause = "the scheme adaptive cannot use the Grünwald-Letnikov definition."
        remedy = (
            "Use `definition: caputo`, or a scheme with a fixed step, such as `scheme: nsfd` with "
            "`h: 0.01`."
        )
        faults.append(Fault(case.place("derivative.definition"), cause, remedy))
    return case
