"""Which terms are new infections, and which compartments carry the infection on.

After van den Driessche and Watmough, Math. Biosci. 180, 2002. It depends on which terms are live,
since a flow whose rate is 0 must change nothing.
"""

from collections.abc import Collection
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from tbsim.model.model import Model
from tbsim.model.printing import term_text
from tbsim.model.state import name_of
from tbsim.model.terms import Gain, Term


class Entry(NamedTuple):
    """One side of a term in the matrix F of new infections, or in the matrix V of transitions."""

    term: int
    row: int
    sign: int
    new: bool
    carriers: tuple[int, ...]
    """The infected compartments that the amount is shared among: the columns."""


@dataclass(frozen=True, eq=False)
class Infection:
    """The infected part of a model."""

    compartments: list[int]
    unmarked: list[int]
    """Those among them that have no strain, but that infection fills and that feed it again."""
    entries: list[Entry]
    imports: list[int]
    """The terms that bring infection though nobody is infected."""

    @property
    def new(self) -> list[int]:
        """The terms that are new infections."""
        return [entry.term for entry in self.entries if entry.new and entry.sign > 0]


def _unmarked(model: Model, terms: list[Term]) -> set[int]:
    """Such as a reservoir that was given no strain, or the recovered if they can relapse."""
    vanishes, infected = model.state.vanishes, set(model.infected)
    empty = {term.target for term in terms} - infected - {len(model.compartments)}
    while filled := {
        t.target for t in terms if t.target in empty and not vanishes(t.shape, empty | infected)
    }:
        empty -= filled
    at_risk = {t.origin for t in terms if t.target in infected and vanishes(t.shape, infected)}
    at_risk -= infected | {len(model.compartments)}
    found: set[int] = set()
    while True:
        more: set[int] = set()
        for term in terms:
            if term.target in infected | found and not vanishes(term.shape, infected | found):
                named = empty.intersection(term.mentioned) - found
                # One that is only a part of a total, as R is in I/(S + I + R), causes nothing.
                named = {
                    i
                    for i in named
                    if vanishes(term.shape, infected | found | {i})
                    or not vanishes(term.shape, infected | empty - {i})
                } or named
                more |= named - {term.origin} or named
        # The only susceptibles are not carriers, even if infection reaches them from outside.
        if not more or (at_risk and at_risk <= found | more):
            return found
        found |= more


def _offspring(model: Model, terms: list[Term]) -> set[Gain]:
    """The shared-out gains that are infected newborns, in the part that a loss pays for too.

    They exceed the loss, so they are no transfer. And they grow into what bore them, which shed
    virus does not.
    """
    stages = [term for term in terms if term.target in model.strain_of]
    return {
        term.whole_gain
        for term in stages
        if term.plain_rate == 0.0 and model.downstream([term.target], stages) & {*term.mentioned}
    }


def _host(term: Term, infected: set[int]) -> int | None:
    """Whose infection a term would carry on, if it were no new one."""
    if not term.inflow:
        return term.origin
    index = term.state.index
    factors = [index.get(name_of(base) or "") for base, power in term.shape.factors if power > 0]
    # An uninfected factor is who catches it, as S is in I(t - tau)*S(t - tau).
    if term.pivot == term.outside and set(factors) - infected - {None}:
        return None
    return index.get(name_of(term.driver) or "")


def _entries(model: Model, index: int, infected: set[int], offspring: set[Gain]) -> list[Entry]:
    term, state, strains = model.terms[index], model.state, model.strain_of
    named = [i for i in term.mentioned if i in infected] or sorted(infected)
    host = _host(term, infected)
    host = host if host in named else None
    others = [
        i for i in named if i != host and (host not in strains or strains.get(i) != strains[host])
    ]
    caught = bool(others) and state.vanishes(term.shape, others)
    born = term.inflow if term.gain is None or host is None else term.whole_gain in offspring
    new = term.target in strains and (caught or (born and term.target in model.people))
    if model.new_infections is not None:
        new = term.target in infected and index in model.new_infections
    hosted = (host,) if host is not None and state.vanishes(term.shape, [host]) else tuple(named)
    entries = []
    if term.target in infected:
        entries.append(
            Entry(index, term.target, 1, new, tuple(others) if new and caught else hosted)
        )
    if term.source in infected:
        # Those who leave a latent stage a delay after infection undo new infections.
        entries.append(Entry(index, term.source, -1, new and host is None, hosted))
    return entries


@lru_cache(maxsize=64)
def infection_of(model: Model, live: tuple[int, ...]) -> Infection:
    """The infected part of a model in which only the given terms are not 0."""
    terms = [model.terms[index] for index in live]
    unmarked, offspring = _unmarked(model, terms), _offspring(model, terms)
    infected = {*model.infected, *unmarked}
    entries, imports = [], []
    for index in live:
        term = model.terms[index]
        if infected.isdisjoint((term.source, term.target)):
            continue
        if model.state.vanishes(term.shape, infected):
            entries += _entries(model, index, infected, offspring)
        else:
            imports.append(index)
    return Infection(
        compartments=sorted(infected), unmarked=sorted(unmarked), entries=entries, imports=imports
    )


def new_infections(
    model: Model, infection: Infection, constants: Collection[str] = ()
) -> list[dict[str, str]]:
    """The terms that count as new infections, for people to read."""
    terms = [model.terms[index] for index in infection.new]
    moved = {t.whole_gain for t in terms if t.plain_rate}
    return [
        {"flow": t.flow, "to": model.compartments[t.target], "term": term_text(t, constants)}
        for t in terms
        if t.plain_rate != 0.0 or t.whole_gain not in moved
    ]
