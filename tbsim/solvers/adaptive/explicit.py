"""The explicit method of Dormand and Prince, for ordinary derivatives without a delay.

It reports nothing but success. A run that is stiff, goes negative or fails is left to the implicit
method, which starts it again.
"""

from tbsim.arrays import Array
from tbsim.solvers.adaptive.runs import (
    ACTIVE,
    CEILING,
    FLOOR,
    LAST_ERROR,
    LAST_H,
    MINIMUM,
    MOST_STEPS,
    OFFSET,
    STEPS,
    STOP,
    H,
    Runs,
    begin_step,
    move_on,
    move_time,
    reject,
)
from tbsim.solvers.kernels.jit import helper, inlined, kernel
from tbsim.solvers.kernels.lanes import Lanes, Mask, anywhere, maximum, minimum, sqrt, where
from tbsim.solvers.kernels.packing import Packed
from tbsim.solvers.kernels.terms import evaluate, set_change, set_flows

STAGES, DEGREE = 7, 4
# The steps' errors add up over a run, so each gets only a share of the tolerance.
_SHARE = 0.5
_SAFETY = 0.9
_PATIENCE = 100
"""After so many steps, a run whose step is far too short for its budget is given up as stiff."""


class Explicit(Packed):
    """The runs, the tableau, and the slopes of their present steps."""

    runs: Runs
    nodes: Array
    weights: Array
    """[stage, stage]. The last stage is at the new state, and is the next step's first."""
    errors: Array
    powers: Array
    """[power - 1, stage]: the dense output."""
    slopes: Array
    """[stage, unknown or total], with one more column for the outside."""
    ahead: Array


@inlined
def _combine(weights: Array, slopes: Array, i: int, count: int) -> Lanes:
    total = 0.0
    for stage in range(STAGES):  # A loop of known length is unrolled.
        if stage < count:
            total += weights[stage] * slopes[stage, i]
    return total


@helper
def _set_stage(method: Explicit, stage: int, into: int) -> None:
    runs, terms, slopes, registers = (
        method.runs,
        method.runs.terms,
        method.slopes,
        method.runs.registers[0],
    )
    size, h = len(runs.y), runs.clock[H]
    for i in range(size):
        method.ahead[i] = runs.y[i] + h * _combine(method.weights[stage], slopes, i, stage)
    state = registers[terms.variables[0] :]
    for i in range(len(terms.people)):
        state[i] = method.ahead[i]
    if terms.varying:
        move_time(runs, registers, method.nodes[stage], True)
    evaluate(terms, registers)
    set_change(terms, registers, slopes[into])
    if len(terms.cumulative):
        set_flows(terms, registers, slopes[into, size:])
    else:
        slopes[into, size] = 0.0


@helper
def _error(method: Explicit) -> Lanes:
    runs, error = method.runs, 0.0 * method.runs.clock[ACTIVE]
    for i in range(len(runs.y)):
        total = _combine(method.errors, method.slopes, i, STAGES)
        scale = runs.atol[i] + runs.queue.rtol * maximum(abs(runs.y[i]), abs(method.ahead[i]))
        size = abs(total) / scale
        error = maximum(where(size < 1e300, size, 1e300), error)
    return error * runs.clock[H] / _SHARE


@helper
def _accept(method: Explicit, accepted: Mask) -> Mask:
    """Make the steps' polynomials and move the state on. Returns the lanes that stay in range."""
    runs, clock, slopes, people = (
        method.runs,
        method.runs.clock,
        method.slopes,
        method.runs.terms.people,
    )
    size, sound, lowest = len(runs.y), accepted, clock[MINIMUM]
    for i in range(size + len(runs.totals) * (len(runs.terms.cumulative) > 0)):
        runs.polynomial[0, i] = end = runs.y[i] if i < size else runs.totals[i - size]
        for power in range(DEGREE):
            total = _combine(method.powers[power], slopes, i, STAGES)
            runs.polynomial[power + 1, i] = total * clock[H]
            end += total * clock[H]
        slopes[0, i] = where(accepted, slopes[STAGES - 1, i], slopes[0, i])
        if i >= size:
            runs.totals[i - size] = where(accepted, end, runs.totals[i - size])
            continue
        runs.y[i] = where(accepted, method.ahead[i], runs.y[i])
        sound &= abs(runs.y[i]) <= clock[CEILING]
        if i < len(people) and people[i]:
            lowest = minimum(runs.y[i], lowest)
    clock[MINIMUM] = lowest
    return sound & (lowest >= clock[FLOOR])


@kernel
def advance(method: Explicit, budget: int) -> bool:
    """Try up to `budget` steps. True when no run is left."""
    runs, clock, slopes = method.runs, method.runs.clock, method.slopes
    for _ in range(budget):
        if not begin_step(runs):
            return True
        first = (clock[OFFSET] == 0) & (clock[ACTIVE] > 0)
        for stage in range(0 if anywhere(first) else 1, STAGES):
            _set_stage(method, stage, max(stage, 1))
            for i in range(slopes.shape[1] if stage == 0 else 0):
                slopes[0, i] = where(first, slopes[1, i], slopes[0, i])
        error, active = _error(method), clock[ACTIVE] > 0
        accepted = active & (error <= 1)
        sound = _accept(method, accepted)
        # Gustafsson's PI control, with the exponents 3/16 and 1/32 that square roots can give.
        eighth = sqrt(sqrt(sqrt(maximum(error, 1e-4))))
        sixteenth = sqrt(eighth)
        factor = _SAFETY / (eighth * sixteenth)
        growth = factor * where(clock[LAST_H] > 0, clock[LAST_ERROR], 1.0)
        clock[LAST_ERROR] = where(accepted, sqrt(sixteenth), clock[LAST_ERROR])
        reject(runs, active & ~accepted, factor)
        move_on(runs, sound, growth)
        left = runs.queue.times[-1] - clock[STOP] - clock[OFFSET]
        stiff = (clock[STEPS] > _PATIENCE) & (left > 10 * clock[MOST_STEPS] * clock[H])
        clock[MOST_STEPS] = where(stiff | (accepted & ~sound), 0.0, clock[MOST_STEPS])
    return False
