"""The stage equations of one adaptive step, and its error."""

import math
from typing import Any, NamedTuple

from tbsim.arrays import Array
from tbsim.solvers.adaptive.linear import factor, substitute
from tbsim.solvers.adaptive.modes import Modes
from tbsim.solvers.adaptive.radau import PROBE, SHIFTS, STAGES, Method
from tbsim.solvers.kernels.common import Operators
from tbsim.solvers.kernels.formulas import TimeProgram, run_steps
from tbsim.solvers.kernels.jit import helper
from tbsim.solvers.kernels.terms import COLUMN, LAG, SOURCE, TARGET, Terms, evaluate, product

_ITERATIONS = 8
# Newton's errors add up over the steps, unlike the dense output's, so they get a small share.
_NEWTON_SHARE = 0.003


class Equations(NamedTuple):
    """What is solved. It is the same for every variant."""

    terms: Terms
    program: TimeProgram
    slopes: Array
    """[entry, 7]: as the terms' products, with the LAG and the COLUMN that each is a slope by."""
    slope_steps: Array
    forcing: Array
    """The registers through which the time enters the terms."""
    switches: Array
    """The registers that are constant until the state makes a term jump."""
    kinked: bool
    """Whether the state can make a term jump or kink."""


class Stages(NamedTuple):
    """The unknowns of a step, and scratch arrays."""

    y: Array
    increments: Array
    offset: Array
    """y - z at the step's start, where z is what the memories follow."""
    moves: Array
    """The increments of z. Without an instant part, they are `increments` itself."""
    registers: Array
    """[row, register]."""
    lagged: Array
    """[row, delay, compartment]: the delayed state, less what it owes to this step."""
    coupling: Array
    """[row, delay, stage]: what it owes, if the delay is shorter than the step."""
    coupled: Array
    """[row, delay]: 1 if it owes them anything, 0 if not, and -1 if the delay is 0."""
    state: Array
    changes: Array
    """[row, unknown]: f. The last column is the outside."""
    defects: Array
    jacobians: Array
    factors: Array
    pivots: Array
    vectors: Array
    atol: Array
    time_rounding: Array
    """One number: the share of a step's change that the rounding of the time leaves open."""
    scale: Array
    """Each unknown's tolerance in this step."""


@helper
def set_row(equations: Equations, method: Method, stages: Stages, row: int) -> None:
    """Bring a row's registers up to date with the increments."""
    terms, registers, increments = equations.terms, stages.registers[row], stages.increments
    n, present = len(terms.people), registers[terms.variables[0] :]
    for i in range(n):
        if row < STAGES:
            present[i] = stages.y[i] + increments[row, i]
        else:
            present[i] = stages.y[i]
            for stage in range(STAGES):
                present[i] += method.values[row, stage] * increments[stage, i]
    for delay in range(len(terms.variables) - 1):
        earlier, coupled = registers[terms.variables[delay + 1] :], stages.coupled[row, delay]
        for i in range(n):
            earlier[i] = present[i] if coupled < 0 else stages.lagged[row, delay, i]
        for stage in range(STAGES if coupled > 0 else 0):
            for i in range(n):
                earlier[i] += stages.coupling[row, delay, stage] * increments[stage, i]
    evaluate(terms, equations.program.tables, registers)


@helper
def _set_change(equations: Equations, method: Method, stages: Stages, row: int) -> None:
    set_row(equations, method, stages, row)
    change, registers, products = (
        stages.changes[row],
        stages.registers[row],
        equations.terms.products,
    )
    change[:] = 0.0
    for k in range(len(products)):
        amount = product(products, k, registers)
        change[products[k, SOURCE]] -= amount
        change[products[k, TARGET]] += amount


@helper
def _set_defect(operators: Operators, modes: Modes, stages: Stages, row: int) -> None:
    """gain f less the memory's derivative."""
    for i in range(len(stages.y)):
        total, weights = modes.history_term[row, i], modes.matrices[operators.groups[i], row]
        for stage in range(STAGES):
            total += weights[stage] * stages.moves[stage, i]
        gain = stages.registers[row, operators.gains[i]]
        stages.defects[row, i] = gain * stages.changes[row, i] - total


@helper
def _set_stages(equations: Equations, operators: Operators, method: Method, stages: Stages) -> None:
    for row in range(STAGES):
        _set_change(equations, method, stages, row)
        for i in range(len(stages.y) if operators.bounded else 0):
            instant = stages.registers[row, operators.instants[i]] * stages.changes[row, i]
            stages.moves[row, i] = stages.increments[row, i] + (stages.offset[i] - instant)


@helper
def _move_start(method: Method, stages: Stages) -> None:
    """y may have jumped at the step's start, so take it from the stages. z has not moved."""
    for i in range(len(stages.y)):
        jump = 0.0
        for stage in range(STAGES):
            jump += method.backwards[stage] * stages.increments[stage, i]
        stages.y[i] += jump
        stages.offset[i] += jump
        for stage in range(STAGES):
            stages.increments[stage, i] -= jump


@helper
def _set_jacobians(equations: Equations, stages: Stages, row: int) -> None:
    """By the state at each lag; the last column is by N."""
    registers, slopes, jacobians = stages.registers[row], equations.slopes, stages.jacobians
    run_steps(equations.slope_steps, equations.program.tables, registers)
    jacobians[:] = 0.0
    for k in range(len(slopes)):
        slope = product(slopes, k, registers)
        if math.isfinite(slope):  # Newton's method can do without the slope of a root at 0.
            jacobians[slopes[k, LAG], slopes[k, SOURCE], slopes[k, COLUMN]] -= slope
            jacobians[slopes[k, LAG], slopes[k, TARGET], slopes[k, COLUMN]] += slope


@helper
def _followed(method: Method, stages: Stages, k: int, lag: int) -> Any:
    """How much the state at a lag follows an eigenvector: all of it as the delay vanishes."""
    if lag == 0 or stages.coupled[0, lag - 1] < 0:
        return 1 + 0j
    share = 0j
    for row in range(STAGES):
        for stage in range(STAGES if stages.coupled[row, lag - 1] else 0):
            part = method.into[k, row] * method.back[stage, k] * (0.5 if k else 1.0)
            share += part * stages.coupling[row, lag - 1, stage]
    return share


@helper
def _factor_all(
    people: Array, operators: Operators, method: Method, modes: Modes, stages: Stages
) -> None:
    size, n = len(stages.y), len(people)
    for k in range(SHIFTS):
        matrix = stages.factors[k]
        matrix[:] = 0.0
        for lag in range(len(stages.jacobians)):
            share, jacobian = _followed(method, stages, k, lag), stages.jacobians[lag]
            for i in range(size if share != 0 else 0):
                registers, symbol = (
                    stages.registers[SHIFTS - 1],
                    modes.symbols[operators.groups[i], k],
                )
                weight = share * (
                    registers[operators.gains[i]] + registers[operators.instants[i]] * symbol
                )
                for j in range(n):
                    matrix[i, j] -= weight * (jacobian[i, j] + jacobian[i, n] * people[j])
        for i in range(size):
            matrix[i, i] += modes.symbols[operators.groups[i], k]
            stages.state[i] = 1.0 / stages.scale[i]
        factor(matrix, stages.pivots[k], stages.state)


@helper
def _set_scale(stages: Stages, rtol: float, i: int) -> None:
    change = stages.increments[STAGES - 1, i]
    size = max(abs(stages.y[i]), abs(stages.y[i] + change))
    stages.scale[i] = stages.atol[i] + rtol * size + stages.time_rounding[0] * abs(change)


@helper
def _correct(method: Method, stages: Stages, rtol: float) -> float:
    """One Newton correction from the stages' defects; returns its size in tolerances."""
    n, vectors = len(stages.y), stages.vectors
    for k in range(SHIFTS):
        for i in range(n):
            total = 0j
            for row in range(STAGES):
                total += method.into[k, row] * stages.defects[row, i]
            vectors[k, i] = total
        substitute(stages.factors[k], stages.pivots[k], vectors[k])
    size = 0.0
    for i in range(n):
        largest = 0.0
        for stage in range(STAGES):
            change = 0.0
            for k in range(SHIFTS):
                change += (method.back[stage, k] * vectors[k, i]).real
            stages.increments[stage, i] += change
            largest += abs(change)
        _set_scale(stages, rtol, i)
        size += largest / STAGES / stages.scale[i]
    return size


@helper
def solve_stages(
    equations: Equations,
    operators: Operators,
    method: Method,
    modes: Modes,
    stages: Stages,
    rtol: float,
    jumps: bool,
) -> bool:
    """Solve from the guess in `increments`. False if Newton's method does not converge."""
    for i in range(len(stages.y)):
        _set_scale(stages, rtol, i)
    enough, previous = max(_NEWTON_SHARE, 1e-14 / rtol), 0.0
    # A shorter step does not shorten a jump, so that gets the full method, and more patience.
    for iteration in range(4 * _ITERATIONS if jumps else _ITERATIONS):
        _set_stages(equations, operators, method, stages)
        for row in range(STAGES):
            _set_defect(operators, modes, stages, row)
        if iteration == 0 or jumps:
            _set_jacobians(equations, stages, SHIFTS - 1)
            _factor_all(equations.terms.people, operators, method, modes, stages)
        size = _correct(method, stages, rtol)
        if size <= enough:
            if jumps:
                _move_start(method, stages)
            return True
        if iteration > 0 and not jumps:
            rate = size / previous
            if not rate < 0.9:
                return False
            if size * rate / (1 - rate) <= enough:
                return True
        previous = size
    return False


@helper
def estimate_error(
    equations: Equations,
    operators: Operators,
    method: Method,
    modes: Modes,
    stages: Stages,
    rows: int,
) -> float:
    """The error of a solved step in tolerances, from the probes among its rows."""
    estimate, error = stages.vectors[0], 0.0
    if operators.bounded:
        _set_stages(equations, operators, method, stages)
    for probe in range(PROBE, rows):
        _set_change(equations, method, stages, probe)
        _set_defect(operators, modes, stages, probe)
        for i in range(len(estimate)):
            estimate[i] = stages.defects[probe, i]
            if operators.bounded:  # Between the stages, y - instant f can also miss z.
                instant = stages.registers[probe, operators.instants[i]] * stages.changes[probe, i]
                miss = stages.offset[i] - instant
                for stage in range(STAGES):
                    apart = stages.increments[stage, i] - stages.moves[stage, i]
                    miss += method.values[probe, stage] * apart
                estimate[i] -= modes.symbols[operators.groups[i], 0] * miss
        substitute(stages.factors[0], stages.pivots[0], estimate)
        for i in range(len(estimate)):
            if not math.isfinite(estimate[i].real):
                return math.inf
            error = max(error, abs(estimate[i].real) / stages.scale[i])
    return error
