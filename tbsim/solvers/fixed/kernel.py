"""The fixed-step recursion in linear time. The runs in the lanes take their steps together."""

import math
from typing import Any

from tbsim.arrays import Array
from tbsim.solvers.fixed.memory import weigh
from tbsim.solvers.fixed.step import Stepper, take_step
from tbsim.solvers.kernels.common import clear, load, watch
from tbsim.solvers.kernels.jit import helper, kernel
from tbsim.solvers.kernels.lanes import (
    Mask,
    anywhere,
    get,
    in_lane,
    lanes_to_visit,
    minimum,
    where,
    width_of,
)
from tbsim.solvers.kernels.packing import Packed
from tbsim.solvers.kernels.terms import blame_range, blame_term, evaluate, set_time
from tbsim.solvers.rows import DONE, UNDEFINED

FIRST_RUN, STEP, ROW = range(3)
ACTIVE, MINIMUM, FLOOR, CEILING = range(4)


class Batch(Packed):
    """The runs, where their rows go, and how far they have got."""

    stepper: Stepper
    runs: Array
    registers: Array
    start: Array
    base: Array
    lags: Array
    """[run, delay]: in steps."""
    divisions: Array
    numerator: float
    denominator: float
    keep: Array
    values: Array
    reports: Array
    position: Array
    """FIRST_RUN in the lanes, and their STEP and next ROW."""
    status: Array
    """In each lane: whether its run is ACTIVE, its MINIMUM so far, and its FLOOR and CEILING."""
    ring: Array
    """The last states, as far back as the longest delay."""
    divided: Array
    """[division, 2]: its denominator and its quotient at the last step."""


@helper
def _run_in(batch: Batch, lane: int) -> Any:
    """A spare lane repeats the last run."""
    return batch.runs[min(batch.position[FIRST_RUN] + lane, len(batch.runs) - 1)]


@helper
def _start(batch: Batch, width: int) -> None:
    stepper = batch.stepper
    for lane in range(width):
        run, status = _run_in(batch, lane), in_lane(batch.status, lane)
        report: Any = batch.reports[run]
        load(stepper.registers, lane, batch.registers[run])
        load(stepper.z, lane, batch.base[run])
        status[ACTIVE] = batch.position[FIRST_RUN] + lane < len(batch.runs)
        status[MINIMUM], status[FLOOR], status[CEILING] = math.inf, report.floor, report.ceiling
    for i in range(len(stepper.y)):
        for j in range(stepper.memory.modes.shape[1]):
            stepper.memory.modes[i, j] = stepper.z[i]
    for lane in range(width):
        load(stepper.y, lane, batch.start[_run_in(batch, lane)])
    clear(stepper.totals)
    for k in range(len(batch.divided)):
        clear(batch.divided[k])


@helper
def _retire(batch: Batch, lane: int, steps: int) -> None:
    report: Any = batch.reports[_run_in(batch, lane)]
    status = in_lane(batch.status, lane)
    report.steps, report.rows, report.minimum = steps, batch.position[ROW], status[MINIMUM]
    status[ACTIVE] = 0.0


@helper
def _watch(batch: Batch, t: float) -> None:
    stepper, status, people = batch.stepper, batch.status, batch.stepper.terms.people
    lowest, sound = status[MINIMUM], status[ACTIVE] > 0
    for i in range(len(stepper.y)):
        sound &= abs(stepper.y[i]) <= status[CEILING]
        if i < len(people) and people[i]:
            lowest = minimum(stepper.y[i], lowest)
    status[MINIMUM] = where(sound, lowest, status[MINIMUM])
    troubled = (status[ACTIVE] > 0) & (~sound | (lowest < status[FLOOR]))
    for lane in range(lanes_to_visit(troubled)):
        if get(troubled, lane):
            report: Any = batch.reports[_run_in(batch, lane)]
            in_lane(status, lane)[FLOOR] = -math.inf
            if not watch(report, t, in_lane(stepper.y, lane), people):
                blame_term(stepper.terms, stepper.registers, lane, report)
                report.time = t - stepper.h if report.outcome == UNDEFINED else t
                _retire(batch, lane, batch.position[STEP] - 1)


@helper
def _set_state(batch: Batch, width: int) -> None:
    """Put the state at each lag into the registers."""
    stepper, terms, step = batch.stepper, batch.stepper.terms, batch.position[STEP]
    n, size = len(terms.people), len(batch.ring)
    for i in range(n):
        stepper.registers[terms.variables[0] + i] = stepper.y[i]
    if not len(terms.delays):
        return
    now = step % size
    for i in range(n):
        batch.ring[now, i] = stepper.y[i]
    for lane in range(width):
        registers, ring = in_lane(stepper.registers, lane), in_lane(batch.ring, lane)
        for delay in range(len(terms.delays)):
            first, back = terms.variables[delay + 1], batch.lags[_run_in(batch, lane), delay]
            late, share = now - int(back), back - int(back)  # Below 0, it counts from the end.
            for i in range(n):
                if step < back:
                    registers[first + i] = registers[terms.history[delay, i]]
                else:
                    registers[first + i] = (1 - share) * ring[late, i] + share * ring[late - 1, i]


@helper
def _record(batch: Batch, t: float, width: int) -> None:
    stepper, terms = batch.stepper, batch.stepper.terms
    n, size, last = len(terms.people), len(stepper.y), batch.position[ROW] + 1 == len(batch.keep)
    batch.position[ROW] += 1
    for lane in range(width):
        if not get(batch.status[ACTIVE], lane):
            continue
        run = _run_in(batch, lane)
        row, registers = (
            batch.values[run, batch.position[ROW] - 1],
            in_lane(stepper.registers, lane),
        )
        for i in range(size):
            row[i] = get(stepper.y[i], lane)
        for k in range(len(stepper.totals)):
            row[size + k] = get(stepper.totals[k], lane)
        for delay in range(len(terms.delays)):
            first = size + len(stepper.totals) + terms.delays[delay] * n
            for i in range(n):
                row[first + i] = registers[terms.variables[delay + 1] + i]
        if last:
            report: Any = batch.reports[run]
            report.outcome, report.time = DONE, t
            _retire(batch, lane, batch.position[STEP])


@helper
def _check_values(batch: Batch, outside: Mask, t: float) -> None:
    """Stop a run if a value has left its range, or a quotient has passed a pole."""
    stepper, divided, passed = batch.stepper, batch.divided, batch.status[ACTIVE] * 0.0 - 1.0
    for k in range(len(divided)):
        denominator = stepper.registers[batch.divisions[k, 0]]
        quotient = stepper.registers[batch.divisions[k, 1]]
        flipped = (denominator * divided[k, 0] < 0) & (quotient * divided[k, 1] < 0)
        passed = where(flipped & (passed < 0), batch.divisions[k, 2], passed)
        divided[k, 0], divided[k, 1] = denominator, quotient
    stopped = (batch.status[ACTIVE] > 0) & (outside | (passed >= 0))
    for lane in range(lanes_to_visit(stopped)):
        if get(stopped, lane):
            report: Any = batch.reports[_run_in(batch, lane)]
            report.outcome, report.culprit, report.time = UNDEFINED, int(get(passed, lane)), t
            blame_range(stepper.terms, stepper.registers, lane, report)
            _retire(batch, lane, batch.position[STEP])


@kernel
def advance(batch: Batch, budget: int) -> bool:
    """Take up to `budget` steps of the unfinished runs. True when none is left."""
    stepper, terms, position = batch.stepper, batch.stepper.terms, batch.position
    width = width_of(batch.status[ACTIVE])
    for _ in range(budget):
        step = position[STEP]
        if position[FIRST_RUN] >= len(batch.runs):
            return True
        if step == 0:
            _start(batch, width)
        t = step * batch.numerator / batch.denominator
        _watch(batch, t)
        outside = batch.status[ACTIVE] < 0
        if terms.varying:
            outside = set_time(terms, stepper.registers, batch.status[ACTIVE] * 0.0 + t)
        _set_state(batch, width)
        if step == batch.keep[position[ROW]]:
            _record(batch, t, width)
        evaluate(terms, stepper.registers)
        _check_values(batch, outside, t)
        if not anywhere(batch.status[ACTIVE] > 0):
            position[FIRST_RUN], position[STEP], position[ROW] = position[FIRST_RUN] + width, 0, 0
            continue
        if terms.varying or step == 0:
            weigh(stepper.operators, stepper.memory, stepper.registers, step == 0)
        take_step(stepper)
        position[STEP] += 1
    return False
