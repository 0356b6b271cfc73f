"""The stage equations of one adaptive step, and its error."""

import math
from typing import Any, NamedTuple

from tbsim.arrays import Array
from tbsim.solvers.adaptive.modes import Modes
from tbsim.solvers.adaptive.radau import SHIFTS, STAGES, Method
from tbsim.solvers.kernels.common import (
    CONTACT,
    DELAYED,
    DRIVER,
    SOURCE,
    TARGET,
    complete,
    set_shares,
)
from tbsim.solvers.kernels.jit import helper

_ITERATIONS = 8
# Newton's errors add up over the steps, unlike the dense output's, so they get a small share.
_NEWTON_SHARE = 0.003


class Stages(NamedTuple):
    """The unknowns of a step, and scratch arrays."""

    y: Array
    increments: Array
    rates: Array
    """[row, term]."""
    lagged: Array
    """[row, compartment]: the delayed state, less what it owes to this step's increments."""
    coupling: Array
    """[row, stage]: what it owes to them, when the delay is shorter than the step."""
    coupled: Array
    states: Array
    """The present and the delayed state of one row, each with N and 1."""
    shares: Array
    amounts: Array
    defects: Array
    jacobians: Array
    factors: Array
    pivots: Array
    vectors: Array
    atol: Array
    time_rounding: Array
    """One number: the share of a step's change that the rounding of the time leaves open."""
    scale: Array
    """Each compartment's tolerance in this step."""


@helper
def set_amounts(terms: Array, method: Method, stages: Stages, row: int, delayed: bool) -> None:
    """The amount of each term at one row."""
    n, states = len(stages.y), stages.states
    for i in range(n):
        if row < STAGES:
            states[0, i] = stages.y[i] + stages.increments[row, i]
        else:
            states[0, i] = stages.y[i]
            for stage in range(STAGES):
                states[0, i] += method.values[row, stage] * stages.increments[stage, i]
        states[1, i] = stages.lagged[row, i] if delayed else states[0, i]
    if stages.coupled[row]:
        for stage in range(STAGES):
            for i in range(n):
                states[1, i] += stages.coupling[row, stage] * stages.increments[stage, i]
    complete(states[0], n)
    complete(states[1], n)
    set_shares(states[0], n, stages.shares)
    rates, shares, amounts = stages.rates[row], stages.shares, stages.amounts
    for f in range(len(terms)):
        driver = states[terms[f, DELAYED], terms[f, DRIVER]]
        amounts[f] = rates[f] * shares[terms[f, CONTACT]] * driver


@helper
def _set_defect(terms: Array, modes: Modes, stages: Stages, row: int) -> None:
    """f less the derivative at the row whose amounts are set."""
    defect = stages.defects[row]
    for i in range(len(stages.y)):
        total = modes.history_term[row, i]
        for stage in range(STAGES):
            total += modes.operator[row, stage] * stages.increments[stage, i]
        defect[i] = -total
    for f in range(len(terms)):
        defect[terms[f, SOURCE]] -= stages.amounts[f]
        defect[terms[f, TARGET]] += stages.amounts[f]


@helper
def _set_jacobians(terms: Array, stages: Stages, row: int) -> None:
    """By the present and the delayed state; column n is by N, which every compartment moves."""
    n, jacobians, states = len(stages.y), stages.jacobians, stages.states
    inverse = 1.0 / states[0, n] if abs(states[0, n]) > 1e-300 else 0.0
    jacobians[:] = 0.0
    for f in range(len(terms)):
        source, target, contact = terms[f, SOURCE], terms[f, TARGET], terms[f, CONTACT]
        late, driver = terms[f, DELAYED], terms[f, DRIVER]
        slope = stages.rates[row, f] * stages.shares[contact]
        jacobians[late, source, driver] -= slope
        jacobians[late, target, driver] += slope
        if contact < n:
            slope = stages.rates[row, f] * states[late, driver] * inverse
            jacobians[0, source, contact] -= slope
            jacobians[0, target, contact] += slope
            jacobians[0, source, n] += stages.amounts[f] * inverse
            jacobians[0, target, n] -= stages.amounts[f] * inverse


@helper
def _factor(matrix: Array, pivots: Array, weights: Array) -> None:
    """LU with partial pivoting; the diagonal holds the pivots' inverses.

    Rows compete in units of their tolerances, or the rounding of a large compartment would swamp
    a strain that has all but died out.
    """
    n = len(matrix)
    for k in range(n):
        best, most = k, -1.0
        for i in range(k, n):
            size = (abs(matrix[i, k].real) + abs(matrix[i, k].imag)) * weights[i]
            if size > most:
                best, most = i, size
        pivots[k] = best
        if best != k:
            weights[best] = weights[k]
            for j in range(n):
                matrix[k, j], matrix[best, j] = matrix[best, j], matrix[k, j]
        size = abs(matrix[k, k].real) + abs(matrix[k, k].imag)
        a, b = matrix[k, k].real / size, matrix[k, k].imag / size
        norm = 1.0 / ((a * a + b * b) * size)
        inverse = matrix[k, k] = complex(a * norm, -b * norm)
        for i in range(k + 1, n):
            factor = matrix[i, k] = matrix[i, k] * inverse
            for j in range(k + 1, n):
                matrix[i, j] -= factor * matrix[k, j]


@helper
def _substitute(matrix: Array, pivots: Array, x: Array) -> None:
    n = len(matrix)
    for i in range(n):
        total, x[pivots[i]] = x[pivots[i]], x[i]
        for j in range(i):
            total -= matrix[i, j] * x[j]
        x[i] = total
    for i in range(n - 1, -1, -1):
        total = x[i]
        for j in range(n - 1, i, -1):
            total -= matrix[i, j] * x[j]
        x[i] = total * matrix[i, i]


@helper
def _factor_all(method: Method, modes: Modes, stages: Stages, delayed: bool) -> None:
    n, jacobians = len(stages.y), stages.jacobians
    for k in range(SHIFTS):
        # How much the delayed state follows this eigenvector: all of it as the delay vanishes.
        share: Any = 0j if delayed else 1 + 0j
        for row in range(STAGES):
            if stages.coupled[row]:
                for stage in range(STAGES):
                    part = method.into[k, row] * method.back[stage, k] * (0.5 if k else 1.0)
                    share += part * stages.coupling[row, stage]
        for i in range(n):
            for j in range(n):
                present = jacobians[0, i, j] + jacobians[0, i, n]
                stages.factors[k, i, j] = -present - share * (
                    jacobians[1, i, j] + jacobians[1, i, n]
                )
            stages.factors[k, i, i] += modes.symbols[k]
            stages.shares[i] = 1.0 / stages.scale[i]  # Free until the next row is set.
        _factor(stages.factors[k], stages.pivots[k], stages.shares)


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
        _substitute(stages.factors[k], stages.pivots[k], vectors[k])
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
    terms: Array, method: Method, modes: Modes, stages: Stages, delayed: bool, rtol: float
) -> float:
    """Solve from the guess in `increments`. The error in tolerances, or infinity on failure."""
    for i in range(len(stages.y)):
        _set_scale(stages, rtol, i)
    enough = max(_NEWTON_SHARE, 1e-14 / rtol)
    previous = 0.0
    for iteration in range(_ITERATIONS + 1):
        if iteration == _ITERATIONS:
            return math.inf
        for row in range(STAGES):
            set_amounts(terms, method, stages, row, delayed)
            _set_defect(terms, modes, stages, row)
            if iteration == 0 and row == SHIFTS - 1:
                _set_jacobians(terms, stages, row)
                _factor_all(method, modes, stages, delayed)
        size = _correct(method, stages, rtol)
        if size <= enough:
            break
        if iteration > 0:
            rate = size / previous
            if not rate < 0.9:
                return math.inf
            if size * rate / (1 - rate) <= enough:
                break
        previous = size

    probe = len(stages.defects) - 1
    set_amounts(terms, method, stages, probe, delayed)
    _set_defect(terms, modes, stages, probe)
    estimate, error = stages.vectors[0], 0.0
    for i in range(len(estimate)):
        estimate[i] = stages.defects[probe, i]
    _substitute(stages.factors[0], stages.pivots[0], estimate)
    for i in range(len(estimate)):
        if not math.isfinite(estimate[i].real):
            return math.inf
        error = max(error, abs(estimate[i].real) / stages.scale[i])
    return error
