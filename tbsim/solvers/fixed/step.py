"""One step of the compiled fixed-step recursion, in each lane."""

from typing import Any

import numpy as np

from tbsim.arrays import Array
from tbsim.solvers.fixed.memory import StepMemory, fade
from tbsim.solvers.kernels.common import Operators, clear
from tbsim.solvers.kernels.jit import helper
from tbsim.solvers.kernels.lanes import anywhere, where
from tbsim.solvers.kernels.packing import Packed
from tbsim.solvers.kernels.terms import FIRST, RATE, SECOND, SOURCE, TARGET, Terms


class Stepper(Packed):
    """The equations, the state of the runs in the lanes, and scratch arrays."""

    terms: Terms
    operators: Operators
    memory: StepMemory
    h: float
    pivot: Array
    """This and the next three are the scheme's `Timing`."""
    drain_sign: Array
    least: Array
    implicit: Array
    always: Array
    """Whether a term takes its pivot's new value whatever the state."""
    registers: Array
    y: Array
    z: Array
    """What the memories follow: y less its instant part."""
    totals: Array
    shares: Array
    """[unknown, 3]: a and b in the new z = a + b y, and the share of a step that is instant."""
    amounts: Array
    """[term, 2]: its amount is the first plus the second times its pivot's new value."""
    matrix: Array
    """Its last row is the outside, which saves a test in the loop over the terms."""
    known: Array


@helper
def _set_diagonal(stepper: Stepper) -> None:
    memory, operators, registers = stepper.memory, stepper.operators, stepper.registers
    for i in range(len(stepper.y)):
        clear(stepper.matrix[i])
        past = fade(memory.modes[i], memory.uptake, memory.weights[memory.alike[i]], stepper.z[i])
        instant, gain = registers[operators.instants[i]], registers[operators.gains[i]]
        inverse = 1.0 / (gain + instant * memory.diagonal[i])
        known, diagonal = past * inverse, memory.diagonal[i] * inverse
        stepper.known[i], stepper.matrix[i, i] = known, diagonal
        if operators.bounded:
            stepper.shares[i, 0], stepper.shares[i, 1] = instant * known, gain * inverse
            stepper.shares[i, 2] = instant * diagonal


@helper
def _add_terms(stepper: Stepper) -> None:
    matrix, known, products = stepper.matrix, stepper.known, stepper.terms.products
    registers, counts = stepper.registers, len(stepper.terms.cumulative) > 0
    for k in range(len(products)):
        source, target, pivot = products[k, SOURCE], products[k, TARGET], stepper.pivot[k]
        per_head = registers[products[k, RATE]] * registers[products[k, SECOND]]
        if not stepper.always[k]:
            drains = per_head * stepper.drain_sign[k] > stepper.least[k]
            late = where(drains, where(stepper.implicit[k], 1.0, stepper.shares[pivot, 2]), 0.0)
            stepper.amounts[k, 0] = amount = (1.0 - late) * per_head * registers[products[k, FIRST]]
            known[source] -= amount
            known[target] += amount
            per_head = late * per_head
        matrix[source, pivot] += per_head
        matrix[target, pivot] -= per_head
        if counts:
            stepper.amounts[k, 1] = per_head


@helper
def _solve(stepper: Stepper) -> None:
    """Gaussian elimination without pivoting, which keeps an M-matrix's signs exactly."""
    matrix, known, y, n = stepper.matrix, stepper.known, stepper.y, np.uintp(len(stepper.y))
    one: Any = np.uintp(1)
    for k in range(n):
        inverse = matrix[k, k] = 1.0 / matrix[k, k]
        for i in range(k + one, n):
            if anywhere(matrix[i, k] != 0.0):
                factor = matrix[i, k] * inverse
                for j in range(k + one, n):
                    matrix[i, j] -= factor * matrix[k, j]
                known[i] -= factor * known[k]
    for back in range(n):
        k = n - one - back
        y[k] = value = known[k] * matrix[k, k]
        for i in range(k):
            known[i] -= matrix[i, k] * value


@helper
def take_step(stepper: Stepper) -> None:
    """Move y and the totals on, from registers and weights that are up to date."""
    y, cumulative = stepper.y, stepper.terms.cumulative
    _set_diagonal(stepper)
    _add_terms(stepper)
    _solve(stepper)
    for i in range(len(y) if stepper.operators.bounded else 0):
        stepper.z[i] = stepper.shares[i, 0] + stepper.shares[i, 1] * y[i]
    total = zero = stepper.h * 0.0 * y[0]
    for entry in range(len(cumulative)):
        output, k = cumulative[entry, 0], cumulative[entry, 1]
        total += stepper.amounts[k, 0] + stepper.amounts[k, 1] * y[stepper.pivot[k]]
        if entry + 1 == len(cumulative) or cumulative[entry + 1, 0] != output:
            stepper.totals[output] += stepper.h * total
            total = zero
