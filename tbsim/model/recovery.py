"""The flows behind a model's equations.

What one equation loses of a shape and others gain is a transfer. The coefficients are first
matched as formulas. Of the gains that are left, the share that the loss pays for is a transfer
too, and that share is computed from the parameters' values. The rest comes from outside or leaves.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from tbsim.formulas.algebra import Product, polynomial, times, total
from tbsim.formulas.operations import Op
from tbsim.formulas.tree import Call, Tree
from tbsim.model.expansion import Entry, Group, groups_of
from tbsim.model.state import State
from tbsim.model.terms import Term


class Unmatched(NamedTuple):
    """A gain or a loss that no formula in another equation balances."""

    shape: Product
    entry: Entry


def _balanced(entries: list[Entry]) -> bool:
    return not polynomial(entry.coefficient for entry in entries)


def _linked(entries: list[Entry]) -> Iterator[list[Entry]]:
    """The sets of entries that are joined by the products that they share."""
    left = list(entries)
    while left:
        linked = [left.pop(0)]
        for entry in linked:
            more = [other for other in left if other.polynomial.keys() & entry.polynomial.keys()]
            linked += more
            left = [other for other in left if other not in more]
        yield linked


class _Recovery:
    def __init__(self, groups: list[Group], state: State, infected: set[int]) -> None:
        self.state, self.outside = state, len(state.compartments)
        self.people = {state.index[name] for name in state.people}
        self.counters = set(range(self.outside)) - self.people
        self.births: list[Entry] = []
        for group in groups:
            self.counters -= set(state.mentioned(group.shape))
            index = state.index.get(group.own or "")
            own = [entry for entry in group.entries if entry.compartment == index]
            if index in self.people - infected:
                self.births += [e for e in own if e.is_gain and not self._is_return(e, own)]
        self.terms: list[Term] = []
        self.unmatched: list[Unmatched] = []

    @staticmethod
    def _is_return(gain: Entry, own: list[Entry]) -> bool:
        """Whether a gain such as p*g*T gives back a part of its own compartment's loss g*T."""
        losses = [entry for entry in own if not entry.is_gain]
        return any(gain.is_multiple_of(loss) and not _balanced([gain, loss]) for loss in losses)

    def add(self, group: Group, source: int, target: int, rate: Tree, **more: Any) -> None:
        names = self.state.compartments
        if source == target:
            return
        if source == self.outside:
            flow = f"into_{names[target]}"
        elif target == self.outside:
            flow = f"out_of_{names[source]}"
        else:
            flow = f"{names[source]}_to_{names[target]}"
        key = f"equations.{names[target if source == self.outside else source]}"
        where: Any = {"source": source, "target": target, "origin": source}
        self.terms.append(
            Term(
                state=self.state, flow=flow, key=key, rate=rate, shape=group.shape, **where, **more
            )
        )

    def same_kind(self, first: Entry, second: Entry) -> bool:
        return (first.compartment in self.people) == (second.compartment in self.people)

    def match(self, group: Group, sets: Iterable[list[Entry]], left: list[Entry]) -> None:
        """Make transfers of each set in which one compartment's losses equal the gains."""
        for entries in sets:
            losers = {entry.compartment for entry in entries if not entry.is_gain}
            if len(losers) == 1 and all(e in left for e in entries) and _balanced(entries):
                for entry in entries:
                    left.remove(entry)
                    if entry.is_gain:
                        self.add(group, min(losers), entry.compartment, entry.size)

    def share_out(self, group: Group, losses: list[Entry], gains: list[Entry]) -> None:
        source, lost = losses[0].compartment, total([loss.size for loss in losses])
        gained = total([gain.size for gain in gains])
        covered = Call(Op.COVERED, (lost, gained))
        # Gains of 0.1 and 0.2 do not exceed a loss of 0.3, whatever the rounding says.
        excess = Call(Op.SUB, (1.0, Call(Op.COVERED, (times(1 + 1e-15, lost), gained))))
        for gain in gains:
            beyond = times(excess, gain.size)
            moved = times(covered, gain.size)
            self.add(group, source, gain.compartment, moved, plain_rate=gain.size, gain=gain.size)
            self.add(group, self.outside, gain.compartment, beyond, plain_rate=0.0, gain=gain.size)
        rest = Call(Op.SUB, (lost, times(covered, gained)))
        self.add(group, source, self.outside, rest, plain_rate=Call(Op.SUB, (lost, gained)))

    def recover(self, group: Group) -> None:
        first, left = len(self.terms), list(group.entries)
        for entry in group.entries if group.own else ():
            if entry.is_gain and any(entry.is_multiple_of(birth) for birth in self.births):
                left.remove(entry)
                self.add(group, self.outside, entry.compartment, entry.size)
        losers = list(dict.fromkeys(entry.compartment for entry in left if not entry.is_gain))
        drained = [i for i in losers if self.state.vanishes(group.shape, [i], earlier_too=False)]
        losers.sort(key=lambda index: (index not in drained, index not in self.people))
        for any_kind in (False, True):  # People go to people before they go to a counter.
            for index in losers:
                losses = [e for e in left if e.compartment == index and not e.is_gain]
                gains = [e for e in left if e.is_gain and losses]
                if not any_kind:
                    gains = [gain for gain in gains if self.same_kind(gain, losses[0])]
                    self.match(group, ([loss, gain] for loss in losses for gain in gains), left)
                self.match(group, _linked([e for e in losses + gains if e in left]), left)
        self.unmatched += [Unmatched(group.shape, entry) for entry in left]

        for index in losers:
            losses = [e for e in left if e.compartment == index and not e.is_gain]
            gains = [
                gain
                for gain in left
                if losses and gain.is_gain and gain.compartment != index
                if self.same_kind(gain, losses[0])
                if index in drained or any(gain.symbols & loss.symbols for loss in losses)
            ]
            if gains:
                self.share_out(group, losses, gains)
            elif losses:
                self.add(group, index, self.outside, total([loss.size for loss in losses]))
            left = [entry for entry in left if entry not in losses + gains]
        moves = [term for term in self.terms[first:] if term.drain_sign > 0]
        for gain in left:
            self.add(group, self.outside, gain.compartment, gain.size)
            if moves and gain.compartment in self.counters:
                self.terms[-1] = replace(self.terms[-1], follows=moves[0])


def recover_flows(
    equations: Mapping[int, Tree], state: State, infected: set[int]
) -> tuple[list[Term], list[Unmatched]]:
    """The terms of some written-out equations, and the entries that nothing balances."""
    groups = groups_of(equations, state)
    recovery = _Recovery(groups, state, infected)
    for group in groups:
        recovery.recover(group)
    return recovery.terms, recovery.unmatched
