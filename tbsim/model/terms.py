"""The terms of a right-hand side. Flows and equations are two ways to write them."""

from dataclasses import dataclass, replace
from functools import cached_property

from tbsim.formulas.algebra import Key, Product, as_product, times
from tbsim.formulas.operations import Op
from tbsim.formulas.tree import Call, Lag, Tree
from tbsim.model.definitions import CONFIG_DELAY, Definitions
from tbsim.model.schema import Flow
from tbsim.model.state import State, name_of

Gain = tuple[int, Key, Tree | None]


@dataclass(frozen=True, eq=False, kw_only=True)
class Term:
    """The amount rate * shape, which the source loses and the target gains.

    With n compartments, the position n is the outside.
    """

    state: State
    flow: str
    key: str
    """The dotted key at which it was written."""
    source: int
    target: int
    rate: Tree
    """A formula of the parameters and the time."""
    shape: Product
    """The factors that depend on the state."""
    origin: int
    """Where the people come from: the source, unless their departure is a term of its own."""
    counted: bool = True
    """False for the second half of a flow whose departure and arrival differ."""
    follows: "Term | None" = None
    """For a counter: the term whose amount it counts, and so must take at the same time."""
    signed: bool = True
    """False if the rate must never be negative."""
    plain_rate: Tree | None = None
    """For a term that shares out a loss: its rate as long as the loss covers all the gains."""
    gain: Tree | None = None
    """For either part of a gain that is shared out: its whole coefficient, as it was written."""

    @property
    def outside(self) -> int:
        """The position that stands for no compartment."""
        return len(self.state.compartments)

    @property
    def inflow(self) -> bool:
        """Whether nobody leaves for it: a birth, and not a move."""
        return self.origin == self.outside

    @property
    def whole_gain(self) -> Gain:
        """The same for the two parts of a gain that is shared out."""
        return self.target, self.shape.key, self.gain

    def _factor_of(self, index: int) -> Tree | None:
        """A compartment as a factor: its present value if that is one, or else an earlier one."""
        if index == self.outside:
            return None
        name = self.state.compartments[index]
        found = [base for base, power in self.shape.factors if power > 0 and name_of(base) == name]
        return name if name in found else next(iter(found), None)

    @cached_property
    def pivot(self) -> int:
        """The compartment whose new value NSFD takes when the term drains it, if there is one."""
        if self.follows:
            return self.follows.pivot
        if self.inflow:
            own = isinstance(self._factor_of(self.target), str)
            return self.target if own else self.outside
        drains = self._factor_of(self.origin) or self.state.vanishes(
            self.shape, [self.origin], earlier_too=False
        )
        return self.origin if drains else self.outside

    @cached_property
    def drain_sign(self) -> int:
        """The sign of the amounts that drain the pivot; 0 without one."""
        if self.follows:
            return self.follows.drain_sign
        return 0 if self.pivot == self.outside else -1 if self.inflow else 1

    @cached_property
    def driver(self) -> Tree:
        """The factor that the rate is per head of, or 1."""
        if self.pivot != self.outside:
            return self._factor_of(self.pivot) or 1.0
        plain = [base for base, power in self.shape.factors if power > 0 and name_of(base)]
        return self._factor_of(self.origin) or next(iter(plain), 1.0)

    @cached_property
    def factor(self) -> Tree:
        """The shape without the driver, such as I/N."""
        return self.state.formula(self.shape, self.driver)

    @cached_property
    def per_head(self) -> tuple[Tree, Tree]:
        """The shape as two factors, of which the first is the pivot's size if there is a pivot."""
        if self.pivot == self.outside or self.driver != 1.0:
            return self.driver, self.factor
        name = self.state.compartments[self.pivot]
        return name, Call(Op.RATIO, (self.factor, name))

    @cached_property
    def mentioned(self) -> list[int]:
        """The compartments that the shape names."""
        return self.state.mentioned(self.shape)

    @property
    def amount(self) -> Tree:
        """The whole term, for computing."""
        return times(self.rate, self.driver, self.factor)

    @cached_property
    def is_product(self) -> bool:
        """Whether the shape only multiplies and divides compartments and N."""
        return all(name_of(base) for base, _ in self.shape.factors)

    @property
    def is_linear(self) -> bool:
        """Whether it is a constant, or in proportion to one compartment or to N."""
        return self.factor == 1.0


def flow_terms(name: str, flow: Flow, state: State, definitions: Definitions) -> list[Term]:
    """The terms of a flow: one for each contact, and two if its departure alone is delayed."""
    outside = len(state.compartments)
    source, target = (state.index.get(end or "", outside) for end in (flow.source, flow.to))
    rate = definitions.write_out(flow.rate.tree)

    def term(contact: str, delayed: bool) -> Term:
        head = flow.source or flow.per
        parts = (
            [definitions.write_out(Lag(head, CONFIG_DELAY) if delayed else head)] if head else []
        )
        parts += [definitions.write_out(Call(Op.DIV, (contact, "N")))] if contact else []
        own, rest = (1.0, times(rate, *parts)) if state.used_by(rate) else (rate, times(*parts))
        constants, shape = as_product(rest).split(state.used_by)
        return Term(
            state=state,
            flow=name,
            key=f"flows.{name}",
            source=source,
            target=target,
            rate=times(own, constants.tree),
            shape=shape,
            origin=source,
            signed=state.used_by(rate),
        )

    terms = []
    for contact in flow.contact or [""]:
        whole = term(contact, flow.delayed != "false")
        if flow.delayed == "departure":
            arrival = replace(term(contact, False), source=outside, counted=False)
            terms += [replace(whole, target=outside), arrival]
        else:
            terms.append(whole)
    return terms
