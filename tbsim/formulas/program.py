"""Many formulas as one list of operations on numbered registers.

The list is data. numpy runs it over arrays here, and a compiled loop runs it one time at a time,
so the kernels are compiled once for every model. Register 0 is the time.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from tbsim.arrays import Array
from tbsim.formulas.operations import CONSTANTS, JUMPS, TABLES, Op, apply
from tbsim.formulas.tree import Lag, Table, Tree

TIME = 0


class Step(NamedTuple):
    """An operation. A unary one has its operand twice, and a table's `b` is its offset."""

    op: Op
    target: int
    a: int
    b: int

    @property
    def operands(self) -> tuple[int, ...]:
        """The registers whose changes it follows."""
        if self.op is Op.AT_START:
            return ()
        return (self.a,) if self.op in TABLES else (self.a, self.b)


class Program:
    """Built by `add`, then run for a batch of inputs: an array with a row of registers each."""

    def __init__(self) -> None:
        self.values: list[float] = [0.0]
        self.steps: dict[int, Step] = {}
        """By the register that each writes, and in the order in which they can be run."""
        self.inputs: list[int] = []
        self.tables: list[int] = []
        """For each table: its length, the registers of its times, and those of its values."""
        self.varying = {TIME}
        """The registers that change with the time."""
        self.of_state: set[int] = set()
        """The registers that change with the state."""
        self._fixed: set[int] = set()
        self._known: dict[object, int] = {}
        self._decided: dict[int, int] = {}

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

    def variable(self) -> int:
        """A register for a part of the state."""
        self.of_state.add(slot := self._register())
        return slot

    def decide_jumps_at(self, time: int) -> None:
        """From now on, a jump takes the side that it is on at the time in that register."""
        self._decided = {TIME: time, time: time}

    def operation(self, op: Op, a: int, b: int | None = None) -> int:
        """The register of an operation, folded if constant and shared if seen before."""
        b = a if b is None else b
        if op in JUMPS and self._decided:
            a = self.substitute(a, self._decided)
            b = b if op in TABLES else self.substitute(b, self._decided)
            self._decided |= {slot: slot for slot in Step(op, 0, a, b).operands}
        return self._operation(op, a, b)

    def _operation(self, op: Op, a: int, b: int) -> int:
        if op not in TABLES and a in self._fixed and b in self._fixed:
            with np.errstate(all="ignore"):
                return self.constant(float(apply(op, self.values[a], self.values[b])))
        if (op, a, b) not in self._known:
            self._known[op, a, b] = target = self._register()
            self.steps[target] = step = Step(op, target, a, b)
            for changing in (self.varying, self.of_state):
                if not changing.isdisjoint(step.operands):
                    changing.add(target)
        return self._known[op, a, b]

    def table(self, op: Op, time: int, times: Sequence[float], values: Sequence[int]) -> int:
        """The register of a table's value at the time in a register."""
        offset = len(self.tables)
        self.tables += [len(values), *map(self.constant, times), *values]
        return self.operation(op, time, offset)

    def table_at(self, offset: int) -> tuple[Array, list[int]]:
        """A table's times, and the registers of its values."""
        count = self.tables[offset]
        slots = self.tables[offset + 1 : offset + 1 + 2 * count]
        return np.array([self.values[slot] for slot in slots[:count]]), slots[count:]

    def add(self, tree: Tree, names: Mapping[Any, int]) -> int:
        """The register of a tree whose names and lags have the given registers."""
        if isinstance(tree, float):
            return self.constant(tree)
        if isinstance(tree, str | Lag):
            return names[tree] if tree in names else self.constant(CONSTANTS[str(tree)])
        args = [self.add(arg, names) for arg in tree.args]
        if isinstance(tree, Table):
            return self.table(tree.op, names["t"], tree.times, args)
        return self.operation(tree.op, args[0], args[-1])

    def ancestors(self, slots: Iterable[int], within: Any) -> list[Step]:
        """The steps that lead to some registers and write a register `within`, in order."""
        found: set[int] = set()
        stack = list(slots)
        while stack:
            if (slot := stack.pop()) in self.steps and slot in within and slot not in found:
                found.add(slot)
                stack += self.steps[slot].operands
        return [self.steps[slot] for slot in sorted(found)]

    def substitute(self, slot: int, replaced: dict[int, int]) -> int:
        """The register of the same formula at another time. `replaced` grows as a memo."""
        if slot in self.varying and slot not in replaced:
            for op, target, a, b in self.ancestors([slot], self.varying - replaced.keys()):
                second = b if op in TABLES else replaced.get(b, b)
                replaced[target] = self._operation(op, replaced.get(a, a), second)
        return replaced.get(slot, slot)

    @property
    def time_steps(self) -> list[Step]:
        """The steps that have to be repeated when the time changes, whatever the state."""
        return [self.steps[slot] for slot in sorted(self.varying - self.of_state - {TIME})]

    def registers(self, inputs: Array) -> Array:
        """All registers but the state's at time 0, a row for each row of `inputs`."""
        columns = np.empty((len(self.values), len(inputs)))
        columns[:] = np.array(self.values)[:, None]
        columns[self.inputs] = inputs.T
        with np.errstate(all="ignore"):
            for op, target, a, b in self.steps.values():
                if op in TABLES:
                    columns[target] = self.look_up(op, columns[a, :, None], b, columns.T)[:, 0]
                elif target not in self.of_state:
                    columns[target] = apply(op, columns[a], columns[b])
        return np.ascontiguousarray(columns.T)

    def look_up(self, op: Op, x: Array, offset: int, registers: Array) -> Any:
        """A table's values at the times `x`, as [batch, time]."""
        times, slots = self.table_at(offset)
        values = registers[:, slots]
        before = np.maximum(np.searchsorted(times, x, side="right") - 1, 0)
        low = np.take_along_axis(values, before, axis=1)
        if op is Op.STEP_TABLE:
            return low
        after = np.minimum(before + 1, len(times) - 1)
        share = np.interp(x, times, np.arange(len(times))) - before
        return low + share * (np.take_along_axis(values, after, axis=1) - low)

    def trace(self, registers: Array, times: Array | Sequence[float]) -> "Trace":
        """The registers at each of `times`."""
        return Trace(self, registers, {TIME: np.asarray(times, dtype=float)[None, :]})


class Trace:
    """Registers as [batch, time], each computed when asked for.

    What is constant along an axis keeps the length 1 there.
    """

    def __init__(self, program: Program, registers: Array, known: dict[int, Array]) -> None:
        self.program, self.registers, self.known = program, registers, known

    def __contains__(self, slot: int) -> bool:
        """Whether a register has yet to be computed."""
        changes = slot in self.program.varying or slot in self.program.of_state
        return changes and slot not in self.known

    def given(self, variables: Mapping[int, Array]) -> "Trace":
        """The same times, with the state's registers set."""
        return Trace(self.program, self.registers, {**self.known, **variables})

    def select(self, rows: Array | slice) -> "Trace":
        """Some of the batch, at the same times."""
        return Trace(self.program, self.registers[rows], {TIME: self.known[TIME]})

    def _read(self, slot: int) -> Array:
        return self.known[slot] if slot in self.known else self.registers[:, slot, None]

    def _compute(self, slots: Iterable[int]) -> None:
        with np.errstate(all="ignore"):
            for op, target, a, b in self.program.ancestors(slots, self):
                if op in TABLES:
                    self.known[target] = self.program.look_up(op, self._read(a), b, self.registers)
                else:
                    self.known[target] = apply(op, self._read(a), self._read(b))

    def __getitem__(self, slot: int) -> Array:
        if slot in self:
            self._compute([slot])
        return self._read(slot)

    def stack(self, slots: Sequence[int] | Array) -> Array:
        """Several registers, as [batch, time or 1, slot]."""
        listed = np.asarray(slots).tolist()
        changing = (self.program.varying | self.program.of_state).intersection(listed)
        if not changing:
            return self.registers[:, None, listed]
        self._compute(changing)
        shapes = {(len(self.registers), 1), *(self.known[slot].shape for slot in changing)}
        stacked = np.empty((len(listed), *np.broadcast_shapes(*shapes)))
        stacked[:] = self.registers.T[listed, :, None]
        for index, slot in enumerate(listed):
            if slot in changing:
                stacked[index] = self.known[slot]
        return stacked.transpose(1, 2, 0)
