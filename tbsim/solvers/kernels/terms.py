"""The right-hand side in compiled code: the terms' amounts and their derivatives."""

from typing import Any

import numpy as np

from tbsim.arrays import Array
from tbsim.formulas.program import TIME
from tbsim.solvers.kernels.formulas import as_array, run_steps
from tbsim.solvers.kernels.jit import helper
from tbsim.solvers.kernels.lanes import Lanes, Mask, get
from tbsim.solvers.kernels.packing import Packed
from tbsim.solvers.kernels.unrolled import call_unrolled
from tbsim.solvers.rows import OUT_OF_RANGE, UNDEFINED
from tbsim.system.system import System

SOURCE, TARGET, RATE, FIRST, SECOND, LAG, COLUMN = range(7)


class Terms(Packed):
    """The table of terms, in unsigned integers so that indexing needs no test of the sign.

    A delay of 0 is left out: its terms read the present state.
    """

    products: Array
    """[term, 5]: it moves the product of the registers RATE, FIRST and SECOND."""
    unrolled: int
    """The address of code that sums them, or 0."""
    steps: Array
    """What has to be run for the products once the state is set."""
    variables: Array
    """The first register of the state at each lag. N follows the compartments."""
    delays: Array
    """Which of the model's delays each lag after the first is."""
    history: Array
    """[delay, compartment]: the registers of the history."""
    people: Array
    cumulative: Array
    """[entry, 2]: a total of flows, and a term that it counts."""
    varying: bool
    time_steps: Array
    tables: Array
    watched: Array
    """[bound, 2]: the number and the register of each bound on a value that changes with time."""
    ranges: Array


def without_zero_delays(system: System, delayed: tuple[bool, ...]) -> Array:
    """For each register, the one to read in its place."""
    alias, variables = np.arange(len(system.program.values)), system.terms.variables
    alias[variables[1:][~np.array(delayed, bool)]] = variables[0]
    return alias


def state_steps(steps: list[Any], alias: Array) -> Array:
    """Steps that depend on the state, reading the registers that `alias` gives."""
    array = as_array(steps)
    array[:, 2:] = alias[array[:, 2:]]
    return array


def terms_of(system: System, delayed: tuple[bool, ...], per_head: bool, totals: bool) -> Terms:
    """A system's terms as the kernels take them; if `per_head`, with the pivots as FIRST."""
    table, model, program = system.solved_terms, system.case.model, system.program
    pair = [table.head, table.per_head] if per_head else [table.driver, table.factor]
    names = model.cumulative[len(model.counters) :] if totals else []
    counted = [(k, term) for k, name in enumerate(names) for term in model.counted[name]]
    watched = [(i, bound) for i, bound in enumerate(system.bounds) if bound.slot in program.varying]
    alias, delays = without_zero_delays(system, delayed), np.flatnonzero(delayed)
    columns = [table.source, table.target, table.rate, *alias[pair]]
    return Terms(
        products=np.column_stack(columns).astype(np.uint32),
        unrolled=0,
        steps=state_steps(program.ancestors(np.ravel(pair).tolist(), program.of_state), alias),
        variables=table.variables[[0, *delays + 1], 0].astype(np.uint32),
        delays=delays,
        history=system.history_slots[delays],
        people=table.people,
        cumulative=np.array(counted, dtype=np.uint32).reshape(-1, 2),
        varying=len(program.varying) > 1 or bool(watched) or system.is_forced,
        time_steps=as_array(program.time_steps),
        tables=np.array(program.tables, dtype=np.int64),
        watched=np.array([(i, b.slot) for i, b in watched], dtype=np.int64).reshape(-1, 2),
        ranges=np.array([(b.low, b.high) for _, b in watched], dtype=float).reshape(-1, 2),
    )


def slopes_of(system: System, delayed: tuple[bool, ...]) -> tuple[Array, Array]:
    """The slopes as products with a LAG and a COLUMN, and the steps that they alone need."""
    table, program = system.solved_terms, system.program
    term, first, second, lag, column = table.slopes
    alias, lags = without_zero_delays(system, delayed), np.append(0, np.cumsum(delayed) * delayed)
    slopes = [table.source[term], table.target[term], table.rate[term], alias[first], alias[second]]
    done = program.ancestors([*table.driver.tolist(), *table.factor.tolist()], program.of_state)
    wanted = program.of_state - {step.target for step in done}
    steps = program.ancestors([*first.tolist(), *second.tolist()], wanted)
    return np.column_stack([*slopes, lags[lag], column]).astype(np.uint32), state_steps(
        steps, alias
    )


@helper
def set_time(terms: Terms, registers: Array, t: Lanes) -> Mask:
    """Bring the registers to time t. Returns the lanes in which a value has left its range."""
    registers[TIME] = t
    run_steps(terms.time_steps, terms.tables, registers)
    outside = t < 0
    for i in range(len(terms.watched)):
        value = registers[terms.watched[i, 1]]
        outside |= ~((value >= terms.ranges[i, 0]) & (value <= terms.ranges[i, 1]))
    return outside


@helper
def blame_range(terms: Terms, registers: Array, lane: int, report: Any) -> None:
    """Report the first value that has left its range in a lane."""
    for i in range(len(terms.watched) - 1, -1, -1):
        value = get(registers[terms.watched[i, 1]], lane)
        if not terms.ranges[i, 0] <= value <= terms.ranges[i, 1]:
            report.outcome, report.culprit = OUT_OF_RANGE, terms.watched[i, 0]
            report.time, report.value = get(registers[TIME], lane), value


@helper
def evaluate(terms: Terms, registers: Array) -> None:
    """Bring the registers up to date with the compartments that they hold."""
    n = np.uint32(len(terms.people))
    for lag in range(len(terms.variables)):
        first = terms.variables[lag]
        total = terms.people[0] * registers[first]
        for i in range(np.uint32(1), n):
            total += terms.people[i] * registers[first + i]
        registers[first + n] = total
    run_steps(terms.steps, terms.tables, registers)


@helper
def product(table: Array, row: int, registers: Array) -> Lanes:
    """A term's amount, or one of its derivatives."""
    first, second = registers[table[row, FIRST]], registers[table[row, SECOND]]
    return registers[table[row, RATE]] * first * second


@helper
def set_change(terms: Terms, registers: Array, change: Array) -> None:
    """f, from registers that are up to date. The entry after the unknowns is the outside."""
    if terms.unrolled:
        call_unrolled(terms.unrolled, registers, change)
        return
    for i in range(len(change)):
        change[i] = 0.0
    for k in range(len(terms.products)):
        amount = product(terms.products, k, registers)
        change[terms.products[k, SOURCE]] -= amount
        change[terms.products[k, TARGET]] += amount


@helper
def set_flows(terms: Terms, registers: Array, flows: Array) -> None:
    """The rate at which each total grows."""
    for k in range(len(flows)):
        flows[k] = 0.0
    for k in range(len(terms.cumulative)):
        term = int(terms.cumulative[k, 1])
        flows[terms.cumulative[k, 0]] += product(terms.products, term, registers)


@helper
def blame_term(terms: Terms, registers: Array, lane: int, report: Any) -> None:
    """Report the first term whose amount is not finite in a lane, if there is one."""
    for k in range(len(terms.products) - 1, -1, -1):
        if not abs(get(product(terms.products, k, registers), lane)) < np.inf:
            report.outcome, report.culprit = UNDEFINED, k
