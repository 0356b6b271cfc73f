"""Bounds on each operation's value, from bounds on its operands (interval arithmetic).

The ends are rounded as the operations themselves round, so they bound what a solver computes.
"""

from typing import Any

import numpy as np

from tbsim.arrays import Array
from tbsim.formulas.operations import BINARY, TABLES, Op, apply
from tbsim.formulas.program import TIME, Program, Step

Interval = tuple[Any, Any]
_DOMAINS = dict.fromkeys((Op.LOG, Op.LOG10, Op.LOG2, Op.SQRT), (0.0, np.inf))
_DOMAINS |= dict.fromkeys((Op.ASIN, Op.ACOS), (-1.0, 1.0))
_LEAST_GAMMA = 1.4616321449683623
_TURNS = {Op.ABS: 0.0, Op.COSH: 0.0, Op.GAMMA: _LEAST_GAMMA}


def _hull(*values: Any) -> Interval:
    stacked = np.array(np.broadcast_arrays(*values))
    return np.fmin.reduce(stacked), np.fmax.reduce(stacked)


def _unbounded(where: Any, bounds: Interval) -> Interval:
    return np.where(where, -np.inf, bounds[0]), np.where(where, np.inf, bounds[1])


def _passes(a: Interval, first: float, period: float) -> Any:
    """Whether the interval holds `first` plus some multiple of `period`."""
    return np.ceil((a[0] - first) / period) <= (a[1] - first) / period


def _unary(op: Op, a: Interval) -> Interval:
    points = list(a)
    if op in _DOMAINS:
        least, most = _DOMAINS[op]
        outside = (a[1] < least) | (a[0] > most)
        points = [np.where(outside, np.nan, np.clip(end, least, most)) for end in a]
    if op in _TURNS:
        points.append(np.clip(_TURNS[op], *a))
    low, high = _hull(*(apply(op, x, x) for x in points))
    if op in (Op.SIN, Op.COS):
        crest = np.pi / 2 if op is Op.SIN else 0.0
        low = np.where(_passes(a, crest + np.pi, 2 * np.pi), -1.0, low)
        return low, np.where(_passes(a, crest, 2 * np.pi), 1.0, high)
    if op is Op.TAN:
        return _unbounded(_passes(a, np.pi / 2, np.pi), (low, high))
    if op in (Op.GAMMA, Op.DIGAMMA):
        return _unbounded((a[0] <= 0) & (a[0] < a[1]), (low, high))
    if op is Op.INVERSE:
        return _unbounded((a[0] <= 0) & (a[1] >= 0) & (a[0] < a[1]), (low, high))
    return low, high


def _binary(op: Op, a: Interval, b: Interval) -> Interval:
    if op is Op.MOD:
        first, last = _binary(Op.QUOTIENT, a, b)
        corners, whole = _hull(*(np.mod(x, y) for x in a for y in b)), _hull(0.0, *b)
        low, high = (np.where(first == last, *ends) for ends in zip(corners, whole, strict=True))
        return low, high
    # Every other operation is monotone in each operand, but for a power as its base passes 0.
    firsts = [*a, np.clip(0.0, *a)] if op is Op.POW else a
    seconds = b[:1] if b[0] is b[1] else b
    bounds = _hull(*(apply(op, x, y) for x in firsts for y in seconds))
    if op is Op.POW:
        return _unbounded((a[0] < 0) & (a[1] >= 0) & (b[0] < 0), bounds)
    if op in (Op.DIV, Op.QUOTIENT, Op.RATIO, Op.COVERED):
        return _unbounded((b[0] <= 0) & (b[1] >= 0) & (b[0] < b[1]), bounds)
    return bounds


def _table(program: Program, step: Step, a: Interval, registers: Array) -> Interval:
    times, slots = program.table_at(step.b)
    first, last = np.searchsorted(times, np.array(a), side="right")
    values = np.broadcast_to(registers[:, slots], (len(first), len(slots)))
    shaped = (end[None] if len(registers) == 1 else end[:, None] for end in a)
    ends = [program.look_up(step.op, end, step.b, registers).ravel() for end in shaped]
    # Across one of its times, the value there lies between; across several, any value may.
    knot = np.where(last > first, values[np.arange(len(last)), np.maximum(last - 1, 0)], ends[0])
    extremes = registers[:, slots].min(axis=1), registers[:, slots].max(axis=1)
    least, most = (np.where(last > first + 1, end, knot) for end in extremes)
    return _hull(*ends, least, most)


@np.errstate(all="ignore")
def bound(
    program: Program, steps: list[Step], registers: Array, times: Interval
) -> dict[int, Interval]:
    """Bounds on what `steps` write, over each interval. `registers` has one row, or one each."""
    found = {TIME: times}

    def read(slot: int) -> Interval:
        return found.get(slot) or (value := registers[:, slot], value)

    for step in steps:
        op, target, a, b = step
        if op in TABLES:
            found[target] = _table(program, step, read(a), registers)
        elif op is Op.MUL and a == b:
            found[target] = _binary(Op.POW, read(a), (2.0, 2.0))
        elif op in BINARY:
            found[target] = _binary(op, read(a), read(b))
        else:
            found[target] = _unary(op, read(a))
    return found
