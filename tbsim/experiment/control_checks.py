"""The faults of a `control` section that need no run to find."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from tbsim.config.case import Case
from tbsim.config.control_schema import ControlSettings
from tbsim.errors import Fault, Place, collecting, located
from tbsim.experiment.objective import controlled_parameters
from tbsim.formulas.operations import JUMPS
from tbsim.formulas.tree import Call, Formula, Lag, Table, Tree, names_in, walk
from tbsim.model.names import CLOCK, unknown_names
from tbsim.parsing.nodes import Key, Map, locate
from tbsim.system.building import build_system
from tbsim.system.ranges import describe

_NOT_SMOOTH = "jumps with the state or a control, as I > 100 does, so it cannot be optimised."
_SMOOTH = "Use a smooth switch, such as (1 + tanh((I - 100)/10))/2, or min and max."
_MOST_CORNERS = 10


def formulas_of(settings: ControlSettings) -> dict[tuple[Key, ...], Formula]:
    """The section's formulas, by their paths in it."""
    found: dict[tuple[Key, ...], Formula] = {
        (key,): getattr(settings, key) for key in ("cost", "final_cost", "effect", "price")
    }
    found |= {("budgets", index, "spend"): b.spend for index, b in enumerate(settings.budgets)}
    return {path: formula for path, formula in found.items() if formula}


def _jumps_with(tree: Tree, names: set[str]) -> bool:
    calls = (node for node in walk(tree) if isinstance(node, Call) and node.op in JUMPS)
    return any(names.intersection(names_in(call)) for call in calls)


def _formula_faults(
    case: Case, formula: Formula, key: str, place: Place, controlled: set[str]
) -> Iterator[Fault]:
    model, faults = case.model, list[Fault]()
    known = {*model.columns, *model.spec.parameters, *model.spec.definitions, *CLOCK, "delay"}
    if unknown := list(unknown_names(formula, known, (), place, f"control.{key}")):
        yield from unknown
        return
    with collecting(faults), located(place, f"control.{key}"):
        tree = model.of_the_state(formula.tree)
    if faults:
        yield from faults
        return
    names = set(names_in(tree))
    totals = {name for name, column in model.columns.items() if column.form == "cumulative"}
    for name in names & {"Rt", *(() if key == "final_cost" else totals)}:
        remedy = (
            "Write it with compartments, parameters and other outputs. A cumulative total is "
            "allowed only in `final_cost`."
        )
        yield Fault(place, f"control.{key} cannot use {name}.", remedy)
    if "year" in names and case.settings.start_year is None:
        yield Fault(
            place,
            f"control.{key} uses calendar years, but the config has no start_year.",
            "Add the calendar year at t = 0, such as `start_year: 2000`.",
        )
    if key == "final_cost" and (names & controlled or any(isinstance(n, Lag) for n in walk(tree))):
        cause = (
            "final_cost is taken at a single instant, t_end, so it cannot use a control or a "
            "delayed value."
        )
        yield Fault(
            place,
            cause,
            "Use only compartments and cumulative totals in it, or move that term to `cost`.",
        )
    if key not in ("effect", "price") and _jumps_with(
        tree, controlled | totals | {*model.state.names}
    ):
        yield Fault(place, f"control.{key} {_NOT_SMOOTH}", _SMOOTH)


def _use_faults(case: Case, name: str, place: Place) -> Iterator[Fault]:
    """A control must act on the equations, and on nothing that has to be known in advance."""
    own, settings, model = controlled_parameters(case, [name]), case.settings, case.model
    if not any(own.intersection(names_in(term.amount)) for term in model.terms):
        remedy = "Use it in the model, or remove it from `controls`."
        yield Fault(place, f"no equation or flow uses the control {name}.", remedy)
    trees = {
        f"the {s} value of {n}": f.tree
        for s in ("initial", "history")
        for n, f in getattr(settings, s).items()
    }
    trees |= {
        f"the table of {n}": f.tree
        for n, f in settings.parameters.items()
        if isinstance(f.tree, Table) and f"parameters.{n}" not in case.setting(name).keys
    }
    uses = [*trees.items(), *(("a delay", lag.delay) for lag in model.lags)]
    for operator in case.operators.values():
        uses += [
            ("the derivative", f.tree) for f in (operator.alpha, *operator.inputs.values()) if f
        ]
    for what in dict.fromkeys(what for what, tree in uses if own.intersection(names_in(tree))):
        cause = (
            f"{what} uses the control {name}, which is not allowed, because a control changes "
            "over time."
        )
        yield Fault(place, cause, "Use a number there, or a parameter that is not a control.")


def _bound_faults(case: Case, settings: ControlSettings, root: Map) -> Iterator[Fault]:
    """The first value that a corner of the controls' bounds puts out of range."""
    names, ends = list(settings.controls), [(c.low, c.high) for c in settings.controls.values()]
    corners = np.array(list(product(*ends)) if len(ends) <= _MOST_CORNERS else np.transpose(ends))
    system = build_system(case, tuple(map(case.setting, names))).batch(corners)
    for corner, index in np.argwhere(system.out_of_range.T)[:1, ::-1]:
        bound = system.bounds[index]
        own = [name for name in names if bound.key in case.setting(name).keys]
        values = ", ".join(f"{n} = {v:g}" for n, v in zip(names, corners[corner], strict=True))
        when = " at one of the control's bounds" if own else f" with {values}"
        cause = describe(bound, system.registers[corner, bound.slot].item(), when)
        yield Fault(
            locate(root, "control", "controls", *own),
            cause,
            "Narrow the range from `low` to `high`.",
        )


def control_faults(case: Case, settings: ControlSettings, root: Map) -> list[Fault]:
    """For a section whose controls are known to be settings of the case."""
    faults, model = list[Fault](), case.model
    for name in settings.controls:
        if not all(key.startswith("parameters.") for key in case.setting(name).keys):
            cause = f"{name} is no parameter, so it cannot be a control."
            remedy = "Under `controls`, name only parameters. `tbsim model` lists them."
            faults.append(Fault(locate(root, "control", "controls", name), cause, remedy))
    if faults:
        return faults
    controlled = controlled_parameters(case, list(settings.controls))
    for name in settings.controls:
        faults += _use_faults(case, name, locate(root, "control", "controls", name))
    for path, formula in formulas_of(settings).items():
        faults += _formula_faults(
            case, formula, str(path[0]), locate(root, "control", *path), controlled
        )
    trees = {
        term.key: term.amount
        for term in model.terms
        if _jumps_with(term.amount, controlled | {*model.state.names})
    }
    trees |= {
        f"parameters.{n}": f.tree
        for n, f in case.settings.parameters.items()
        if _jumps_with(f.tree, controlled)
    }
    for key in trees:
        faults.append(Fault(case.place(key), f"{key} {_NOT_SMOOTH}", _SMOOTH))
    if case.forgets_start:
        cause = (
            "`control` uses the scheme adaptive, which cannot use the Grünwald-Letnikov definition."
        )
        faults.append(
            Fault(case.place("derivative.definition"), cause, "Use `definition: caputo`.")
        )
    return faults or list(_bound_faults(case, settings, root))
