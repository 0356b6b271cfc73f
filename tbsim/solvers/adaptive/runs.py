"""The runs in the lanes, each with its own step: how they begin, move on and end.

A lane whose run has ended takes the next from the queue, so a slow run delays no other.
"""

import math
from typing import Any

from tbsim.arrays import Array
from tbsim.solvers.adaptive.past import SAME_TIME, Past, look_back
from tbsim.solvers.kernels.common import load
from tbsim.solvers.kernels.jit import helper
from tbsim.solvers.kernels.lanes import (
    Lanes,
    Mask,
    anywhere,
    get,
    in_lane,
    lanes_to_visit,
    maximum,
    minimum,
    put,
    where,
)
from tbsim.solvers.kernels.packing import Packed
from tbsim.solvers.kernels.terms import Terms, blame_range, set_time
from tbsim.solvers.rows import DONE, RUNNING, STEP_TOO_SMALL, TOO_MANY_STEPS

# The entries of a run's clock. The step starts at STOP + OFFSET, and ends at NEXT_STOP if LANDS.
# WANTED is the size H before it was cut to fit. LAST_H is 0 if the last step says nothing of this.
ACTIVE, STOP, NEXT_STOP, OFFSET, H, WANTED, LANDS, LAST_H, LAST_ERROR = range(9)
FAILURES, STEPS, REJECTED, MOST_STEPS, NEXT_ROW, MINIMUM, FLOOR, CEILING = range(9, 17)
LOWEST_ROW, CLOCK_ENTRIES = 17, 18
MOST_GROWTH, MOST_SHRINKING = 5.0, 0.1


class Queue(Packed):
    """The runs to solve. Most arrays have a row for each run of the whole batch."""

    order: Array
    taken: Array
    """One number: how many of `order` have been given a lane."""
    registers: Array
    y: Array
    """The start, and once a run has ended, its last state."""
    base: Array
    atols: Array
    """[run, strict or lenient, unknown]."""
    delays: Array
    stops: Array
    """The lists of stops, one after the other. Each ends with the last of `times`."""
    first_stops: Array
    most_steps: Array
    rtol: float
    origin: float
    """What a formula may add to the time, as `year` does."""
    first_step: float
    times: Array
    values: Array
    reports: Array


class Runs(Packed):
    """The state of the run in each lane."""

    terms: Terms
    queue: Queue
    past: Past
    numbers: Array
    stops: Array
    """Each run's position in the queue's stops."""
    clock: Array
    registers: Array
    """[row, register]: a row for each time within a step, or one if nothing changes with time."""
    y: Array
    offset: Array
    """y - z at the step's start, where z is what the memories follow."""
    totals: Array
    atols: Array
    atol: Array
    delays: Array
    polynomial: Array
    """[power, unknown or total]: the dense output of the last accepted step."""
    row: Array


@helper
def _begin(runs: Runs, lane: int) -> None:
    queue, clock = runs.queue, in_lane(runs.clock, lane)
    run = runs.numbers[lane] = queue.order[queue.taken[0]]
    report: Any = queue.reports[run]
    queue.taken[0] += 1
    for row in range(len(runs.registers)):
        load(runs.registers[row], lane, queue.registers[run])
    for row in range(len(runs.atols)):
        load(runs.atols[row], lane, queue.atols[run, row])
    load(runs.y, lane, queue.y[run])
    load(runs.delays, lane, queue.delays[run])
    for i in range(len(runs.y)):
        in_lane(runs.offset, lane)[i] = queue.y[run, i] - queue.base[run, i]
    for k in range(len(runs.totals)):
        in_lane(runs.totals, lane)[k] = 0.0
    for entry in range(len(clock)):
        clock[entry] = 0.0
    runs.stops[lane], runs.past.stored[lane] = queue.first_stops[run], 0
    clock[ACTIVE], clock[NEXT_STOP] = 1.0, queue.stops[runs.stops[lane] + 1]
    clock[H], clock[MOST_STEPS], clock[NEXT_ROW] = (
        queue.first_step,
        queue.most_steps[run],
        queue.times[0],
    )
    clock[MINIMUM], clock[FLOOR], clock[CEILING] = report.minimum, report.floor, report.ceiling


@helper
def retire(runs: Runs, lane: int, outcome: int) -> None:
    """End a lane's run, with this outcome unless its report already has one."""
    clock, run = in_lane(runs.clock, lane), runs.numbers[lane]
    report: Any = runs.queue.reports[run]
    if report.outcome == RUNNING:
        report.outcome, report.time = outcome, clock[STOP] + clock[OFFSET]
    report.steps, report.rejected = int(clock[STEPS]), int(clock[REJECTED])
    report.minimum, clock[ACTIVE] = clock[MINIMUM], 0.0
    report.suspect |= clock[LOWEST_ROW] < report.floor
    for i in range(len(runs.y)):
        runs.queue.y[run, i] = get(runs.y[i], lane)


@helper
def begin_step(runs: Runs) -> bool:
    """Fill the free lanes, and fit each step to its next stop. False if no run is left."""
    clock, queue = runs.clock, runs.queue
    spent = (clock[ACTIVE] > 0) & (clock[STEPS] + clock[REJECTED] >= clock[MOST_STEPS])
    for lane in range(lanes_to_visit(spent | (clock[ACTIVE] == 0))):
        if get(spent, lane):
            retire(runs, lane, TOO_MANY_STEPS)
        if not get(clock[ACTIVE], lane) and queue.taken[0] < len(queue.order):
            _begin(runs, lane)
    left = clock[NEXT_STOP] - clock[STOP] - clock[OFFSET]
    lands = clock[H] * 1.05 >= left
    clock[WANTED], clock[LANDS] = clock[H], where(lands, 1.0, 0.0)
    clock[H] = where(lands, left, minimum(clock[H], 0.5 * left))
    # What starts from nothing has the same relative error in a first step of any length.
    lenient = (clock[OFFSET] + clock[H] < 1e-5 * (1 + clock[STOP])) | (clock[FAILURES] > 8)
    for i in range(len(runs.y)):
        runs.atol[i] = where(lenient, runs.atols[1, i], runs.atols[0, i])
    return bool(anywhere(clock[ACTIVE] > 0))


@helper
def move_time(runs: Runs, registers: Array, share: float, watched: bool) -> None:
    """Bring registers to a share of the step. If `watched`, a value out of range ends a run."""
    clock = runs.clock
    t = clock[STOP] + (clock[OFFSET] + share * clock[H])
    # Strictly between the stops, so that a jump is seen from the side that the step is on.
    t = minimum(maximum(t, clock[STOP] * (1 + SAME_TIME)), clock[NEXT_STOP] * (1 - SAME_TIME))
    outside = set_time(runs.terms, registers, t) & (clock[ACTIVE] > 0)
    for lane in range(lanes_to_visit(outside) if watched else 0):
        if get(outside, lane):
            blame_range(runs.terms, registers, lane, runs.queue.reports[runs.numbers[lane]])
            retire(runs, lane, RUNNING)


@helper
def reject(runs: Runs, rejected: Mask, factor: Lanes) -> Mask:
    """Shorten the steps that failed. Returns the lanes whose step has fallen to rounding level."""
    clock = runs.clock
    clock[REJECTED] += where(rejected, 1.0, 0.0)
    clock[FAILURES] += where(rejected, 1.0, 0.0)
    # At a singularity the error hardly falls with h, so repeated failures cut deep.
    factor = where(clock[FAILURES] < 3, maximum(factor, MOST_SHRINKING), MOST_SHRINKING)
    clock[H] *= where(rejected, factor, 1.0)
    stalled = rejected & (clock[H] < maximum(1e-15 * clock[OFFSET], 1e-250))
    for lane in range(lanes_to_visit(stalled)):
        if get(stalled, lane):
            retire(runs, lane, STEP_TOO_SMALL)
    return stalled


@helper
def polynomial_at(polynomial: Array, column: int, share: Lanes) -> Lanes:
    """One column of a step's polynomial, at a share of the step."""
    total = polynomial[-1, column]
    for power in range(len(polynomial) - 2, -1, -1):
        total = total * share + polynomial[power, column]
    return total


@helper
def _write_lagged(runs: Runs, lane: int, row: Array) -> None:
    clock, n = in_lane(runs.clock, lane), len(runs.terms.people)
    offset = clock[NEXT_ROW] - clock[STOP]
    for index in range(len(runs.delays)):
        first, delay = len(runs.row) + runs.terms.delays[index] * n, get(runs.delays[index], lane)
        if not look_back(runs.past, lane, delay, clock[STOP], offset, row[first : first + n]):
            for i in range(n):
                row[first + i] = row[i]


@helper
def _write_row(runs: Runs, due: Mask) -> None:
    queue, clock, people = runs.queue, runs.clock, runs.terms.people
    share = minimum((clock[NEXT_ROW] - clock[STOP] - clock[OFFSET]) / clock[H], 1.0)
    lowest = clock[LOWEST_ROW]
    for i in range(len(runs.row)):
        runs.row[i] = value = polynomial_at(runs.polynomial, i, share)
        if i < len(people) and people[i]:
            lowest = minimum(value, lowest)
    clock[LOWEST_ROW] = where(due, lowest, clock[LOWEST_ROW])
    for lane in range(lanes_to_visit(due)):
        if get(due, lane):
            report: Any = queue.reports[runs.numbers[lane]]
            row, values = queue.values[runs.numbers[lane], report.rows], in_lane(runs.row, lane)
            for i in range(len(values)):
                row[i] = values[i]
            if len(runs.delays):
                _write_lagged(runs, lane, row)
            report.rows += 1
            time = queue.times[report.rows] if report.rows < len(queue.times) else math.inf
            clock[NEXT_ROW] = put(clock[NEXT_ROW], lane, time)


@helper
def move_on(runs: Runs, accepted: Mask, growth: Lanes) -> None:
    """Write the rows within the accepted steps, and set the clocks to their ends."""
    clock, queue = runs.clock, runs.queue
    # A row meant to be at a jump must not fall, by rounding, into the steep layer after it.
    reach = clock[OFFSET] + clock[H] + 1e-12 * clock[NEXT_STOP] * clock[LANDS]
    due = accepted & (clock[NEXT_ROW] - clock[STOP] <= reach)
    while anywhere(due):
        _write_row(runs, due)
        due &= clock[NEXT_ROW] - clock[STOP] <= reach
    growth = minimum(maximum(growth, MOST_SHRINKING), where(clock[FAILURES] > 0, 1.0, MOST_GROWTH))
    clock[STEPS] += where(accepted, 1.0, 0.0)
    clock[OFFSET] += where(accepted, clock[H], 0.0)
    clock[LAST_H] = where(accepted, clock[H], clock[LAST_H])
    clock[FAILURES] = where(accepted, 0.0, clock[FAILURES])
    clock[H] *= where(accepted, growth, 1.0)
    landed = accepted & (clock[LANDS] > 0)
    for lane in range(lanes_to_visit(landed)):
        if get(landed, lane):
            own = in_lane(clock, lane)
            own[STOP], own[OFFSET], own[LAST_H] = own[NEXT_STOP], 0.0, 0.0
            if own[STOP] == queue.times[-1]:
                retire(runs, lane, DONE)
            else:
                runs.stops[lane] += 1
                own[NEXT_STOP], own[H] = queue.stops[runs.stops[lane] + 1], max(own[H], own[WANTED])
