"""What both compiled solvers use: the flow table, the spectrum's weights and the watch."""

import math
from typing import Any, NamedTuple

import numpy as np

from tbsim.arrays import Array
from tbsim.solvers.kernels.jit import helper, vectorised
from tbsim.solvers.rows import DIVERGED
from tbsim.system.system import System

SOURCE, TARGET, DRIVER, CONTACT, RATE, DELAYED = range(6)


class Flows(NamedTuple):
    """The flow table, in unsigned integers so that indexing needs no test of the sign."""

    terms: Array
    cumulative_terms: Array
    """[entry, 2]: a cumulative output, and a term that it counts."""


def flows_of(system: System) -> Flows:
    """A system's flow table as the kernels take it."""
    model = system.case.model
    table = model.table
    columns = [table.source, table.target, table.driver, table.contact, system.rates, table.delayed]
    return Flows(
        np.array(columns, dtype=np.uint32).T.copy(),
        np.ascontiguousarray(np.argwhere(model.cumulative_terms), dtype=np.uint32),
    )


@helper
def complete(z: Array, n: int) -> None:
    """Append N and 1 to a state."""
    total = 0.0
    for i in range(n):
        total += z[i]
    z[n], z[n + 1] = total, 1.0


@helper
def set_shares(z: Array, n: int, shares: Array) -> None:
    """Each compartment's share of N, then 1."""
    inverse = 1.0 / z[n] if abs(z[n]) > 1e-300 else 0.0
    for i in range(n):
        shares[i] = z[i] * inverse
    shares[n] = 1.0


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
def watch(report: Any, t: float, y: Array, n: int) -> bool:
    """Note the least and the first negative value. False, and reported, on a divergence."""
    lowest = 0
    for i in range(n):
        if not abs(y[i]) <= report.ceiling:
            report.outcome, report.time, report.culprit = DIVERGED, t, i
            return False
        if y[i] < y[lowest]:
            lowest = i
    if y[lowest] < report.minimum:
        report.minimum = y[lowest]
        if y[lowest] < report.floor and report.negative_compartment < 0:
            report.negative_time, report.negative_compartment = t, lowest
    report.time = t
    return True
