"""Running a program's time-dependent steps at one time."""

import math
from typing import Any, NamedTuple

import numpy as np

from tbsim.arrays import Array
from tbsim.formulas.operations import Op
from tbsim.formulas.program import TIME
from tbsim.solvers.kernels.jit import helper
from tbsim.solvers.rows import OUT_OF_RANGE
from tbsim.system.system import System


class TimeProgram(NamedTuple):
    """What changes with time: the steps, their tables, and the bounds to watch."""

    steps: Array
    tables: Array
    watched: Array
    """[bound, 2]: its number and its register."""
    ranges: Array


def time_program_of(system: System) -> TimeProgram:
    """A system's time-dependent part as arrays."""
    program = system.program
    watched = [
        (index, bound)
        for index, bound in enumerate(system.bounds)
        if bound.slot in program.varying and not bound.at_start_only
    ]
    return TimeProgram(
        np.array(program.time_steps, dtype=np.int64).reshape(-1, 4),
        np.array(program.tables, dtype=np.int64),
        np.array([(i, b.slot) for i, b in watched], dtype=np.int64).reshape(-1, 2),
        np.array([(b.low, b.high) for _, b in watched], dtype=float).reshape(-1, 2),
    )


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
    return math.nan


@helper
def set_time(time_program: TimeProgram, registers: Array, t: float, report: Any) -> bool:
    """Bring the registers to time t. False, and reported, if a value has left its range."""
    registers[TIME] = t
    steps = time_program.steps
    for i in range(len(steps)):
        op, a, b = steps[i, 0], registers[steps[i, 2]], steps[i, 3]
        if op >= Op.STEP_TABLE:
            value = _look_up(time_program.tables, b, registers, a, op == Op.LINEAR_TABLE)
        else:
            value = _apply(op, a, registers[b])
        registers[steps[i, 1]] = value
    for i in range(len(time_program.watched)):
        value = registers[time_program.watched[i, 1]]
        if not time_program.ranges[i, 0] <= value <= time_program.ranges[i, 1]:
            report.outcome, report.culprit = OUT_OF_RANGE, time_program.watched[i, 0]
            report.time, report.value = t, value
            return False
    return True
