"""A model's terms and their derivatives, as tables of registers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tbsim.arrays import Array, Sums
from tbsim.formulas.differentiate import Gradients
from tbsim.formulas.program import Program
from tbsim.formulas.tree import Tree
from tbsim.model.terms import Term


class Row(NamedTuple):
    """A term with its ends among a solver's unknowns, which may include counters."""

    term: Term
    source: int
    target: int


class Slopes(NamedTuple):
    """The derivatives that are not always 0. Each is its term's rate times two registers."""

    term: Array
    first: Array
    second: Array
    lag: Array
    """0 for the present state, and k + 1 for the state at the model's k-th delay."""
    column: Array
    """A compartment, or their number for N."""


@dataclass(frozen=True, eq=False, kw_only=True)
class TermTable:
    """Each term's amount is the product of the registers `rate`, `driver` and `factor`."""

    terms: list[Term]
    size: int
    """The number of unknowns. As a source or a target, it is the outside."""
    variables: Array
    """[lag, compartment or N]: the registers of the state."""
    people: Array
    """1 for each compartment that counts in N, and 0 for the others."""
    source: Array
    target: Array
    rate: Array
    driver: Array
    factor: Array
    head: Array
    per_head: Array
    """With `head`, another pair for driver and factor, in which `head` is the pivot."""
    slopes: Slopes

    @cached_property
    def change(self) -> Array:
        """[term, unknown]: -1 where a term takes, and +1 where it brings."""
        unit = np.eye(self.size + 1)[:, : self.size]
        return unit[self.target] - unit[self.source]

    @cached_property
    def used(self) -> Array:
        """The registers that the amounts and the slopes read, besides the rates."""
        slopes = self.slopes
        return np.unique(np.concatenate([self.driver, self.factor, slopes.first, slopes.second]))

    @cached_property
    def positions(self) -> list[Array]:
        """Where driver, factor, and the slopes' first and second are among `used`."""
        columns = self.driver, self.factor, self.slopes.first, self.slopes.second
        return [np.searchsorted(self.used, column) for column in columns]

    @cached_property
    def cells(self) -> Sums:
        """Adds the slopes, at their targets and then at their sources, to [lag, row, column]."""
        term, _, _, lag, column = self.slopes
        shape = len(self.variables), self.size + 1, self.variables.shape[1]
        rows = np.concatenate([self.target[term], self.source[term]])
        return Sums((np.tile(lag, 2), rows, np.tile(column, 2)), shape)


def compile_terms(
    rows: Sequence[Row],
    size: int,
    program: Program,
    variables: Array,
    people: Array,
    register: Callable[[Tree], int],
) -> TermTable:
    """Add the terms and their derivatives by the state to a program."""
    position = {slot: place for place, slot in np.ndenumerate(variables)}
    gradients = Gradients(program, variables.ravel().tolist(), program.of_state)
    columns, slopes = [], []
    for index, (term, source, target) in enumerate(rows):
        slots = [register(tree) for tree in (term.rate, term.driver, term.factor, *term.per_head)]
        columns.append([source, target, *slots])
        for moving, other in (slots[1:3], slots[2:0:-1]):
            for variable, slope in gradients[moving].items():
                slopes.append([index, slope, other, *position[variable]])
    names = "source", "target", "rate", "driver", "factor", "head", "per_head"
    arrays = np.array(columns, dtype=np.int64).reshape(-1, len(names)).T
    return TermTable(
        terms=[row.term for row in rows],
        size=size,
        variables=variables,
        people=people,
        slopes=Slopes(*np.array(slopes, dtype=np.int64).reshape(-1, 5).T),
        **dict(zip(names, arrays, strict=True)),
    )
