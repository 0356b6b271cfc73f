"""The flow table as arrays, with the amounts and the Jacobians that follow from it."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tbsim.arrays import Array
from tbsim.model.schema import ModelFile


class Term(NamedTuple):
    """One row: rate * driver * share of the contact, moved from source to target.

    With n compartments, n as a source or target is the outside, and as a contact none. As a
    driver, n is the whole population and n + 1 is the number 1.
    """

    flow: str
    source: int
    target: int
    driver: int
    contact: int
    delayed: bool
    inflow: bool
    """Nobody leaves for it: a birth, not a move."""
    origin: int
    """Where the people come from: the source, unless their departure is a term of its own."""
    counted: bool
    """False for the second half of a flow whose departure and arrival differ."""


def terms_of(spec: ModelFile) -> list[Term]:
    """The rows for a model's flows."""
    n = len(spec.compartments)
    index: dict[str | None, int] = {name: i for i, name in enumerate(spec.compartments)}
    index |= {None: n, "N": n}
    terms = []
    for name, flow in spec.flows.items():
        source, target = index[flow.source], index[flow.to]
        driver = index[flow.source or flow.per] if flow.source or flow.per else n + 1
        for contact in [index[c] for c in flow.contact] or [n]:
            delayed = flow.delayed != "false"
            term = Term(name, source, target, driver, contact, delayed, source == n, source, True)
            if flow.delayed == "departure":
                terms.append(term._replace(target=n))
                term = term._replace(source=n, delayed=False, counted=False)
            terms.append(term)
    return terms


def extended(y: Array) -> Array:
    """States with N and 1 appended: what a driver indexes."""
    total = y.sum(axis=-1, keepdims=True)
    return np.concatenate([y, total, np.ones_like(total)], axis=-1)


def shares(y: Array) -> Array:
    """Each compartment's share of N, with 1 appended: what a contact indexes."""
    total = y.sum(axis=-1, keepdims=True)
    return np.concatenate([y / np.where(total == 0, np.inf, total), np.ones_like(total)], axis=-1)


@dataclass(frozen=True, eq=False)
class FlowTable:
    """The terms by column. Rates and states may have any leading axes."""

    size: int
    source: Array
    target: Array
    driver: Array
    contact: Array
    delayed: Array
    inflow: Array

    @classmethod
    def of(cls, size: int, terms: list[Term]) -> "FlowTable":
        """The table of `terms`."""
        columns = np.array([term[1:7] for term in terms], dtype=np.int64).reshape(-1, 6).T
        return cls(size, *columns[:4], *columns[4:].astype(bool))

    @cached_property
    def change(self) -> Array:
        """[term, compartment]: -1 where a term takes people, +1 where it brings them."""
        unit = np.eye(self.size + 1)[:, : self.size]
        return unit[self.target] - unit[self.source]

    @cached_property
    def driver_slope(self) -> Array:
        """[term, compartment]: the derivative of each term's driver."""
        n = self.size
        return np.vstack([np.eye(n), np.ones(n), np.zeros(n)])[self.driver]

    def per_head(self, rates: Array, y: Array) -> Array:
        """Each term's rate with its force of infection: the amount per head of its driver."""
        return rates * shares(y)[..., self.contact]

    def amounts(self, rates: Array, y: Array) -> Array:
        """People per unit of time in each term, at a steady state."""
        return self.per_head(rates, y) * extended(y)[..., self.driver]

    def matrix(self, per_head: Array) -> Array:
        """M in f = M y + c, for given amounts per head."""
        return (self.change.T * per_head[..., None, :]) @ self.driver_slope  # type: ignore[no-any-return]

    def constant_inflow(self, per_head: Array) -> Array:
        """c in f = M y + c."""
        return (per_head * (self.driver > self.size)) @ self.change  # type: ignore[no-any-return]

    def jacobians(self, rates: Array, y: Array) -> tuple[Array, Array]:
        """The derivatives of f by the present and by the delayed state, at one steady state."""
        per_head = self.per_head(rates, y)
        share_slope = np.vstack([np.eye(self.size) - shares(y)[:-1, None], np.zeros(self.size)])
        by_contact = (rates * extended(y)[self.driver])[:, None] * share_slope[self.contact]
        present = self.matrix(per_head * ~self.delayed) + self.change.T @ by_contact / (
            y.sum() or 1.0
        )
        return present, self.matrix(per_head * self.delayed)
