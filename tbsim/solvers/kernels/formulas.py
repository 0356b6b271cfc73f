"""Running a program's steps at one time and one state in each lane."""

import math
from typing import Any

import numpy as np

from tbsim.arrays import Array
from tbsim.formulas.operations import Op, digamma
from tbsim.formulas.program import Step
from tbsim.solvers.kernels.jit import helper
from tbsim.solvers.kernels.lanes import Lanes, anywhere, exp, get, in_lane, put, where, width_of


def as_array(steps: list[Step]) -> Array:
    """Steps as the kernels take them."""
    return np.array(steps, dtype=np.uint32).reshape(-1, 4)


_digamma = helper(digamma)
_SHORT_TABLE = 48
"""Up to this length, passing every entry in all lanes at once beats a search in each."""


@helper
def _scan(tables: Array, offset: int, registers: Array, t: Lanes, linear: bool) -> Any:
    count, times = tables[offset], offset + 1
    start = end = registers[tables[times]]
    low = high = registers[tables[times + count]]
    for k in range(1, count):
        time, value = registers[tables[times + k]], registers[tables[times + count + k]]
        reached, passed = end <= t, time <= t
        if not anywhere(reached):
            break
        start, low = where(passed, time, start), where(passed, value, low)
        end, high = where(reached, time, end), where(reached, value, high)
    if not linear:
        return low
    return where((t > start) & (end > start), low + (t - start) / (end - start) * (high - low), low)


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
    if op == Op.POW:
        return a**b
    if op == Op.MOD:
        return a % b
    if op == Op.LESS:
        return 1.0 if a < b else 0.0
    if op == Op.AT_MOST:
        return 1.0 if a <= b else 0.0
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
    if op == Op.QUOTIENT:
        return a // b
    if op == Op.RATIO:
        return 0.0 if a == 0 else a / b
    if op == Op.COVERED:
        return 1.0 if a >= b else a / b if a > 0 else 0.0
    if op == Op.DIGAMMA:
        return _digamma(a)
    return math.nan


@helper
def apply(op: Any, a: Lanes, b: Lanes) -> Lanes:
    """An operation that `run_steps` has no vector form of, one lane at a time."""
    for lane in range(width_of(a)):
        a = put(a, lane, _apply(op, get(a, lane), get(b, lane)))
    return a


@helper
def run_steps(steps: Array, tables: Array, registers: Array) -> None:
    """Compute each step's register."""
    for i in range(len(steps)):
        op, a = steps[i, 0], registers[steps[i, 2]]
        if op >= Op.STEP_TABLE and width_of(a) > 1 and tables[steps[i, 3]] <= _SHORT_TABLE:
            registers[steps[i, 1]] = _scan(tables, steps[i, 3], registers, a, op == Op.LINEAR_TABLE)
            continue
        if op >= Op.STEP_TABLE:
            for lane in range(width_of(a)):
                own, linear = in_lane(registers, lane), op == Op.LINEAR_TABLE
                own[steps[i, 1]] = _look_up(tables, steps[i, 3], own, get(a, lane), linear)
            continue
        b = registers[steps[i, 3]]
        if op == Op.MUL:
            value = a * b
        elif op == Op.ADD:
            value = a + b
        elif op == Op.CHAIN:
            value = where((a == 0) | (b == 0), 0.0, a * b)
        elif op == Op.INVERSE:
            value = where(abs(a) <= 1e-300, 0.0, 1.0 / a)
        elif op == Op.DIV:
            value = a / b
        elif op == Op.SUB:
            value = a - b
        elif op == Op.NEG:
            value = -a
        elif op == Op.EXP:
            value = exp(a)
        elif op == Op.MIN:
            value = where((a < b) | (a != a), a, b)
        elif op == Op.MAX:
            value = where((a > b) | (a != a), a, b)
        elif op == Op.STEP:
            value = where(a >= 0, 1.0, 0.0)
        else:
            value = apply(op, a, b)
        registers[steps[i, 1]] = value
