"""Newton's method for the stages of one implicit step, and the step's error."""

import math
from typing import Any

from tbsim.solvers.adaptive.linear import Factors, factor, substitute
from tbsim.solvers.adaptive.radau import EARLY_PROBE, MIDDLE, PROBE, SHIFTS, STAGES
from tbsim.solvers.adaptive.runs import ACTIVE
from tbsim.solvers.adaptive.stages import Stages, registers_of, set_defect, set_row_change
from tbsim.solvers.kernels.common import clear
from tbsim.solvers.kernels.formulas import run_steps
from tbsim.solvers.kernels.jit import helper
from tbsim.solvers.kernels.lanes import Lanes, Mask, anywhere, get, lanes_to_visit, maximum, where
from tbsim.solvers.kernels.terms import COLUMN, LAG, SOURCE, TARGET, product

_ITERATIONS = 8
# Newton's errors add up over the steps, unlike the dense output's, so they get a small share.
_NEWTON_SHARE = 0.003


@helper
def _system(stages: Stages, k: int) -> Factors:
    return stages.first if k == 0 else stages.second if k == 1 else stages.third


@helper
def _set_jacobians(stages: Stages, row: int, wanted: Mask) -> None:
    """From a row that is up to date. The lanes that are not wanted keep theirs."""
    registers, slopes = registers_of(stages.runs, row), stages.derivatives.slopes
    jacobians, people = stages.jacobians, stages.runs.terms.people
    run_steps(stages.derivatives.steps, stages.runs.terms.tables, registers)
    for lag in range(len(jacobians)):
        for i in range(jacobians.shape[1]):
            clear(jacobians[lag, i])
    for k in range(len(slopes)):
        slope = product(slopes, k, registers)
        # Newton's method can do without the slope of a root at 0.
        slope = where(wanted, where(abs(slope) < math.inf, slope, 0.0), stages.slopes[k])
        lag, column, stages.slopes[k] = slopes[k, LAG], slopes[k, COLUMN], slope
        jacobians[lag, slopes[k, SOURCE], column] -= slope
        jacobians[lag, slopes[k, TARGET], column] += slope
    for i in range(len(stages.scale)):
        stages.units[i] = where(wanted, 1.0 / stages.scale[i], stages.units[i])
        for lag in range(len(jacobians)):
            by_total = jacobians[lag, i, len(people)]
            for j in range(len(people)):
                jacobians[lag, i, j] += people[j] * by_total


@helper
def _factor(stages: Stages, lu: Factors, k: int) -> None:
    """Factor symbol - (gain + instant symbol) J for a shift, or I - instant J for k = -1."""
    modes, operators, method = stages.modes, stages.modes.operators, stages.modes.method
    registers, n = registers_of(stages.runs, MIDDLE), len(stages.runs.terms.people)
    zero = 0.0 * stages.runs.clock[ACTIVE]
    for lag in range(len(stages.jacobians) if k >= 0 else 1):
        if lag and not stages.coupled[lag - 1]:
            continue
        # How much the state at the lag follows an eigenvector: all of it as the delay vanishes.
        c, d = zero + (lag == 0), zero
        for row in range(STAGES if lag else 0):
            for stage in range(STAGES):
                c += method.followed[k, 0, row, stage] * stages.coupling[row, lag - 1, stage]
                d += method.followed[k, 1, row, stage] * stages.coupling[row, lag - 1, stage]
        for i in range(len(lu.real)):
            a, b = (
                modes.symbols[operators.groups[i], k, 0],
                modes.symbols[operators.groups[i], k, 1],
            )
            gain, instant = registers[operators.gains[i]], registers[operators.instants[i]]
            if k < 0:
                a, b, gain = zero + 1.0, zero, zero
            real, imaginary = lu.real[i], lu.imaginary[i]
            if lag == 0:
                clear(real)
                clear(imaginary)
                real[i], imaginary[i], lu.weights[i] = a, b, stages.units[i] * (k >= 0)
            a, b = gain + instant * a, instant * b
            a, b = a * c - b * d, a * d + b * c
            for j in range(n):
                real[j] -= a * stages.jacobians[lag, i, j]
                imaginary[j] -= b * stages.jacobians[lag, i, j]
    factor(lu)


@helper
def _factor_all(stages: Stages, wanted: Mask) -> None:
    """For a bounded kernel, first mark the runs that may be at or past its singularity."""
    runs = stages.runs
    for k in range(-1 if stages.modes.operators.bounded else 0, SHIFTS):
        _factor(stages, _system(stages, max(k, 0)), k)
        for i in range(len(runs.y) if k < 0 else 0):
            suspect = wanted & ~(stages.first.real[i, i] > 0)
            for lane in range(lanes_to_visit(suspect)):
                report: Any = runs.queue.reports[runs.numbers[lane]]
                report.suspect |= get(suspect, lane)


@helper
def _set_scale(stages: Stages, i: int) -> None:
    runs, change = stages.runs, stages.increments[STAGES - 1, i]
    size = maximum(abs(runs.y[i] + change), abs(runs.y[i]))
    stages.scale[i] = runs.atol[i] + runs.queue.rtol * size + stages.time_rounding[0] * abs(change)


@helper
def _correct(stages: Stages, going: Mask) -> Lanes:
    """One Newton correction from the stages' defects; returns its size in tolerances."""
    method, n = stages.modes.method, len(stages.scale)
    for k in range(SHIFTS):
        lu = _system(stages, k)
        for i in range(n):
            a = b = 0.0
            for row in range(STAGES):
                a += method.into[k, 0, row] * stages.defects[row, i]
                b += method.into[k, 1, row] * stages.defects[row, i]
            lu.x[0, i], lu.x[1, i] = a, b
        substitute(lu)
    size, back, second, third = 0.0, method.back, stages.second.x, stages.third.x
    for i in range(n):
        largest = 0.0
        for stage in range(STAGES):
            change = back[stage, 0, 0] * stages.first.x[0, i]
            change += back[stage, 1, 0] * second[0, i] - back[stage, 1, 1] * second[1, i]
            change += back[stage, 2, 0] * third[0, i] - back[stage, 2, 1] * third[1, i]
            stages.increments[stage, i] += where(going, change, 0.0)
            largest += abs(change)
        _set_scale(stages, i)
        size += largest / stages.scale[i]
    return size / STAGES


@helper
def _move_start(stages: Stages, jumped: Mask) -> None:
    """y may have jumped at the step's start, so take it from the stages. z has not moved."""
    runs = stages.runs
    for i in range(len(runs.y)):
        jump = 0.0
        for stage in range(STAGES):
            jump += stages.modes.method.backwards[stage] * stages.increments[stage, i]
        jump = where(jumped, jump, 0.0)
        runs.y[i] += jump
        runs.offset[i] += jump
        for stage in range(STAGES):
            stages.increments[stage, i] -= jump


@helper
def solve_stages(stages: Stages, jumps: Mask) -> Mask:
    """Solve from the guess in `increments`. Returns the lanes in which that converges.

    A shorter step does not shorten a jump, so the lanes that may have one get a new Jacobian at
    every iteration, and more iterations.
    """
    for i in range(len(stages.scale)):
        _set_scale(stages, i)
    going, enough = (
        stages.runs.clock[ACTIVE] > 0,
        max(_NEWTON_SHARE, 1e-14 / stages.runs.queue.rtol),
    )
    solved, previous = going & ~going, stages.time_rounding[0]
    for iteration in range(4 * _ITERATIONS):
        renewed = going & jumps if iteration else going
        for row in range(STAGES):
            set_row_change(stages, row)
            if row == MIDDLE and anywhere(renewed):
                _set_jacobians(stages, row, renewed)
                _factor_all(stages, renewed)
        for row in range(STAGES):
            set_defect(stages, row)
        size = _correct(stages, going)
        done = size <= enough
        if iteration:
            rate = size / previous
            done |= ~jumps & (rate < 0.9) & (size * rate <= enough * (1 - rate))
            going &= done | jumps | (rate < (0.9 if iteration + 1 < _ITERATIONS else 0.0))
        solved |= going & done
        going, previous = going & ~done & (size < math.inf), size
        if not anywhere(going):
            break
    if anywhere(solved & jumps):
        _move_start(stages, solved & jumps)
    return solved


@helper
def estimate_error(stages: Stages, rows: int, early: Mask) -> Lanes:
    """The error of a solved step in tolerances. Only the `early` lanes heed the early probe."""
    runs, modes, operators = stages.runs, stages.modes, stages.modes.operators
    estimate, error = stages.first.x[0], 0.0 * runs.clock[ACTIVE]
    for row in range(0 if operators.bounded else PROBE, rows):
        set_row_change(stages, row)
        if row < PROBE:
            continue
        set_defect(stages, row)
        for i in range(len(estimate)):
            estimate[i], stages.first.x[1, i] = stages.defects[row, i], 0.0
            if operators.bounded:  # Between the stages, y - instant f can also miss z.
                instant = registers_of(runs, row)[operators.instants[i]]
                miss = runs.offset[i] - instant * stages.changes[row, i]
                for stage in range(STAGES):
                    apart = stages.increments[stage, i] - stages.moves[stage, i]
                    miss += modes.method.values[row, stage] * apart
                estimate[i] -= modes.symbols[operators.groups[i], 0, 0] * miss
        substitute(stages.first)
        for i in range(len(estimate)):
            size = abs(estimate[i]) / stages.scale[i]
            size = maximum(where(size < math.inf, size, math.inf), error)
            error = where(early, size, error) if row == EARLY_PROBE else size
    return error
