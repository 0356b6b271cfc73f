"""The right-hand side in compiled code: the terms' amounts and their derivatives."""

from typing import Any, NamedTuple

import numpy as np

from tbsim.arrays import Array
from tbsim.solvers.kernels.formulas import as_array, run_steps
from tbsim.solvers.kernels.jit import helper
from tbsim.system.system import System

SOURCE, TARGET, RATE, FIRST, SECOND, LAG, COLUMN = range(7)


class Terms(NamedTuple):
    """The table of terms, in unsigned integers so that indexing needs no test of the sign."""

    products: Array
    """[term, 5]: it moves the product of the registers RATE, FIRST and SECOND."""
    steps: Array
    """What has to be run for the products once the state is set."""
    variables: Array
    """The first register of the state at each lag. N follows the compartments."""
    people: Array
    cumulative: Array
    """[entry, 2]: a total of flows, and a term that it counts."""


def terms_of(system: System, per_head: bool) -> Terms:
    """A system's terms as the kernels take them; if `per_head`, with the pivots as FIRST."""
    table, model, program = system.solved_terms, system.case.model, system.program
    pair = [table.head, table.per_head] if per_head else [table.driver, table.factor]
    totals = model.cumulative[len(model.counters) :]
    counted = [(k, term) for k, name in enumerate(totals) for term in model.counted[name]]
    return Terms(
        products=np.column_stack([table.source, table.target, table.rate, *pair]).astype(np.uint32),
        steps=as_array(program.ancestors(np.concatenate(pair).tolist(), program.of_state)),
        variables=table.variables[:, 0].astype(np.uint32),
        people=table.people,
        cumulative=np.array(counted, dtype=np.uint32).reshape(-1, 2),
    )


@helper
def evaluate(terms: Terms, tables: Array, registers: Array) -> None:
    """Bring the registers up to date with the compartments that they hold."""
    n = len(terms.people)
    for first in terms.variables:
        state, total = registers[first:], 0.0
        for i in range(n):
            total += terms.people[i] * state[i]
        state[n] = total
    run_steps(terms.steps, tables, registers)


@helper
def product(table: Array, row: int, registers: Array) -> Any:
    """A term's amount, or one of its derivatives."""
    first, second = registers[table[row, FIRST]], registers[table[row, SECOND]]
    return registers[table[row, RATE]] * first * second


@helper
def undefined_term(terms: Terms, registers: Array) -> int:
    """The first term whose amount is not finite, or -1."""
    for k in range(len(terms.products)):
        if not np.isfinite(product(terms.products, k, registers)):
            return k
    return -1
