"""A checked model."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from tbsim.arrays import Array
from tbsim.errors import Problem, quote, suggest
from tbsim.model.flows import FlowTable, Term, terms_of
from tbsim.model.schema import ModelFile, Output
from tbsim.parsing.nodes import Map


class Column(NamedTuple):
    """A quantity that a solution can give."""

    base: str
    form: Literal["value", "per_100k", "cumulative"]
    label: str
    unit: str


def families_of(parameters: list[str], declared: dict[str, list[str]]) -> dict[str, list[str]]:
    """The declared families, and each stem shared before a last underscore, as beta in beta_s."""
    families: dict[str, list[str]] = {}
    for name in parameters:
        families.setdefault(name.rpartition("_")[0], []).append(name)
    # Whoever writes alpha most likely means the order.
    shared = {
        s: names for s, names in families.items() if s not in ("", "alpha") and len(names) > 1
    }
    return {name: group for name, group in (shared | declared).items() if name not in parameters}


@dataclass(frozen=True, eq=False)
class Model:
    """A model file with all that it extends merged in."""

    spec: ModelFile
    nodes: Map
    formulas: list[str]
    """The outputs that are formulas, each after those that it uses."""
    builtin: str | None
    written: Any
    """What a config's `model` key needs to give this model without any other file."""

    @cached_property
    def compartments(self) -> tuple[str, ...]:
        """The compartments' names, in order."""
        return tuple(self.spec.compartments)

    @cached_property
    def terms(self) -> list[Term]:
        """The rows of the flow table."""
        return terms_of(self.spec)

    @cached_property
    def table(self) -> FlowTable:
        """The flow table."""
        return FlowTable.of(len(self.compartments), self.terms)

    @cached_property
    def strains(self) -> dict[str, list[int]]:
        """Each strain's compartments."""
        strains: dict[str, list[int]] = {}
        for index, compartment in enumerate(self.spec.compartments.values()):
            if compartment.strain:
                strains.setdefault(compartment.strain, []).append(index)
        return strains

    @cached_property
    def infected(self) -> list[int]:
        """The compartments that have a strain."""
        return sorted(index for group in self.strains.values() for index in group)

    @cached_property
    def self_feeding(self) -> list[int]:
        """The compartments that can grow from next to nothing."""
        feeders = {t.contact for t in self.terms} | {t.driver for t in self.terms if t.inflow}
        return sorted({*self.infected, *(i for i in feeders if i < len(self.compartments))})

    def downstream(self, starts: Iterable[int], by_contact: bool = True) -> set[int]:
        """The given compartments, and all that people move on to from them."""
        reached, outside = set(starts), len(self.compartments)
        moves = [
            t for t in self.terms if t.target < outside and (by_contact or t.contact == outside)
        ]
        while more := {t.target for t in moves if t.origin in reached} - reached:
            reached |= more
        return reached

    @property
    def published_scheme_drifts(self) -> bool:
        """Whether nsfd-published has a denominator that does not tend to h."""
        denominators = (c.published_denominator for c in self.spec.compartments.values())
        return any(d and d.over for d in denominators)

    @cached_property
    def families(self) -> dict[str, list[str]]:
        """The names that set several parameters at once."""
        return families_of(list(self.spec.parameters), self.spec.families)

    def members(self, name: str) -> list[str]:
        """The parameters that a name sets."""
        if name in self.spec.parameters:
            return [name]
        if name in self.families:
            return self.families[name]
        remedy = suggest(name, [*self.spec.parameters, *self.families])
        hint = "The order is derivative.alpha. For a parameter: " * (name == "alpha")
        raise Problem(f"the model has no parameter {quote(name)}.", hint + remedy)

    def compartment(self, name: str) -> str:
        """A name that must be a compartment's."""
        if name not in self.compartments:
            cause = f"the model has no compartment {quote(name)}."
            raise Problem(cause, suggest(name, self.compartments))
        return name

    @cached_property
    def counted(self) -> dict[str, Array]:
        """For each output of flows, which terms it adds up."""
        return {n: self._counted(spec) for n, spec in self.spec.outputs.items() if spec.is_flow}

    def _counted(self, spec: Output) -> Array:
        if spec.flows is not None:
            return np.array([term.counted and term.flow in spec.flows for term in self.terms], bool)
        group = [self.compartments.index(name) for name in spec.into or ()]
        return np.array([t.target in group and t.origin not in group for t in self.terms], bool)

    @cached_property
    def cumulative(self) -> list[str]:
        """The outputs that solvers integrate over time."""
        return [name for name, output in self.spec.outputs.items() if output.cumulative]

    @cached_property
    def cumulative_terms(self) -> Array:
        """[cumulative output, term]: 1 where the output counts the term."""
        rows = [self.counted[name] for name in self.cumulative]
        return np.array(rows, dtype=float).reshape(len(rows), len(self.terms))

    @cached_property
    def columns(self) -> dict[str, Column]:
        """Every quantity of a solution, in the order of its CSV file."""
        columns = {
            name: Column(name, "value", compartment.label, "people")
            for name, compartment in self.spec.compartments.items()
        }
        columns["N"] = Column("N", "value", "Population", "people")
        for name, output in self.spec.outputs.items():
            label = output.label or name
            rate = " a year" if output.is_flow else ""
            columns[name] = Column(name, "value", label, "" if output.formula else f"people{rate}")
            if output.per_100k:
                columns[f"{name}_per_100k"] = Column(name, "per_100k", label, f"per 100,000{rate}")
            if output.cumulative:
                total = Column(name, "cumulative", f"{label}, cumulative", "people")
                columns[f"cumulative_{name}"] = total
        if self.strains:
            columns["Rt"] = Column("Rt", "value", "Effective reproduction number", "")
        return columns

    @property
    def r0_name(self) -> str:
        """What an ensemble calls R0; a model may use that name for something else."""
        return "reproduction number" if "R0" in (*self.columns, *self.spec.parameters) else "R0"

    @property
    def headlines(self) -> list[str]:
        """The outputs shown by default, per 100,000 where they have that form."""
        return [
            f"{name}_per_100k" if output.per_100k else name
            for name, output in self.spec.outputs.items()
            if output.headline
        ]

    def column(self, name: str) -> Column:
        """The named quantity."""
        if name not in self.columns:
            raise Problem(
                f"the model has no compartment or output {quote(name)}.",
                suggest(name, self.columns),
            )
        return self.columns[name]
