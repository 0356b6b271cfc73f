"""What both compiled solvers use: the operators, the spectrum's weights and the watch."""

import math
from typing import Any, NamedTuple

import numpy as np

from tbsim.arrays import Array
from tbsim.solvers.kernels.jit import helper, vectorised
from tbsim.solvers.rows import DIVERGED
from tbsim.system.system import System


class Operators(NamedTuple):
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
    return Operators(
        groups=system.groups.astype(np.int64),
        starts=np.cumsum([0, *(len(slots.orders) for slots in system.operators)]),
        orders=system.orders,
        masses=np.concatenate([slots.operator.weights for slots in system.operators]),
        instants=np.array([system.operators[group].instant for group in system.groups]),
        gains=np.array([system.operators[group].gain for group in system.groups]),
        bounded=any(slots.operator.is_bounded for slots in system.operators),
        rates=rates,
        spacing=spacing,
    )


@vectorised
def dot(a: Array, b: Array) -> float:
    """The inner product."""
    total = 0.0
    for j in range(len(a)):
        total += a[j] * b[j]
    return total


@vectorised
def add_multiple(total: Array, factor: float, part: Array) -> None:
    """total += factor * part."""
    for j in range(len(total)):
        total[j] += factor * part[j]


@helper
def spectrum(alpha: float, rates: Array, spacing: float, weights: Array) -> float:
    """Fill in w_j, and return m, in D^alpha y = m y' + sum_j w_j (y - u_j).

    w_j = spacing sin(pi alpha)/pi rate_j^alpha on the grid. The geometric tails beyond it are
    shared between the rate 0 and the first rate, and between the last rate and m, so that two
    moments of each are kept and every weight stays positive.
    """
    if alpha >= 1.0 or len(rates) == 0:
        weights[:] = 0.0
        return 1.0
    top = len(rates) - 1
    ratio = math.exp(alpha * spacing)
    weights[1] = spacing * math.sin(math.pi * min(alpha, 1 - alpha)) / math.pi * rates[1] ** alpha
    for j in range(2, 9):
        weights[j] = weights[j - 1] * ratio
    leap = weights[8] * ratio / weights[1]  # Eight chains at once hide the multiplier's latency.
    for j in range(9, top + 1):
        weights[j] = weights[j - 8] * leap
    first, last, growth = weights[1], weights[top], rates[2] / rates[1]
    low, high = first / (growth * ratio - 1), last / (growth * growth / ratio - 1)
    weights[0] = first / math.expm1(alpha * spacing) - low
    weights[1] += low
    weights[top] += high
    return float((last / math.expm1((1 - alpha) * spacing) - high) / rates[top])


@helper
def watch(report: Any, t: float, y: Array, people: Array) -> bool:
    """Note the least and the first negative number of people. False on a divergence."""
    for i in range(len(y)):
        if not abs(y[i]) <= report.ceiling:
            report.outcome, report.time, report.culprit = DIVERGED, t, i
            return False
    lowest = -1
    for i in range(len(people)):
        if y[i] < report.minimum and people[i]:
            report.minimum, lowest = y[i], i
    if lowest >= 0 and y[lowest] < report.floor and report.negative_compartment < 0:
        report.negative_time, report.negative_compartment = t, lowest
    report.time = t
    return True
