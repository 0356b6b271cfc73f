"""What both compiled solvers use: the operators, the spectrum's weights and the watch."""

import math
from typing import Any

import numpy as np

from tbsim.arrays import Array
from tbsim.formulas.operations import Op
from tbsim.solvers.kernels.formulas import apply
from tbsim.solvers.kernels.jit import helper, vectorised
from tbsim.solvers.kernels.lanes import Lanes, exp, in_lane, minimum, where
from tbsim.solvers.kernels.packing import Packed
from tbsim.solvers.rows import DIVERGED
from tbsim.system.system import System

_EXPM1, _SIN = np.uint32(Op.EXPM1), np.uint32(Op.SIN)
_CHAINS = 8


class Operators(Packed):
    """The distinct operators of a system, and the rates of the fading memories."""

    groups: Array
    """Which operator each unknown has."""
    starts: Array
    """Where each operator's orders begin, and where the last one's end."""
    orders: Array
    masses: Array
    instants: Array
    """The register of each unknown's instant part."""
    gains: Array
    bounded: bool
    rates: Array
    spacing: float


def operators_of(system: System, rates: Array, spacing: float) -> Operators:
    """A system's operators as the kernels take them."""
    own = [system.operators[group] for group in system.groups]
    return Operators(
        groups=system.groups.astype(np.uint32),
        starts=np.cumsum([0, *(len(slots.orders) for slots in system.operators)]),
        orders=system.orders,
        masses=np.concatenate([slots.operator.weights for slots in system.operators]),
        instants=np.array([slots.instant for slots in own], np.uint32),
        gains=np.array([slots.gain for slots in own], np.uint32),
        bounded=any(slots.operator.is_bounded for slots in system.operators),
        rates=rates,
        spacing=spacing,
    )


@helper
def load(array: Array, lane: int, values: Array) -> None:
    """Copy one run's values into a lane."""
    own = in_lane(array, lane)
    for i in range(len(values)):
        own[i] = values[i]


@helper
def clear(array: Array) -> None:
    """Set a row of lane values to 0."""
    for i in range(len(array)):
        array[i] = 0.0


@vectorised
def add_multiple(total: Array, factor: Lanes, part: Array) -> None:
    """total += factor * part."""
    for j in range(len(total)):
        total[j] += factor * part[j]


@helper
def spectrum(operators: Operators, order: Lanes, weights: Array) -> None:
    """Fill in w_j, and then m, in D^alpha y = m y' + sum_j w_j (y - u_j).

    w_j = spacing sin(pi alpha)/pi rate_j^alpha on the grid. The geometric tails beyond it are
    shared between the rate 0 and the first rate, and between the last rate and m, so that two
    moments of each are kept and every weight stays positive.
    """
    rates, spacing, top = operators.rates, operators.spacing, len(operators.rates) - 1
    weights[top + 1] = 1.0
    if top < 0:
        return
    alpha = minimum(order, 1.0)
    rise, fall = apply(_EXPM1, alpha * spacing, alpha), apply(_EXPM1, (1 - alpha) * spacing, alpha)
    ratio, sine = rise + 1, apply(_SIN, math.pi * minimum(alpha, 1 - alpha), alpha)
    weights[1] = spacing / math.pi * sine * exp(alpha * math.log(rates[1]))
    leap = ratio
    for j in range(1, _CHAINS):
        weights[j + 1], leap = weights[j] * ratio, leap * ratio
    for j in range(1, top + 1 - _CHAINS):  # Several chains at once hide the multiplier's latency.
        weights[j + _CHAINS] = weights[j] * leap
    first, last, growth = weights[1], weights[top], rates[2] / rates[1]
    low, high = first / (growth * ratio - 1), last / (growth * growth / ratio - 1)
    weights[0] = first / rise - low
    weights[1] += low
    weights[top] += high
    weights[top + 1] = where(alpha < 1, (last / fall - high) / rates[top], 1.0)


@helper
def watch(report: Any, t: float, y: Array, people: Array) -> bool:
    """Note one run's first negative number of people. False on a divergence."""
    for i in range(len(y)):
        if not abs(y[i]) <= report.ceiling:
            report.outcome, report.time, report.culprit = DIVERGED, t, i
            return False
    lowest = report.floor if report.negative_compartment < 0 else -math.inf
    for i in range(len(people)):
        if y[i] < lowest and people[i]:
            lowest, report.negative_time, report.negative_compartment = y[i], t, i
    return True
