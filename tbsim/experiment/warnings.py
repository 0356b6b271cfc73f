"""Input that can run, but is most likely not what was meant."""

from collections.abc import Iterator, Sequence

from tbsim.config.case import DELAY, Case
from tbsim.config.schema import Config
from tbsim.errors import Fault, suggest
from tbsim.formulas.operations import Op
from tbsim.formulas.tree import Call, Formula, Table, walk
from tbsim.model.loader import is_builtin
from tbsim.parsing.nodes import Map, locate
from tbsim.system.pulses import pulse_warnings
from tbsim.system.system import build_system

_SHIFTS = (Op.SUB, Op.LESS, Op.AT_MOST, Op.MIN, Op.MAX)


def unmarked_stages(case: Case) -> Iterator[Fault]:
    """Compartments without a strain that infection leads into, and that lead on to disease."""
    model, infected = case.model, set(case.model.infected)
    for index in {t.target for t in model.terms if t.contact in infected} - infected:
        if index < model.table.size and infected & model.downstream([index], by_contact=False):
            name = model.compartments[index]
            cause = f"infection leads through {name}, which has no strain, so R0 and Rt miss it."
            yield Fault(case.place(f"compartments.{name}"), cause, f"Give {name} a `strain`.")


def _formulas(case: Case) -> list[Formula]:
    spec, settings = case.model.spec, case.settings
    denominators = [
        spec.denominator,
        *(c.published_denominator for c in spec.compartments.values()),
    ]
    found = [
        *(
            f
            for section in (settings.parameters, settings.initial, settings.history)
            for f in section.values()
        ),
        *case.memory.orders,
        *(flow.rate for flow in spec.flows.values()),
        *(output.formula for output in spec.outputs.values()),
        *(part for d in denominators if d for part in (d.rate, d.over)),
    ]
    return [formula for formula in found if formula]


def _loose_ends(cases: Sequence[Case]) -> Iterator[Fault]:
    """A misspelt name in a model that extends another makes a new entry that nothing uses."""
    used = {name for case in cases for formula in _formulas(case) for name in formula.names}
    for model in dict.fromkeys(case.model for case in cases):
        joined = {index for term in model.terms for index in term[1:5]}
        used |= {name for index, name in enumerate(model.compartments) if index in joined}
        for section in ("compartments", "parameters"):
            names = getattr(model.spec, section)
            for name in names:
                place = locate(model.nodes, section, name)
                if name not in used and not is_builtin(place):
                    near = suggest(name, [other for other in names if other in used])
                    remedy = near if near.endswith("?") else "Use it in a flow, or remove it."
                    yield Fault(place, f"nothing uses {section}.{name}.", remedy)


def _calendar_years(case: Case) -> Iterator[Fault]:
    for name, formula in case.settings.parameters.items():
        calls = [node for node in walk(formula.tree) if isinstance(node, Call) and "t" in node.args]
        numbers = [
            a for call in calls if call.op in _SHIFTS for a in call.args if isinstance(a, float)
        ]
        if isinstance(formula.tree, Table) and not formula.tree.calendar:
            numbers = list(formula.tree.times)
        late = [x for x in numbers if max(1900, case.settings.t_end or 1e30) < x < 2200]
        if late:
            cause = f"parameters.{name} has {late[0]:g}, but t counts the years from the start."
            remedy = "For calendar years, give `start_year`, and use `year` or a table's `years`."
            yield Fault(case.place(f"parameters.{name}"), cause, remedy)


def _written(case: Case, key: str) -> object:
    section, _, name = key.partition(".")
    value = getattr(case.settings, section)
    return value.get(name) if isinstance(value, dict) else value


def _overruled(config: Config, root: Map, case: Case, cases: Sequence[Case]) -> Iterator[Fault]:
    """What a case or --set gives, and the ensemble then replaces."""
    if config.ensemble is None:
        return
    for name in config.ensemble.names:
        for key in case.setting(name).keys:
            if case.place(key).override or _written(case, key) != _written(cases[0], key):
                cause = f"an ensemble replaces this value, since it varies {name}."
                yield Fault(
                    case.place(key), cause, "To vary it, write it with a parameter and vary that."
                )
    if config.ensemble.grid and "samples" in config.ensemble.model_fields_set:
        place = locate(root, "ensemble", "samples")
        yield Fault(place, "a grid takes no number of samples.", "Set each axis's `points`.")


def config_warnings(config: Config, root: Map, cases: Sequence[Case]) -> Iterator[Fault]:
    """The warnings for a config without faults."""
    yield from _loose_ends(cases)
    may_delay = config.ensemble or config.fit or any(case.settings.delay for case in cases)
    for case in cases:
        settings = case.settings
        yield from unmarked_stages(case)
        yield from _calendar_years(case)
        yield from pulse_warnings(build_system(case))
        yield from _overruled(config, root, case, cases)
        if settings.delay and not case.model.table.delayed.any():
            cause = "the delay has no effect, since no flow is delayed."
            yield Fault(case.place(DELAY), cause, "Mark a flow with `delayed: true`.")
        if settings.scheme != "adaptive" and (settings.h or 0) > (settings.t_end or 1e31):
            cause = f"h is longer than t_end, so the run is one step to t = {settings.h:g}."
            yield Fault(case.place("h"), cause, "Lower h.")
        if settings.history and not may_delay:
            cause = "history has no effect without a delay."
            yield Fault(case.place("history"), cause, "Add `delay`.")
