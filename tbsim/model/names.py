"""Checks that every name in a model stands for something, and that none is defined by itself."""

from collections.abc import Collection, Iterator, Mapping
from graphlib import CycleError, TopologicalSorter

from tbsim.errors import Fault, Place, quote, refuse, suggest
from tbsim.formulas.operations import CONSTANTS
from tbsim.formulas.printing import show
from tbsim.formulas.tree import Formula, Lag, names_in, walk
from tbsim.model.schema import Denominator, ModelFile
from tbsim.parsing.nodes import Key, Map, locate
from tbsim.parsing.validation import dotted

CLOCK = ("t", "year")
_RESERVED = {
    "t": "the time",
    "year": "the calendar year",
    "start_year": "the first calendar year",
    "N": "the whole population",
    "Rt": "the effective reproduction number",
}
_OWN_N = ("parameters", "definitions")


def unknown_names(
    formula: Formula, known: Collection[str], states: Collection[str], place: Place, subject: str
) -> Iterator[Fault]:
    """A fault for each name that `formula` may not use. `states` get their own remedy."""
    for name in formula.names:
        if name in known:
            continue
        if name in states or name == "N":
            yield Fault(
                place,
                f"{subject} uses {name}, but it cannot depend on the state of the model.",
                "Write the number itself, or use other compartments, as in 1000 - I."
                if "initial" in subject.split(".")
                else (
                    "Use only parameters and the time here. A formula with compartments goes "
                    "under the model's `definitions`."
                ),
            )
        elif name not in CONSTANTS:
            cause = f"{subject} uses the unknown name {quote(name)}."
            members = [other for other in known if other.startswith(f"{name}_")]
            remedy = (
                f"{name} stands for several parameters. Use one of them: {', '.join(members[:8])}."
            )
            yield Fault(place, cause, remedy if len(members) > 1 else suggest(name, known))


def in_order(uses: Mapping[str, Collection[str]], places: Mapping[str, Place]) -> list[str]:
    """The names, each after those that it uses."""
    graph = {name: [n for n in used if n in uses] for name, used in uses.items()}
    try:
        return list(TopologicalSorter(graph).static_order())
    except CycleError as error:
        cycle = error.args[1][::-1]
        raise refuse(
            places[cycle[0]],
            f"{cycle[0]} is defined by itself, in the cycle {' -> '.join(cycle[:20])}.",
            "Give one of them a value that does not use the others.",
        ) from None


class _Checker:
    def __init__(self, spec: ModelFile, nodes: Map) -> None:
        self.spec, self.nodes = spec, nodes
        self.parameters = dict.fromkeys([*spec.parameters, *CLOCK])
        self.anything = self.parameters | dict.fromkeys(
            [*spec.compartments, *spec.definitions, "N", "delay"]
        )
        self.faults: list[Fault] = []

    def fault(self, path: tuple[Key, ...], cause: str, remedy: str) -> None:
        self.faults.append(Fault(locate(self.nodes, *path), f"{dotted(path)} {cause}", remedy))

    def formula(self, formula: Formula | None, known: Collection[str], *path: Key) -> None:
        if formula is not None:
            place = locate(self.nodes, *path)
            states = [*self.spec.compartments, *self.spec.definitions]
            self.faults += unknown_names(formula, known, states, place, dotted(path))
            for lag in walk(formula.tree):
                if isinstance(lag, Lag) and lag.name in known:
                    self.lag(lag, path)

    def lag(self, lag: Lag, path: tuple[Key, ...]) -> None:
        spec = self.spec
        of_state = lag.name in (*spec.compartments, *spec.definitions, "N")
        if not (of_state or (lag.name in spec.parameters and lag.delay == 0.0)):
            self.fault(
                path,
                f"has {show(lag)}, but only compartments, N and definitions have earlier values.",
                f"To multiply, write {lag.name}*(...). To delay it, add a definition such as "
                f"`x: {lag.name}`, and write x(t - tau).",
            )
        for name in names_in(lag.delay):
            if name in (*spec.compartments, *spec.outputs, *CLOCK):
                what = "the time" if name in CLOCK else "the state"
                cause = f"has {show(lag)}, whose delay depends on {what}."
                self.fault(path, cause, "Use a constant delay: a number, or parameters.")

    def refers(self, names: list[str], known: Collection[str], what: str, *path: Key) -> None:
        for name in names:
            if name not in known:
                self.fault(
                    path,
                    f"names {quote(name)}, which is not a {what} of the model.",
                    suggest(name, known),
                )
        if len(set(names)) < len(names):
            self.fault(path, "has a name twice.", "Remove one of the two.")

    def denominator(self, denominator: Denominator | None, *path: Key) -> None:
        if denominator:
            self.formula(denominator.rate, self.parameters, *path, "rate")
            self.formula(denominator.over, self.parameters, *path, "over")

    def declarations(self) -> None:
        taken = dict(_RESERVED)
        for name, output in self.spec.outputs.items():
            if output.per_100k:
                taken[f"{name}_per_100k"] = f"the name of {name} per 100,000"
            if output.cumulative:
                taken[f"cumulative_{name}"] = f"the name of the cumulative total of {name}"
        for section in ("compartments", "parameters", "definitions", "outputs"):
            for name in getattr(self.spec, section):
                if not name.isidentifier() or len(name) > 60:
                    remedy = (
                        "Start with a letter, and use up to 60 letters, digits and underscores."
                    )
                    self.fault((section, name), "is not a valid name.", remedy)
                elif name in taken and not (taken[name] == _RESERVED["N"] and section in _OWN_N):
                    self.fault((section, name), f"is already {taken[name]}.", "Rename it.")
                taken[name] = f"one of the {section}"

    def values(self) -> None:
        spec, states = self.spec, self.spec.compartments
        for name, parameter in spec.parameters.items():
            self.formula(parameter.value, self.parameters, "parameters", name)
        starts = {*self.parameters, *states}
        for name, compartment in states.items():
            path = ("compartments", name)
            self.formula(compartment.initial, starts, *path, "initial")
            self.denominator(compartment.published_denominator, *path, "published_denominator")
        self.denominator(spec.denominator, "denominator")
        for name, members in spec.families.items():
            self.refers(members, spec.parameters, "parameter", "families", name)
        for group in spec.treatments:
            members = [name.strip() for name in group.split("=")]
            self.refers(members, spec.parameters, "parameter", "treatments")
        self.refers(spec.imports, spec.parameters, "parameter", "imports")
        for index, caution in enumerate(spec.cautions):
            self.formula(caution.when, self.parameters, "cautions", index, "when")

    def flows(self) -> None:
        states = self.spec.compartments
        for name, flow in self.spec.flows.items():
            self.formula(flow.rate, self.anything, "flows", name, "rate")
            for key, end in (("from", flow.source), ("to", flow.to), ("per", flow.per)):
                if end is not None and (key, end) != ("per", "N"):
                    self.refers([end], states, "compartment", "flows", name, key)
            self.refers(flow.contact, states, "compartment", "flows", name, "contact")

    def equations(self) -> None:
        spec = self.spec
        for section in ("definitions", "equations"):
            for name, formula in getattr(spec, section).items():
                self.formula(formula, self.anything, section, name)
        if not spec.equations:
            return
        if spec.flows:
            remedy = (
                "Keep one of the two. A model that extends another must use whichever that one "
                "uses."
            )
            self.fault(
                ("equations",),
                "and `flows` are both given, but a model takes only one of them.",
                remedy,
            )
        for name in spec.equations:
            self.refers([name], spec.compartments, "compartment", "equations", name)
        dropped = getattr(self.nodes["equations"], "dropped", ())
        for name in [] if spec.flows else spec.compartments:
            if name not in spec.equations and name not in dropped:
                remedy = f"Add it under `equations`. If {name} never changes, write `{name}: 0`."
                self.fault(("compartments", name), "has no equation.", remedy)

    def outputs(self) -> None:
        spec = self.spec
        known = {*self.anything, *spec.outputs}
        known |= {f"cumulative_{n}" for n, output in spec.outputs.items() if output.cumulative}
        known |= {f"{n}_per_100k" for n, o in spec.outputs.items() if o.per_100k and not o.formula}
        known |= {"Rt"} if any(c.strain for c in spec.compartments.values()) else set()
        for name, output in spec.outputs.items():
            path = ("outputs", name)
            self.formula(output.formula, known, *path, "formula")
            if not spec.equations:  # Their flows have yet to be found.
                self.refers(output.flows or [], spec.flows, "flow", *path, "flows")
            for key in ("into", "compartments"):
                self.refers(
                    getattr(output, key) or [], spec.compartments, "compartment", *path, key
                )


def name_faults(spec: ModelFile, nodes: Map) -> list[Fault]:
    """All faults of a model's names."""
    checker = _Checker(spec, nodes)
    if not spec.compartments:
        checker.fault(("compartments",), "is empty.", "Add one, such as `S: {initial: 1000}`.")
    checker.declarations()
    checker.values()
    checker.flows()
    checker.equations()
    checker.outputs()
    return checker.faults
