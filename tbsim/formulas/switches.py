"""Where formulas of the time jump, kink or turn.

Each such place is where a label changes, such as the sign of a comparison. Bounding the labels
over intervals of time, and cutting up only the intervals in doubt, finds every change however
narrow the pulse. A scan of points could not promise that.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from tbsim.arrays import Array, equal_rows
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


def _changes(
    program: Program, registers: Array, labels: list[int], start: float, end: float
) -> tuple[list[Array], Array]:
    """For each variant: the first float after each change of a label, and whether that is all."""
    labels, count = [slot for slot in labels if slot in program.varying], len(registers)
    if not labels:
        return [np.empty(0)] * count, np.ones(count, bool)
    steps = program.ancestors(labels, program.varying)

    # A cell is the two ends of an interval, and its variant.
    def own(cells: Array) -> Array:
        return registers if count == 1 else registers[cells[:, 2].astype(int)]

    def in_doubt(cells: Array) -> Array:
        found = bound(program, steps, own(cells), (cells[:, 0], cells[:, 1]))
        return cells[np.any([found[slot][0] < found[slot][1] for slot in labels], axis=0)]

    def changed(cells: Array) -> Array:
        sides = (bound(program, steps, own(cells), (side, side)) for side in cells.T[:2])
        before, after = (np.array([found[slot][0] for slot in labels]) for found in sides)
        return cells[((before < after) | (before > after)).any(axis=0)]

    def by_blocks(choose: Callable[[Array], Array], cells: Array) -> Array:
        blocks = (choose(cells[i : i + _BLOCK]) for i in range(0, len(cells), _BLOCK))
        return np.vstack([cells[:0], *blocks])

    cells = by_blocks(in_doubt, np.column_stack([np.tile([start, end], (count, 1)), range(count)]))
    done = [cells[:0]]
    while len(cells) and 2 * len(cells) + sum(map(len, done)) <= _MOST_INTERVALS:
        cuts = np.linspace(0, 1, int(np.clip(4096 // len(cells), 2, 64)) + 1)
        edges = cells[:, :1] + (cells[:, 1:2] - cells[:, :1]) * cuts
        edges[:, -1] = cells[:, 1]
        variants = np.broadcast_to(cells[:, 2:], edges[:, 1:].shape)
        cells = np.stack([edges[:, :-1], edges[:, 1:], variants], axis=-1).reshape(-1, 3)
        cells = by_blocks(in_doubt, cells[cells[:, 0] < cells[:, 1]])
        adjacent = np.nextafter(cells[:, 0], np.inf) >= cells[:, 1]
        done.append(cells[adjacent])
        cells = cells[~adjacent]
    if len(cells) and count > 1:  # Each variant has the whole budget, whatever its neighbours use.
        halves = [
            _changes(program, part, labels, start, end) for part in np.array_split(registers, 2)
        ]
        return halves[0][0] + halves[1][0], np.append(halves[0][1], halves[1][1])
    complete = np.full(count, (cells[:, 1] - cells[:, 0]).max(initial=0.0) <= _FINE * end)
    cells = by_blocks(changed, np.vstack([*done, cells]))
    cells = cells[np.lexsort(cells.T[1:])]
    return np.split(cells[:, 1], np.searchsorted(cells[:, 2], np.arange(1, count))), complete


def _complete_changes(
    program: Program, registers: Array, labels: list[int], start: float, end: float
) -> list[Array]:
    """Leaves out a label that rounding decides, as that of min(a, b) where a and b are equal."""
    times, complete = _changes(program, registers, labels, start, end)
    for variant in np.flatnonzero(~complete):
        one = registers[variant : variant + 1]
        apart = (_changes(program, one, [label], start, end) for label in labels if len(labels) > 1)
        times[variant] = np.unique(np.concatenate([[], *(t[0] for t, whole in apart if whole[0])]))
    return times


def _turn_labels(program: Program, steps: list[Step]) -> list[int]:
    slopes, watched = Gradients(program, [TIME], program.varying), []
    for op, target, a, b in steps:
        for operand in {b} if op is Op.DIV else {a, b}:
            watched += [operand, *slopes[operand].values()]
        if op in (Op.SIN, Op.COS):
            watched += slopes[target].values()
    return [program.operation(Op.STEP, slot) for slot in dict.fromkeys(watched)]


_Recipe = tuple[tuple[Step, tuple[float, ...], tuple[int, ...]], ...]
"""Steps, each with its table's times, and the registers that it reads besides those of the time."""


@lru_cache(maxsize=64)
def _search(recipe: _Recipe, values: bytes, count: int, end: float) -> list[Switches]:
    """`values` has a row for each of `count` variants, and a column for each register read."""
    program, steps = Program(), []
    moved = {TIME: TIME} | {slot: program.input() for slot in _read_by(recipe)}
    for (op, target, a, b), times, slots in recipe:
        if op in TABLES:
            moved[target] = program.table(op, moved[a], times, [moved[slot] for slot in slots])
        else:
            moved[target] = program.operation(op, moved[a], moved[b])
        steps.append(program.steps[moved[target]])
    jumps, kinks = ([branch_label(program, s) for s in steps if s.op in k] for k in (JUMPS, KINKS))
    turns = _turn_labels(program, [step for step in steps if step.op not in _STRAIGHT])
    registers = program.registers(np.frombuffer(values).reshape(count, -1))
    # Not from 0 itself, where t > 0 and its like change without a switch.
    found = zip(
        *_changes(program, registers, jumps, 1e-300, end),
        _complete_changes(program, registers, kinks, 1e-300, end),
        _complete_changes(program, registers, turns, 1e-12 * end, end),
        strict=True,
    )
    return [Switches(jumps=j, kinks=k, turns=t, complete=bool(whole)) for j, whole, k, t in found]


def _read_by(recipe: _Recipe) -> list[int]:
    return list(dict.fromkeys(slot for _, _, slots in recipe for slot in slots))


def _piecewise_linear(program: Program, steps: list[Step]) -> set[int]:
    """The registers that are straight lines in the time between their kinks and jumps."""
    found = {TIME}
    for step in steps:
        moving = [slot for slot in step.operands if slot in program.varying]
        scaled = moving == [step.a] and step.op is Op.DIV
        scaled |= len(moving) == 1 and step.op is Op.MUL
        joined = step.op in (Op.ADD, Op.SUB, Op.NEG, Op.MIN, Op.MAX, *TABLES)
        if (scaled or joined) and found.issuperset(moving):
            found.add(step.target)
    return found


def _recipe(program: Program, slots: Iterable[int]) -> _Recipe:
    """Only what leads to a label, so that variants that differ elsewhere share one search."""
    of_time, recipe = program.varying - program.of_state, []
    steps = program.ancestors(slots, program.varying)
    straight = _piecewise_linear(program, steps)
    labelled = [
        target
        for op, target, a, b in steps
        if target in of_time
        and (op in JUMPS or op in KINKS or op not in _STRAIGHT)
        and (op is not Op.DIV or b in of_time)
        and (op is not Op.EXP or a not in straight)  # It is monotone between the kinks.
    ]
    steps = program.ancestors(labelled, of_time)
    operands = {slot for step in steps for slot in step.operands}
    for step in steps:
        times, read = program.table_at(step.b) if step.op in TABLES else ([], step.operands)
        times = np.asarray(times)
        if step.op in TABLES and step.target not in operands:  # Then only its times matter.
            read = [program.tables[step.b + 1]] * len(times)
        recipe.append((step, tuple(times.tolist()), tuple(s for s in read if s not in of_time)))
    return tuple(recipe)


def find_switches(program: Program, registers: Array, slots: Iterable[int], end: float) -> Switches:
    """Those that lead to some registers, from time 0 to `end`, for a batch of one."""
    recipe = _recipe(program, slots)
    return _search(recipe, registers[0, _read_by(recipe)].tobytes(), 1, end)[0]


def find_batch_switches(
    program: Program, registers: Array, chosen: Array, end: float
) -> tuple[list[Switches], Array]:
    """The distinct switches of a whole program's chosen variants, and which each variant has."""
    recipe, which = _recipe(program, program.varying), np.zeros(len(registers), np.int64)
    if not (kinds := equal_rows(registers[:, _read_by(recipe)], chosen)):
        return [], which
    found = _search(recipe, np.array([row for row, _ in kinds]).tobytes(), len(kinds), end)
    firsts: dict[object, int] = {}
    for index, (switches, (_, variants)) in enumerate(zip(found, kinds, strict=True)):
        key = (
            switches.complete,
            *(a.tobytes() for a in (switches.jumps, switches.kinks, switches.turns)),
        )
        which[variants] = firsts.setdefault(key, index)
    return found, which
