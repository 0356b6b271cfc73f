"""Many formulas as one list of operations on numbered registers.

The list is data. numpy runs it over arrays here, and a compiled loop runs it one time at a time,
so the kernels are compiled once for every model. Register 0 is the time.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tbsim.arrays import Array, first_change
from tbsim.formulas.operations import BRANCH, CONSTANTS, Op, apply
from tbsim.formulas.tree import Table, Tree

TIME = 0
_TABLES = (Op.STEP_TABLE, Op.LINEAR_TABLE)
Step = tuple[Op, int, int, int]
"""The operation, the register that it writes, and its operands."""


class Program:
    """Built by `add`, then run for a batch of inputs: an array with a row of registers each."""

    def __init__(self) -> None:
        self.values: list[float] = [0.0]
        self.steps: list[Step] = []
        self.inputs: list[int] = []
        self.tables: list[int] = []
        """For each table: its length, the registers of its times, and those of its values."""
        self.varying = {TIME}
        self._fixed: set[int] = set()
        self._known: dict[object, int] = {}

    def _register(self, value: float = np.nan) -> int:
        self.values.append(value)
        return len(self.values) - 1

    def constant(self, value: float) -> int:
        """The register of a number."""
        if value not in self._known:
            self._known[value] = self._register(value)
            self._fixed.add(self._known[value])
        return self._known[value]

    def input(self) -> int:
        """A register that each member of a batch sets for itself."""
        self.inputs.append(self._register())
        return self.inputs[-1]

    def operation(self, op: Op, a: int, b: int) -> int:
        """The register of an operation, folded if constant and shared if seen before."""
        if a in self._fixed and b in self._fixed:
            with np.errstate(all="ignore"):
                return self.constant(float(apply(op, self.values[a], self.values[b])))
        if (op, a, b) not in self._known:
            self._known[op, a, b] = target = self._register()
            self.steps.append((op, target, a, b))
            if a in self.varying or (op not in _TABLES and b in self.varying):
                self.varying.add(target)
        return self._known[op, a, b]

    def add(self, tree: Tree, names: Mapping[str, int]) -> int:
        """The register of a tree whose names have the given registers."""
        if isinstance(tree, float):
            return self.constant(tree)
        if isinstance(tree, str):
            return names[tree] if tree in names else self.constant(CONSTANTS[tree])
        args = [self.add(arg, names) for arg in tree.args]
        if not isinstance(tree, Table):
            return self.operation(tree.op, args[0], args[-1])
        times = tree.times
        if tree.calendar:  # Rounded, so that 2025.1 - 2000 meets the grid point 25.1.
            times = tuple(round(t - self.values[names["start_year"]], 10) for t in times)
        offset = len(self.tables)
        self.tables += [len(args), *map(self.constant, times), *args]
        return self.operation(tree.op, names["t"], offset)

    @property
    def varying_steps(self) -> list[Step]:
        """The steps that have to be repeated when the time changes."""
        return [step for step in self.steps if step[1] in self.varying]

    def registers(self, inputs: Array) -> Array:
        """All registers at time 0, a row for each row of `inputs`."""
        columns = np.empty((len(self.values), len(inputs)))
        columns[:] = np.array(self.values)[:, None]
        columns[self.inputs] = inputs.T
        with np.errstate(all="ignore"):
            for op, target, a, b in self.steps:
                if op in _TABLES:
                    columns[target] = self._look_up(op, columns[a, :, None], b, columns.T)[:, 0]
                else:
                    columns[target] = apply(op, columns[a], columns[b])
        return np.ascontiguousarray(columns.T)

    def _look_up(self, op: Op, x: Array, offset: int, registers: Array) -> Any:
        times, slots = self._table(offset)
        values = registers[:, slots]
        before = np.maximum(np.searchsorted(times, x, side="right") - 1, 0)
        low = np.take_along_axis(values, before, axis=1)
        if op is Op.STEP_TABLE:
            return low
        after = np.minimum(before + 1, len(times) - 1)
        share = np.interp(x, times, np.arange(len(times))) - before
        return low + share * (np.take_along_axis(values, after, axis=1) - low)

    def _table(self, offset: int) -> tuple[Array, list[int]]:
        count = self.tables[offset]
        slots = self.tables[offset + 1 : offset + 1 + 2 * count]
        return np.array([self.values[slot] for slot in slots[:count]]), slots[count:]

    def trace(self, registers: Array, times: Array) -> "Trace":
        """Every register at each of `times`."""
        over_time = {TIME: np.asarray(times, dtype=float)[None, :]}
        trace = Trace(registers, over_time)
        with np.errstate(all="ignore"):
            for op, target, a, b in self.varying_steps:
                if op in _TABLES:
                    over_time[target] = self._look_up(op, trace[a], b, registers)
                else:
                    over_time[target] = apply(op, trace[a], trace[b])
        return trace

    def scan(self, end: float) -> Array:
        """Times from 0 to `end` that are dense enough to search, with the tables' own."""
        steps = self.varying_steps
        count = min(max(40 * end, 4096), 400_000, 2e7 / max(len(steps), 1)) if steps else 1
        return np.union1d(np.linspace(0.0, end, int(count) + 1), self._knots(end))

    def _knots(self, end: float) -> Array:
        times = [self._table(b)[0] for op, _, _, b in self.steps if op in _TABLES]
        knots = np.concatenate([np.empty(0), *times])
        return knots[(knots > 0) & (knots < end)]

    def switches(self, registers: Array, end: float) -> Array:
        """The times in (0, end] at which a value jumps or kinks, for a batch of one."""
        found = [self._knots(end)]
        switching = [step for step in self.varying_steps if step[0] in BRANCH]
        if switching:
            times = self.scan(end)
            trace = self.trace(registers, times)
        for step in switching:
            found.append(own := self._switches_of(step, trace, times))
            # A pulse such as mod(t, 1) < 0.01 lies beside an inner switch, however narrow it is.
            if len(own) and step != switching[-1]:
                times = np.union1d(times, [own, np.nextafter(own, 0)])
                trace = self.trace(registers, times)
        return np.unique(np.concatenate(found))

    def _switches_of(self, step: Step, trace: "Trace", times: Array) -> Array:
        op, _, a, b = step

        def branch(trace: Trace) -> Any:
            with np.errstate(all="ignore"):
                return BRANCH[op](trace[a], trace[b])[0]

        labels = branch(trace)
        cells = np.flatnonzero(labels[1:] != labels[:-1])[:20_000]
        if not len(cells):
            return np.empty(0)

        def changed(points: Array) -> Any:
            now = branch(self.trace(trace.registers, points.ravel()))
            return now.reshape(points.shape) != labels[cells, None]

        return first_change(changed, times[cells], times[cells + 1])


@dataclass(frozen=True)
class Trace:
    """Registers over a batch and over time. What is constant keeps an axis of length 1."""

    registers: Array
    over_time: Mapping[int, Array]

    def __getitem__(self, slot: int) -> Array:
        return self.over_time[slot] if slot in self.over_time else self.registers[:, slot, None]

    def stack(self, slots: Sequence[int] | Array) -> Array:
        """Several registers, as [batch, time or 1, slot]."""
        fixed = self.registers[:, None, slots]
        varying = [(i, slot) for i, slot in enumerate(slots) if slot in self.over_time]
        if not varying:
            return fixed
        stacked = np.repeat(fixed, self.over_time[TIME].shape[1], axis=1)
        for index, slot in varying:
            stacked[:, :, index] = self.over_time[slot]
        return stacked
