"""A case as numbers: one program that holds every formula, for a batch of variants."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from tbsim.arrays import Array
from tbsim.config.case import Case
from tbsim.derivatives.operator import Operator, Symbol
from tbsim.formulas.program import Program, Trace
from tbsim.formulas.switches import Switches, find_switches
from tbsim.formulas.tree import Formula
from tbsim.system.rhs import RightHandSide
from tbsim.system.table import TermTable

PRESENT = -1


class Bound(NamedTuple):
    """The range that a register must stay in."""

    slot: int
    low: float
    high: float
    rule: str
    key: str
    formula: Formula | None
    label: str
    """What a message calls the value."""


class OperatorSlots(NamedTuple):
    """An operator, and the registers of its formulas."""

    operator: Operator
    orders: Array
    instant: int
    gain: int
    """Under a fixed-step scheme, its mean over the next step."""


@dataclass(frozen=True, eq=False, kw_only=True)
class System:
    """Where each quantity is among the registers, and the registers of each variant."""

    case: Case
    program: Program
    names: dict[Any, int]
    """The registers of the parameters as the terms see them, of the clock, and of the state."""
    slots: dict[str, int]
    """The register of each dotted key, before scaling."""
    terms: TermTable
    solved_terms: TermTable
    """The same, with the model's counters as further unknowns."""
    operators: list[OperatorSlots]
    groups: Array
    """Which of the operators each unknown has."""
    delay_slots: Array
    history_slots: Array
    """[delay, compartment]: the history at t - delay."""
    log_steps: Array
    """ln(phi) for each unknown, under a fixed-step scheme."""
    controls: dict[tuple[int, int], int]
    """The register of each control, by its number and the register of a delay, or PRESENT."""
    bounds: list[Bound]
    registers: Array

    def batch(self, values: Array) -> "System":
        """The variants with the given values, a row each and a column for each setting."""
        return replace(self, registers=self.program.registers(values))

    def select(self, rows: Array | slice) -> "System":
        """Some of the variants."""
        return replace(self, registers=self.registers[rows])

    def at(self, times: Array | Sequence[float]) -> Trace:
        """The registers at the given times."""
        return self.program.trace(self.registers, times)

    def rhs(self, times: Array | Sequence[float], solved: bool = False) -> RightHandSide:
        """The right-hand side at the given times; if `solved`, with the counters."""
        return RightHandSide(self.solved_terms if solved else self.terms, self.at(times))

    def switches(self, end: float, slots: Iterable[int] | None = None) -> Switches:
        """Where some registers, or all, jump, kink or turn up to `end`, for a batch of one."""
        chosen = self.program.varying if slots is None else slots
        return find_switches(self.program, self.registers, chosen, end)

    def scan(self, end: float) -> Array:
        """Times from 0 to `end` at which to look for the extremes of what varies."""
        steps = len(self.program.time_steps)
        count = min(max(40 * end, 4096), 400_000, 2e7 / steps) if steps else 1
        return np.union1d(np.linspace(0.0, end, int(count) + 1), self.switches(end).times)

    @property
    def initial(self) -> Array:
        """[variant, compartment]: the state at time 0."""
        slots = [self.slots[f"initial.{name}"] for name in self.case.model.compartments]
        return np.ascontiguousarray(self.registers[:, slots])

    def history(self, times: Array | Sequence[float]) -> Array:
        """[variant, time or 1, delay, compartment]: the history, a delay before each time."""
        found = self.at(times).stack(self.history_slots.ravel())
        return found.reshape(*found.shape[:2], *self.history_slots.shape)

    @property
    def delays(self) -> Array:
        """[variant, delay]."""
        return self.registers[:, self.delay_slots]

    @property
    def orders(self) -> Array:
        """The registers of every operator's orders."""
        return np.concatenate([slots.orders for slots in self.operators])

    @property
    def instants(self) -> Array:
        """[variant, unknown]: the instant part of each unknown's operator."""
        return self.registers[:, [self.operators[group].instant for group in self.groups]]

    @property
    def remembers(self) -> Array:
        """For each variant, whether any order may be below 1."""
        return np.asarray(
            (self.registers[:, self.orders] < 1).any(axis=1) | self.varies(self.orders)
        )

    def symbols(self, time: float) -> list[Symbol]:
        """Each compartment's operator at one time, for a batch of one."""
        trace, found = self.at([time]), []
        for operator, orders, instant, gain in self.operators:
            # A gain that varies has no symbol, so it is left to the caller to say so.
            factor = 1.0 if gain in self.program.varying else trace[gain].item()
            values = np.minimum(trace.stack(orders)[0, 0], 1.0)
            found.append(Symbol(values, operator.weights, trace[instant].item(), factor))
        return [found[group] for group in self.groups[: self.case.model.size]]

    def varies(self, slots: Array) -> bool:
        """Whether any of the registers changes with time."""
        return not self.program.varying.isdisjoint(slots.tolist())

    @property
    def is_forced(self) -> bool:
        """Whether any term changes with time."""
        return self.varies(np.concatenate([self.terms.rate, self.terms.factor, self.terms.driver]))

    @cached_property
    def out_of_range(self) -> Array:
        """[variant, bound]: whether the bound is broken at time 0."""
        slots, low, high = map(np.array, list(zip(*self.bounds, strict=True))[:3])
        values = self.registers[:, slots]
        return ~((values >= low) & (values <= high))
