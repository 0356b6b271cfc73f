"""Running a program's steps at one time and one state."""

import math
from typing import Any, NamedTuple

import numpy as np

from tbsim.arrays import Array
from tbsim.formulas.operations import Op, digamma
from tbsim.formulas.program import TIME, Step
from tbsim.solvers.kernels.jit import helper
from tbsim.solvers.rows import OUT_OF_RANGE
from tbsim.system.system import System


class TimeProgram(NamedTuple):
    """What changes with time: the steps, their tables, and the bounds to watch."""

    varying: bool
    steps: Array
    tables: Array
    watched: Array
    """[bound, 2]: its number and its register."""
    ranges: Array


def as_array(steps: list[Step]) -> Array:
    """Steps as the kernels take them."""
    return np.array(steps, dtype=np.uint32).reshape(-1, 4)


def time_program_of(system: System) -> TimeProgram:
    """A system's time-dependent part as arrays."""
    program = system.program
    watched = [(i, bound) for i, bound in enumerate(system.bounds) if bound.slot in program.varying]
    return TimeProgram(
        varying=len(program.varying) > 1 or bool(watched) or system.is_forced,
        steps=as_array(program.time_steps),
        tables=np.array(program.tables, dtype=np.int64),
        watched=np.array([(i, b.slot) for i, b in watched], dtype=np.int64).reshape(-1, 2),
        ranges=np.array([(b.low, b.high) for _, b in watched], dtype=float).reshape(-1, 2),
    )


_digamma = helper(digamma)


@helper
def _look_up(tables: Array, offset: int, registers: Array, t: float, linear: bool) -> Any:
    count, times = tables[offset], offset + 1
    low, high = 0, count
    while high - low > 1:
        middle = (low + high) // 2
        if registers[tables[times + middle]] <= t:
            low = middle
        else:
            high = middle
    value, start = registers[tables[times + count + low]], registers[tables[times + low]]
    if linear and high < count and t > start:
        share = (t - start) / (registers[tables[times + high]] - start)
        value += share * (registers[tables[times + count + high]] - value)
    return value


@helper
def _apply(op: int, a: float, b: float) -> Any:
    if op == Op.ADD:
        return a + b
    if op == Op.SUB:
        return a - b
    if op == Op.MUL:
        return a * b
    if op == Op.DIV:
        return a / b
    if op == Op.POW:
        return a**b
    if op == Op.NEG:
        return -a
    if op == Op.MIN:
        return a if a < b or a != a else b
    if op == Op.MAX:
        return a if a > b or a != a else b
    if op == Op.MOD:
        return a % b
    if op == Op.LESS:
        return 1.0 if a < b else 0.0
    if op == Op.AT_MOST:
        return 1.0 if a <= b else 0.0
    if op == Op.EXP:
        return math.exp(a)
    if op == Op.EXPM1:
        return math.expm1(a)
    if op == Op.LOG:
        return math.log(a)
    if op == Op.LOG10:
        return math.log10(a)
    if op == Op.LOG2:
        return math.log(a) / math.log(2.0)
    if op == Op.SQRT:
        return math.sqrt(a)
    if op == Op.ABS:
        return abs(a)
    if op == Op.SIN:
        return math.sin(a)
    if op == Op.COS:
        return math.cos(a)
    if op == Op.TAN:
        return math.tan(a)
    if op == Op.ASIN:
        return math.asin(a)
    if op == Op.ACOS:
        return math.acos(a)
    if op == Op.ATAN:
        return math.atan(a)
    if op == Op.SINH:
        return math.sinh(a)
    if op == Op.COSH:
        return math.cosh(a)
    if op == Op.TANH:
        return math.tanh(a)
    if op == Op.GAMMA:
        return math.gamma(a)
    if op == Op.ERF:
        return math.erf(a)
    if op == Op.FLOOR:
        return np.floor(a)
    if op == Op.CEIL:
        return np.ceil(a)
    if op == Op.SIGN:
        return 1.0 if a > 0 else -1.0 if a < 0 else a
    if op == Op.STEP:
        return 1.0 if a >= 0 else 0.0
    if op == Op.QUOTIENT:
        return a // b
    if op == Op.INVERSE:
        return 0.0 if abs(a) <= 1e-300 else 1.0 / a
    if op == Op.RATIO:
        return 0.0 if a == 0 else a / b
    if op == Op.CHAIN:
        return 0.0 if a == 0 or b == 0 else a * b
    if op == Op.COVERED:
        return 1.0 if a >= b else a / b if a > 0 else 0.0
    if op == Op.DIGAMMA:
        return _digamma(a)
    return math.nan


@helper
def run_steps(steps: Array, tables: Array, registers: Array) -> None:
    """Compute each step's register."""
    for i in range(len(steps)):
        op, a, b = steps[i, 0], registers[steps[i, 2]], steps[i, 3]
        if op >= Op.STEP_TABLE:
            value = _look_up(tables, b, registers, a, op == Op.LINEAR_TABLE)
        else:
            value = _apply(op, a, registers[b])
        registers[steps[i, 1]] = value


@helper
def set_time(time_program: TimeProgram, registers: Array, t: float, report: Any) -> bool:
    """Bring the registers to time t. False, and reported, if a value has left its range."""
    registers[TIME] = t
    run_steps(time_program.steps, time_program.tables, registers)
    for i in range(len(time_program.watched)):
        value = registers[time_program.watched[i, 1]]
        if not time_program.ranges[i, 0] <= value <= time_program.ranges[i, 1]:
            report.outcome, report.culprit = OUT_OF_RANGE, time_program.watched[i, 0]
            report.time, report.value = t, value
            return False
    return True
