"""The operations that a formula can hold, and their numpy forms."""

import math
from collections.abc import Callable
from enum import IntEnum, auto
from typing import Any

import numpy as np


class Op(IntEnum):
    """An operation. The compiled evaluator has a branch for each."""

    ADD = auto()
    SUB = auto()
    MUL = auto()
    DIV = auto()
    POW = auto()
    NEG = auto()
    MIN = auto()
    MAX = auto()
    MOD = auto()
    LESS = auto()
    AT_MOST = auto()
    EXP = auto()
    EXPM1 = auto()
    LOG = auto()
    LOG10 = auto()
    LOG2 = auto()
    SQRT = auto()
    ABS = auto()
    SIN = auto()
    COS = auto()
    TAN = auto()
    ASIN = auto()
    ACOS = auto()
    ATAN = auto()
    SINH = auto()
    COSH = auto()
    TANH = auto()
    GAMMA = auto()
    ERF = auto()
    FLOOR = auto()
    CEIL = auto()
    SIGN = auto()
    STEP = auto()
    DELTA = auto()
    # From here on, only tbsim writes them.
    QUOTIENT = auto()
    INVERSE = auto()
    RATIO = auto()
    CHAIN = auto()
    COVERED = auto()
    DIGAMMA = auto()
    AT_START = auto()
    STEP_TABLE = auto()
    LINEAR_TABLE = auto()


def _gamma(x: float) -> float:
    try:
        return math.gamma(x)
    except OverflowError:
        return math.inf
    except ValueError:
        return math.nan


def digamma(x: float) -> float:
    """The derivative of ln gamma, by reflection, recurrence and its asymptotic series."""
    total = 0.0
    if not abs(x) < math.inf or (x <= 0 and x == math.floor(x)):
        return math.nan
    if x < 0:
        total, x = -math.pi / math.tan(math.pi * x), 1 - x
    while x < 20:
        total, x = total - 1 / x, x + 1
    r = 1 / (x * x)
    return total + math.log(x) - 0.5 / x - r * (1 / 12 - r * (1 / 120 - r * (1 / 252 - r / 240)))


BINARY: dict[Op, Callable[..., Any]] = {
    Op.ADD: np.add,
    Op.SUB: np.subtract,
    Op.MUL: np.multiply,
    Op.DIV: np.divide,
    Op.POW: np.power,
    Op.MIN: np.minimum,
    Op.MAX: np.maximum,
    Op.MOD: np.mod,
    Op.LESS: lambda a, b: np.less(a, b) * 1.0,
    Op.AT_MOST: lambda a, b: np.less_equal(a, b) * 1.0,
    Op.QUOTIENT: np.floor_divide,
    # An amount per head, which is 0 where the amount is.
    Op.RATIO: lambda a, b: np.where(a == 0, 0.0, np.divide(a, b)),
    # The chain rule's product: what does not move adds nothing, even at an infinite slope.
    Op.CHAIN: lambda a, b: np.where((a == 0) | (b == 0), 0.0, np.multiply(a, b)),
    # The share of a gain b that a loss a pays for.
    Op.COVERED: lambda a, b: np.where(a >= b, 1.0, np.where(a > 0, np.divide(a, b), 0.0)),
}
UNARY: dict[Op, Callable[..., Any]] = {
    Op.NEG: np.negative,
    Op.EXP: np.exp,
    Op.EXPM1: np.expm1,
    Op.LOG: np.log,
    Op.LOG10: np.log10,
    Op.LOG2: np.log2,
    Op.SQRT: np.sqrt,
    Op.ABS: np.abs,
    Op.SIN: np.sin,
    Op.COS: np.cos,
    Op.TAN: np.tan,
    Op.ASIN: np.arcsin,
    Op.ACOS: np.arccos,
    Op.ATAN: np.arctan,
    Op.SINH: np.sinh,
    Op.COSH: np.cosh,
    Op.TANH: np.tanh,
    # Not SciPy's, which would triple the start-up of a small run.
    Op.GAMMA: np.vectorize(_gamma, otypes=[float]),
    Op.ERF: np.vectorize(math.erf, otypes=[float]),
    Op.FLOOR: np.floor,
    Op.CEIL: np.ceil,
    Op.SIGN: np.sign,
    Op.STEP: lambda a: np.greater_equal(a, 0.0) * 1.0,
    # For a share of a total: of nobody, it is 0.
    Op.INVERSE: lambda a: np.where(np.abs(a) <= 1e-300, 0.0, np.divide(1.0, a)),
    Op.DIGAMMA: np.vectorize(digamma, otypes=[float]),
    Op.AT_START: lambda a: a,
}

TABLES = (Op.STEP_TABLE, Op.LINEAR_TABLE)
JUMPS = (Op.LESS, Op.AT_MOST, Op.MOD, Op.STEP, Op.SIGN, Op.FLOOR, Op.CEIL, Op.STEP_TABLE)
KINKS = (Op.MIN, Op.MAX, Op.ABS, Op.LINEAR_TABLE)

FUNCTIONS = {op.name.lower(): op for op in UNARY if Op.NEG < op < Op.DELTA} | {
    "ln": Op.LOG,
    "arcsin": Op.ASIN,
    "arccos": Op.ACOS,
    "arctan": Op.ATAN,
    "heaviside": Op.STEP,
    "min": Op.MIN,
    "max": Op.MAX,
    "mod": Op.MOD,
    "pow": Op.POW,
    "delta": Op.DELTA,
}
CONSTANTS = {"pi": math.pi, "e": math.e}


def apply(op: Op, a: Any, b: Any) -> Any:
    """Compute one operation; a unary one ignores `b`."""
    return BINARY[op](a, b) if op in BINARY else UNARY[op](a)
