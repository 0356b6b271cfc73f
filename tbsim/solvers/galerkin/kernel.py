"""The sweeps over a mesh: forward for the state, and backward for the adjoint."""

import math

from tbsim.arrays import Array
from tbsim.solvers.adaptive.linear import Factors, factor, substitute
from tbsim.solvers.galerkin.mesh import STAGES
from tbsim.solvers.kernels.common import add_multiple, clear
from tbsim.solvers.kernels.formulas import run_steps
from tbsim.solvers.kernels.jit import helper, kernel, vectorised
from tbsim.solvers.kernels.packing import Packed
from tbsim.solvers.kernels.terms import (
    COLUMN,
    LAG,
    SOURCE,
    TARGET,
    Terms,
    evaluate,
    product,
    set_change,
)

FORWARD, BACKWARD, POINTWISE = range(3)
TASK, STEPS_DONE, WARM, FAILED = range(4)
_ITERATIONS = 25
_SOLVED, _STALLED = 1e-12, 1e-9


class Sweep(Packed):
    """y = base + W f(y, the delayed y, inputs) at every node, and its adjoint."""

    terms: Terms
    slopes: Array
    slope_steps: Array
    input_slopes: Array
    """As `slopes`, with an input as the COLUMN."""
    input_steps: Array
    input_slots: Array
    groups: Array
    integrals: Array
    """[operator, node, node]: W."""
    shifts: Array
    """[lag, node, node]. The first is the identity."""
    history: Array
    """[lag, node, compartment]: what the delayed state has from before time 0."""
    base: Array
    start: Array
    registers: Array
    """[node, register]."""
    status: Array
    """The TASK, its STEPS_DONE, whether y is a WARM guess, and whether the last step FAILED."""
    inputs: Array
    """[input, node], as are `gradient`, and by unknown, the next four."""
    gradient: Array
    y: Array
    f: Array
    adjoint: Array
    """The derivative of the objective by f. It comes in as the direct part alone."""
    later: Array
    """The derivative by y, through the delayed terms of later steps."""
    known: Array
    """[lag, stage, compartment]: what earlier steps give to y, and to each delayed state."""
    change: Array
    jacobians: Array
    """[stage, lag, unknown, compartment]. The last row is the outside, and the last column N."""
    lu: Factors


@vectorised
def _dot(first: Array, second: Array, count: int) -> float:
    total = 0.0
    for j in range(count):
        total += first[j] * second[j]
    return total


@helper
def _set_inputs(sweep: Sweep, node: int) -> None:
    for k in range(len(sweep.input_slots)):
        sweep.registers[node, sweep.input_slots[k]] = sweep.inputs[k, node]
    evaluate(sweep.terms, sweep.registers[node])


@helper
def _set_f(sweep: Sweep, first: int) -> None:
    terms, y = sweep.terms, sweep.y
    for stage in range(STAGES):
        node = first + stage
        for lag in range(len(terms.variables)):
            state, shift = sweep.registers[node, terms.variables[lag] :], sweep.shifts[lag, node]
            for i in range(len(y)):
                value = sweep.known[lag, stage, i] if lag else y[i, node]
                for j in range(first, first + STAGES if lag else first):
                    value += shift[j] * y[i, j]
                state[i] = value
        _set_inputs(sweep, node)
        set_change(terms, sweep.registers[node], sweep.change)
        for i in range(len(sweep.f)):
            sweep.f[i, node] = sweep.change[i]


@helper
def _set_jacobians(sweep: Sweep, node: int, jacobians: Array) -> None:
    slopes, registers, people = sweep.slopes, sweep.registers[node], sweep.terms.people
    run_steps(sweep.slope_steps, sweep.terms.tables, registers)
    for lag in range(len(jacobians)):
        for i in range(jacobians.shape[1]):
            clear(jacobians[lag, i])
    for k in range(len(slopes)):
        slope = product(slopes, k, registers)
        if abs(slope) < math.inf:
            jacobians[slopes[k, LAG], slopes[k, SOURCE], slopes[k, COLUMN]] -= slope
            jacobians[slopes[k, LAG], slopes[k, TARGET], slopes[k, COLUMN]] += slope
    for lag in range(len(jacobians)):
        for i in range(jacobians.shape[1]):
            add_multiple(jacobians[lag, i, :-1], jacobians[lag, i, -1], people)


@helper
def _factor(sweep: Sweep, first: int, transposed: bool) -> None:
    """Factor the derivative of y - W f by the step's own y."""
    matrix, n = sweep.lu.real, len(sweep.y)
    for stage in range(STAGES):
        _set_jacobians(sweep, first + stage, sweep.jacobians[stage])
    for row in range(len(matrix)):
        clear(matrix[row])
        matrix[row, row], sweep.lu.weights[row] = 1.0, 1.0
    for lag in range(len(sweep.shifts)):
        for k in range(STAGES):
            for j in range(STAGES):
                share = sweep.shifts[lag, first + k, first + j]
                for stage in range(STAGES if share else 0):
                    for i in range(n):
                        weight = share * sweep.integrals[sweep.groups[i], first + stage, first + k]
                        block = matrix[stage * n + i, j * n : (j + 1) * n]
                        add_multiple(block, -weight, sweep.jacobians[k, lag, i])
    for row in range(len(matrix) if transposed else 0):
        for column in range(row):
            matrix[row, column], matrix[column, row] = matrix[column, row], matrix[row, column]
    factor(sweep.lu)


@helper
def _correct(sweep: Sweep, first: int) -> float:
    """One Newton correction; returns its relative size."""
    y, x, n, largest, size = sweep.y, sweep.lu.x, len(sweep.y), 1e-300, 0.0
    for stage in range(STAGES):
        for i in range(n):
            row = sweep.integrals[sweep.groups[i], first + stage]
            value = sweep.known[0, stage, i] - y[i, first + stage]
            for j in range(first, first + STAGES):
                value += row[j] * sweep.f[i, j]
            x[0, stage * n + i], x[1, stage * n + i] = value, 0.0
            largest = max(largest, abs(y[i, first + stage]))
    substitute(sweep.lu)
    for i in range(n):
        moved, scale = 0.0, 1e-3 * largest
        for stage in range(STAGES):
            y[i, first + stage] += x[0, stage * n + i]
            moved, scale = moved + abs(x[0, stage * n + i]), scale + abs(y[i, first + stage])
        size += moved / scale
    return size


@helper
def _newton(sweep: Sweep, first: int) -> bool:
    size = previous = math.inf
    for iteration in range(_ITERATIONS):
        _set_f(sweep, first)
        if size < _SOLVED or previous / 2 < size < _STALLED:
            return True
        if iteration == 0 or size > 0.03 * previous:
            _factor(sweep, first, False)
        previous, size = size, _correct(sweep, first)
        if not size < math.inf:
            break
    return False


@helper
def _forward(sweep: Sweep, first: int) -> bool:
    y, known = sweep.y, sweep.known
    for stage in range(STAGES):
        node = first + stage
        for i in range(len(y)):
            row = sweep.integrals[sweep.groups[i], node]
            known[0, stage, i] = sweep.base[i] + _dot(row, sweep.f[i], first)
            for lag in range(1, len(known)):
                earlier = _dot(sweep.shifts[lag, node], y[i], first)
                known[lag, stage, i] = sweep.history[lag, node, i] + earlier
    if sweep.status[WARM] and _newton(sweep, first):
        return True
    for i in range(len(y)):
        for node in range(first, first + STAGES):
            y[i, node] = y[i, first - 1] if first else sweep.start[i]
    return _newton(sweep, first)


@helper
def _set_gradient(sweep: Sweep, node: int) -> None:
    slopes, registers, adjoint = sweep.input_slopes, sweep.registers[node], sweep.adjoint
    run_steps(sweep.input_steps, sweep.terms.tables, registers)
    for k in range(len(sweep.gradient)):
        sweep.gradient[k, node] = 0.0
    for k in range(len(slopes)):
        weight = adjoint[slopes[k, TARGET], node] - adjoint[slopes[k, SOURCE], node]
        if weight:
            sweep.gradient[slopes[k, COLUMN], node] += weight * product(slopes, k, registers)


@helper
def _pull_back(sweep: Sweep, first: int, begin: int, end: int) -> None:
    """Add the step's J^T adjoint to `later`, at the nodes from `begin` to `end`."""
    for lag in range(0 if end > first else 1, len(sweep.shifts)):
        for stage in range(STAGES):
            node = first + stage
            for j in range(len(sweep.y)):
                total = 0.0
                for i in range(len(sweep.f)):
                    total += sweep.jacobians[stage, lag, i, j] * sweep.adjoint[i, node]
                add_multiple(sweep.later[j, begin:end], total, sweep.shifts[lag, node, begin:end])


@helper
def _backward(sweep: Sweep, first: int) -> None:
    x, n, end = sweep.lu.x, len(sweep.y), first + STAGES
    _factor(sweep, first, True)
    _pull_back(sweep, first, first, end)
    for stage in range(STAGES):
        for i in range(n):
            x[0, stage * n + i], x[1, stage * n + i] = sweep.later[i, first + stage], 0.0
    substitute(sweep.lu)
    for stage in range(STAGES):
        for i in range(n):
            row = sweep.integrals[sweep.groups[i], first + stage]
            add_multiple(sweep.adjoint[i, :end], x[0, stage * n + i], row)
    _pull_back(sweep, first, 0, first)


@kernel
def advance(sweep: Sweep, budget: int) -> bool:
    """Take up to `budget` steps of the task. True when it is over.

    POINTWISE gives the gradient at other inputs, with the state and the adjoint held.
    """
    status, count = sweep.status, len(sweep.registers)
    for _ in range(budget):
        first = status[STEPS_DONE] * STAGES
        if first == count:
            return True
        if status[TASK] == FORWARD and not _forward(sweep, first):
            status[FAILED] = True
            return True
        if status[TASK] == BACKWARD:
            first = count - STAGES - first
            _backward(sweep, first)
        for node in range(first, first if status[TASK] == FORWARD else first + STAGES):
            if status[TASK] == POINTWISE:
                _set_inputs(sweep, node)
            _set_gradient(sweep, node)
        status[STEPS_DONE] += 1
    return False
