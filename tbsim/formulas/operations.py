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
    STEP_TABLE = auto()
    LINEAR_TABLE = auto()


def _gamma(x: float) -> float:
    try:
        return math.gamma(x)
    except OverflowError:
        return math.inf
    except ValueError:
        return math.nan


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
}

BRANCH: dict[Op, Callable[..., Any]] = {
    Op.MIN: np.less,
    Op.MAX: np.less,
    Op.LESS: np.less,
    Op.AT_MOST: np.less_equal,
    Op.MOD: np.floor_divide,
    Op.ABS: lambda a, _: np.less(a, 0.0),
    Op.STEP: lambda a, _: np.less(a, 0.0),
    Op.SIGN: lambda a, _: np.sign(a),
    Op.FLOOR: lambda a, _: np.floor(a),
    Op.CEIL: lambda a, _: np.ceil(a),
}
"""For each operation with a jump or a kink, a label of the smooth piece that it is on."""

FUNCTIONS = {op.name.lower(): op for op in UNARY if op is not Op.NEG} | {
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
