"""Input that can run, but is most likely not what was meant."""

import re
from collections.abc import Iterator, Sequence

from tbsim.arguments import argument
from tbsim.config.case import DELAY, UNIT_NOTE, Case
from tbsim.config.schema import Config
from tbsim.errors import Fault, suggest
from tbsim.experiment.control_checks import formulas_of
from tbsim.formulas.operations import Op
from tbsim.formulas.tree import Call, Formula, Table, names_in, walk
from tbsim.model.definitions import CONFIG_DELAY
from tbsim.model.loader import is_builtin
from tbsim.model.printing import text_of
from tbsim.parsing.nodes import Map, locate
from tbsim.system.building import build_system
from tbsim.system.pulses import pulse_warnings

_SHIFTS = (Op.SUB, Op.LESS, Op.AT_MOST, Op.MIN, Op.MAX)
_UNITLESS = (Op.EXP, Op.SIN, Op.COS)
_DEATH = re.compile("dead|death|deceased|died|fatal", re.IGNORECASE)


def unmarked_stages(case: Case) -> Iterator[Fault]:
    """Compartments without a strain that infection leads into, and that lead on to disease."""
    model, infected = case.model, set(case.model.infected)
    infections = [t for t in model.terms if infected.intersection(t.mentioned) - {t.origin}]
    infections = [t for t in infections if not t.is_linear and t.origin not in infected]
    moves = [term for term in model.terms if set(term.mentioned) <= {term.origin}]
    for index in {term.target for term in infections} - infected:
        if index in model.people and infected & model.downstream([index], moves):
            name = model.compartments[index]
            cause = (
                f"newly infected people pass through {name}, which has no strain, so R0 and Rt "
                "miss it."
            )
            yield Fault(case.place(f"compartments.{name}"), cause, f"Give {name} a `strain`.")


def _counted_by_mistake(case: Case) -> Iterator[Fault]:
    """A count of the dead or of all cases that swells N, and so thins out every contact."""
    model = case.model
    if not any("N" in names_in(term.amount) for term in model.terms) or not model.state.sums_people:
        return
    for index in model.people:
        used = any(index in (term.source, *term.mentioned) for term in model.terms)
        if used or "people" in model.spec.compartments[model.compartments[index]].model_fields_set:
            continue
        name, gains = model.compartments[index], [t for t in model.terms if t.target == index]
        words = " ".join([name, model.columns[name].label, *(term.flow for term in gains)])
        if name == "D" or _DEATH.search(words):
            what = "a count of the dead"
        elif any(term.inflow and term.plain_rate is None and term.mentioned for term in gains):
            what = "a running total"
        else:
            continue
        yield Fault(
            case.place(f"compartments.{name}"),
            f"nobody leaves {name}, and it looks like {what}, but it is part of the population N.",
            f"To leave it out of N, give {name} `people: false`. To keep it, write `people: true`.",
        )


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
        *(f for o in case.operators.values() for f in (o.alpha, *o.inputs.values())),
        *spec.equations.values(),
        *spec.definitions.values(),
        *(flow.rate for flow in spec.flows.values()),
        *(output.formula for output in spec.outputs.values()),
        *(part for d in denominators if d for part in (d.rate, d.over)),
    ]
    return [formula for formula in found if formula]


def _unused_entries(config: Config, cases: Sequence[Case]) -> Iterator[Fault]:
    """A misspelt name in a model that extends another makes a new entry that nothing uses."""
    used = {name for case in cases for formula in _formulas(case) for name in formula.names}
    if config.control:
        used |= {name for f in formulas_of(config.control).values() for name in f.names}
    if config.fit:
        used |= {name for formula in config.fit.formulas for name in formula.names}
    for model in dict.fromkeys(case.model for case in cases):
        joined = {i for term in model.terms for i in (term.source, term.target, *term.mentioned)}
        used |= {"N", *model.spec.equations}
        used |= {name for index, name in enumerate(model.compartments) if index in joined}
        for section in ("compartments", "parameters", "definitions"):
            names = getattr(model.spec, section)
            for name in names:
                place = locate(model.nodes, section, name)
                if name not in used and not is_builtin(place):
                    near = suggest(name, [other for other in names if other in used])
                    remedy = near if near.endswith("?") else "Use it in the model, or remove it."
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
        if late and case.per_year == 1:
            cause = (
                f"parameters.{name} has {late[0]:g}, which looks like a calendar year, but t "
                "counts the years from the start."
            )
            remedy = (
                "For calendar years, give `start_year`. Then write `year` in place of `t`, or in "
                "a table `years` in place of `times`."
            )
            yield Fault(case.place(f"parameters.{name}"), cause, remedy)


def _delay_warnings(case: Case) -> Iterator[Fault]:
    model = case.model
    if not case.settings.delay:
        return
    if not any(CONFIG_DELAY in names_in(lag.delay) for lag in model.lags):
        cause = "the delay has no effect, since the model does not use it."
        remedy = "Mark a flow with `delayed: true`, or write a term such as I(t - delay)."
        yield Fault(case.place(DELAY), cause, remedy)
    for name, flow in model.spec.flows.items():
        if flow.contact and flow.delayed != "false":
            head, contact = flow.source or flow.per, flow.contact[0]
            yield Fault(
                case.place(f"flows.{name}"),
                f"flows.{name} delays only {head}: it moves {head}(t - delay)*{contact}(t)/N(t), "
                "which is not a latent period.",
                f"For a latent period, write {head}(t - delay)*{contact}(t - delay)/N(t - delay) "
                "under `equations`.",
            )


def _unit_warnings(case: Case) -> Iterator[Fault]:
    own = case.model.spec.time_unit
    if own and own != case.time_unit:
        yield Fault(
            case.place("time_unit"),
            f"the model's rates are per {own}, and time_unit does not convert them: each is now "
            f"read as per {case.time_unit}.",
            "Convert every rate and delay yourself. " + UNIT_NOTE * case.remembers,
        )


def _scaled_beside_a_time(case: Case) -> Iterator[Fault]:
    """The m of exp(-m*tau) or of cos(m*t), which loses its unit when it is raised to a power."""
    model, scaled = case.model, case.scaled_parameters
    times = {"t", *(name for lag in model.lags for name in names_in(lag.delay))} - scaled
    for term in model.terms if scaled and case.remembers else ():
        for call in (n for n in walk(term.amount) if isinstance(n, Call) and n.op in _UNITLESS):
            names = names_in(call)
            if times.intersection(names) and (rates := sorted(scaled.intersection(names))):
                yield Fault(
                    case.place("scaling"),
                    f"`scaling` also raises {', '.join(rates)} to the power of the order inside "
                    f"{text_of(call)}, so the result depends on the unit of time.",
                    "To leave that factor as it is, make it a parameter with `kind: number`.",
                )


def _written(case: Case, key: str) -> object:
    section, _, name = key.partition(".")
    value = getattr(case.settings, section)
    return value.get(name) if isinstance(value, dict) else value


def _ignored_by_ensemble(
    config: Config, root: Map, case: Case, cases: Sequence[Case]
) -> Iterator[Fault]:
    """What a case or an override gives, and the ensemble then replaces."""
    if config.ensemble is None:
        return
    for name in config.ensemble.names:
        for key in case.setting(name).keys:
            if case.place(key).override or _written(case, key) != _written(cases[0], key):
                cause = f"the ensemble varies {name}, so its samples ignore the value given here."
                yield Fault(
                    case.place(key),
                    cause,
                    f"To keep this value, remove {name} from `ensemble`. To vary around it, "
                    "multiply it by a new parameter, and vary that one.",
                )
    if config.ensemble.grid and "samples" in config.ensemble.model_fields_set:
        place = locate(root, "ensemble", "samples")
        yield Fault(
            place,
            "`samples` has no effect on a grid.",
            "Remove it, and set the size of each axis with `points`.",
        )


def _identical_cases(cases: Sequence[Case]) -> Iterator[Fault]:
    """Cases that an override has left without a difference."""
    groups: dict[str, list[Case]] = {}
    for case in cases if any(p.override for c in cases for p in c.places.values()) else ():
        groups.setdefault(repr(case.written() | {"title": ""}), []).append(case)
    for first, *others in (group for group in groups.values() if len(group) > 1):
        if places := [place for place in others[0].places.values() if place.override]:
            names = ", ".join(case.name for case in (first, *others))
            yield Fault(
                places[-1],
                f"an override applies to every case, and {names} now have the same settings.",
                f"To change one case alone, write {argument('overrides', {'cases.0.KEY': ...})}.",
            )


def config_warnings(config: Config, root: Map, cases: Sequence[Case]) -> Iterator[Fault]:
    """The warnings for a config without faults."""
    yield from _unused_entries(config, cases)
    yield from _identical_cases(cases)
    may_delay = config.ensemble or config.fit or any(build_system(c).delays.any() for c in cases)
    for case in cases:
        settings = case.settings
        yield from unmarked_stages(case)
        yield from _counted_by_mistake(case)
        yield from _calendar_years(case)
        yield from pulse_warnings(build_system(case))
        yield from _ignored_by_ensemble(config, root, case, cases)
        yield from _delay_warnings(case)
        yield from _unit_warnings(case)
        yield from _scaled_beside_a_time(case)
        if settings.scheme != "adaptive" and (settings.h or 0) > (settings.t_end or 1e31):
            cause = f"h is longer than t_end, so the run is one step to t = {settings.h:g}."
            yield Fault(case.place("h"), cause, "Give h a value well below t_end.")
        if settings.history and not may_delay:
            cause = "history has no effect without a delay."
            yield Fault(
                case.place("history"),
                cause,
                "Add a delay, such as `delay: 1`, or remove `history`.",
            )
