"""Running a program's steps at one time and one state in each lane."""

import math
from typing import Any

import numpy as np

from tbsim.arrays import Array
from tbsim.formulas.operations import Op, digamma
from tbsim.formulas.program import Step
from tbsim.solvers.kernels.jit import helper
from tbsim.solvers.kernels.lanes import Lanes, get, in_lane, put, where, width_of


def as_array(steps: list[Step]) -> Array:
    """Steps as the kernels take them."""
    return np.array(steps, dtype=np.uint32).reshape(-1, 4)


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
    if op == Op.POW:
        return a**b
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
    if op == Op.RATIO:
        return 0.0 if a == 0 else a / b
    if op == Op.COVERED:
        return 1.0 if a >= b else a / b if a > 0 else 0.0
    if op == Op.DIGAMMA:
        return _digamma(a)
    return math.nan


@helper
def apply(op: Any, a: Lanes, b: Lanes) -> Lanes:
    """An operation that has no vector form, one lane at a time."""
    for lane in range(width_of(a)):
        a = put(a, lane, _apply(op, get(a, lane), get(b, lane)))
    return a


@helper
def run_steps(steps: Array, tables: Array, registers: Array) -> None:
    """Compute each step's register."""
    for i in range(len(steps)):
        op, a = steps[i, 0], registers[steps[i, 2]]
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
        else:
            value = apply(op, a, b)
        registers[steps[i, 1]] = value
