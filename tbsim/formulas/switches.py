"""Where formulas of the time jump, kink or turn.

Each such place is where a label changes, such as the sign of a comparison. Bounding the labels
over intervals of time, and cutting up only the intervals in doubt, finds every change however
narrow the pulse. A scan of points could not promise that.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from tbsim.arrays import Array
from tbsim.formulas.differentiate import Gradients
from tbsim.formulas.intervals import bound
from tbsim.formulas.operations import JUMPS, KINKS, TABLES, Op
from tbsim.formulas.program import TIME, Program, Step

_MOST_INTERVALS = 2_000_000
_BLOCK = 50_000
_FINE = 1e-9
"""A search that gives up at intervals below this share of the run has missed nothing wider."""
_STRAIGHT = (Op.ADD, Op.SUB, Op.NEG, Op.MUL, Op.CHAIN, Op.COVERED, *JUMPS, *KINKS)


@dataclass(frozen=True, eq=False)
class Switches:
    """The times in a run at which some formulas are not smooth, or may have a narrow pulse."""

    jumps: Array
    kinks: Array
    turns: Array
    """Where the argument of a curved function passes 0 or peaks, as at a bell curve's top."""
    complete: bool
    """False if there are too many jumps to find, or rounding decides them."""

    @property
    def times(self) -> Array:
        """All three kinds, in order."""
        return np.unique(np.concatenate([self.jumps, self.kinks, self.turns]))


def branch_label(program: Program, step: Step) -> int:
    """A register that is constant wherever a step with a jump or a kink is smooth."""
    op, _, a, b = step
    if op in TABLES:
        times = program.table_at(b)[0].tolist()
        pieces = [program.constant(float(k)) for k in range(len(times) + 1)]
        return program.table(Op.STEP_TABLE, a, [-1e300, *times], pieces)
    same = {Op.MIN: Op.LESS, Op.MAX: Op.LESS, Op.ABS: Op.STEP, Op.MOD: Op.QUOTIENT}
    return program.operation(same.get(op, op), a, b)


def _changes(program: Program, labels: list[int], start: float, end: float) -> tuple[Array, bool]:
    """The first float after each change of a label, and whether the search got to the bottom."""
    labels = [slot for slot in labels if slot in program.varying]
    if not labels:
        return np.empty(0), True
    steps, registers = program.ancestors(labels, program.varying), np.array([program.values])

    def in_doubt(cells: Array) -> Array:
        found = bound(program, steps, registers, (cells[:, 0], cells[:, 1]))
        return cells[np.any([found[slot][0] < found[slot][1] for slot in labels], axis=0)]

    def changed(cells: Array) -> Array:
        before, after = (program.trace(registers, side).stack(labels)[0] for side in cells.T)
        return cells[((before < after) | (before > after)).any(axis=1), 1]  # type: ignore[no-any-return]

    cells, done = np.array([[start, end]]), [np.empty((0, 2))]
    while len(cells) and 2 * len(cells) + sum(map(len, done)) <= _MOST_INTERVALS:
        cuts = np.linspace(0, 1, int(np.clip(4096 // len(cells), 2, 64)) + 1)
        edges = cells[:, :1] + (cells[:, 1:] - cells[:, :1]) * cuts
        edges[:, -1] = cells[:, 1]
        cells = np.stack([edges[:, :-1], edges[:, 1:]], axis=-1).reshape(-1, 2)
        cells = cells[cells[:, 0] < cells[:, 1]]
        cells = np.vstack([in_doubt(cells[i : i + _BLOCK]) for i in range(0, len(cells), _BLOCK)])
        adjacent = np.nextafter(cells[:, 0], np.inf) >= cells[:, 1]
        done.append(cells[adjacent])
        cells = cells[~adjacent]
    complete = np.diff(cells).max(initial=0.0) <= _FINE * end
    cells = np.vstack([*done, cells])
    times = [changed(cells[i : i + _BLOCK]) for i in range(0, len(cells), _BLOCK)]
    return np.unique(np.concatenate([np.empty(0), *times])), bool(complete)


def _complete_changes(program: Program, labels: list[int], start: float, end: float) -> Array:
    """Leaves out a label that rounding decides, as that of min(a, b) where a and b are equal."""
    times, complete = _changes(program, labels, start, end)
    if complete or len(labels) == 1:
        return times if complete else np.empty(0)
    return np.unique(np.concatenate([_complete_changes(program, [x], start, end) for x in labels]))


def _turn_labels(program: Program, steps: list[Step]) -> list[int]:
    slopes, watched = Gradients(program, [TIME], program.varying), []
    for op, target, a, b in steps:
        for operand in {b} if op is Op.DIV else {a, b}:
            watched += [operand, *slopes[operand].values()]
        if op in (Op.SIN, Op.COS):
            watched += slopes[target].values()
    return [program.operation(Op.STEP, slot) for slot in dict.fromkeys(watched)]


_Recipe = tuple[tuple[Step, tuple[float, ...]], ...]
"""Steps, each with its constant operands' values, or with its table's times and values."""


@lru_cache(maxsize=64)
def _search(recipe: _Recipe, end: float) -> Switches:
    program, moved, steps = Program(), {TIME: TIME}, []
    for (op, target, a, b), numbers in recipe:
        if op in TABLES:
            count = len(numbers) // 2
            values = [program.constant(value) for value in numbers[count:]]
            moved[target] = program.table(op, moved[a], numbers[:count], values)
        else:
            pairs = zip((a, b), numbers, strict=True)
            operands = [moved[x] if x in moved else program.constant(value) for x, value in pairs]
            moved[target] = program.operation(op, *operands)
        steps.append(program.steps[moved[target]])
    jumps, kinks = ([branch_label(program, s) for s in steps if s.op in k] for k in (JUMPS, KINKS))
    turns = _turn_labels(program, [step for step in steps if step.op not in _STRAIGHT])
    # Not from 0 itself, where t > 0 and its like change without a switch.
    jump_times, complete = _changes(program, jumps, 1e-300, end)
    return Switches(
        jumps=jump_times,
        kinks=_complete_changes(program, kinks, 1e-300, end),
        turns=_complete_changes(program, turns, 1e-12 * end, end),
        complete=complete,
    )


def find_switches(program: Program, registers: Array, slots: Iterable[int], end: float) -> Switches:
    """Those that lead to some registers, from time 0 to `end`, for a batch of one."""
    of_time = program.varying - program.of_state
    # Only what leads to a label, so that variants that differ elsewhere share one search.
    labelled = [
        target
        for op, target, _, b in program.ancestors(slots, program.varying)
        if target in of_time
        and (op in JUMPS or op in KINKS or op not in _STRAIGHT)
        and (op is not Op.DIV or b in of_time)
    ]
    recipe, row = [], registers[0]
    for step in program.ancestors(labelled, of_time):
        if step.op in TABLES:
            times, values = program.table_at(step.b)
            numbers = [*times.tolist(), *row[values].tolist()]
        else:
            numbers = [0.0 if slot in of_time else float(row[slot]) for slot in step.operands]
        recipe.append((step, tuple(numbers)))
    return _search(tuple(recipe), end)
