"""Drives the compiled fixed-step recursion."""

import numpy as np

from tbsim.arrays import Array, Progress
from tbsim.derivatives.spectrum import fading_rates
from tbsim.solvers.fixed.kernel import Batch, Work, advance
from tbsim.solvers.fixed.memory import StepMemory
from tbsim.solvers.fixed.schemes import lags_in_steps, timing
from tbsim.solvers.kernels.common import Operators, operators_of
from tbsim.solvers.kernels.formulas import time_program_of
from tbsim.solvers.kernels.terms import terms_of
from tbsim.solvers.rows import Rows
from tbsim.solvers.singularity import check_start
from tbsim.solvers.start import start_of
from tbsim.system.grid import as_ratio, multiples
from tbsim.system.poles import divisions
from tbsim.system.system import System

_TOLERANCE = 1e-9
# Roughly the operations between two looks at Ctrl-C and the progress bar.
_WORK_PER_CALL = 2e8


def _memory(system: System, operators: Operators) -> StepMemory:
    size, count = len(system.groups), len(operators.rates)
    kinds = list(zip(system.groups.tolist(), system.log_steps.tolist(), strict=True))
    return StepMemory(
        log_steps=system.log_steps,
        alike=np.array([kinds.index(kind) for kind in kinds], np.uint32),
        uptake=operators.rates / (1 + operators.rates),
        shapes=np.zeros((len(operators.orders), count + 1)),
        seen=np.zeros((size, 2)),
        weights=np.zeros((size, count + 1)),
        diagonal=np.zeros(size),
        modes=np.zeros((size, count)),
    )


def run_compiled(system: System, h: float, keep: Array, progress: Progress) -> Rows:
    """Run every variant, keeping the given steps."""
    model, table, steps = system.case.model, system.solved_terms, int(keep[-1])
    rows, lags = Rows.blank(system, multiples(h, keep)), lags_in_steps(system, h)
    terms, program, start = (
        terms_of(system, per_head=True),
        time_program_of(system),
        start_of(system),
    )
    check_start(rows, start)
    # Not by the variants' own orders, since a run must not depend on its neighbours.
    remembers = any(system.program.values[slot] != 1 for slot in system.orders.tolist())
    spectrum = fading_rates(0.5, max(steps, 100), _TOLERANCE) if remembers else (np.empty(0), 0.0)
    operators, (numerator, denominator) = operators_of(system, *spectrum), as_ratio(h)
    memory, size, count = _memory(system, operators), table.size, len(table.terms)
    batch = Batch(
        registers=system.registers.copy(),
        start=start.y,
        base=start.base,
        history=system.history_slots,
        lags=lags,
        divisions=divisions(system.program, table),
        numerator=numerator,
        denominator=denominator,
        keep=keep,
        values=rows.values,
        reports=rows.reports,
    )
    work = Work(
        y=np.zeros(size),
        z=np.zeros(size),
        shares=np.zeros((size, 3)),
        ring=np.zeros((int(lags.max(initial=0, where=lags <= steps)) + 2, model.size)),
        totals=np.zeros(len(model.cumulative) - len(model.counters)),
        least=np.zeros(count),
        amounts=np.zeros((count, 2)),
        divided=np.zeros((len(batch.divisions), 2)),
        matrix=np.zeros((size + 1, size)),
        known=np.zeros(size + 1),
    )
    reweighing = memory.shapes.size * size if system.varies(system.log_steps) else 0
    formulas = len(program.steps) + len(terms.steps)
    cost = 200 + size**3 + 10 * count + memory.modes.size + 100 * formulas + reweighing
    arguments = terms, program, operators, timing(system), memory, batch, work
    while not advance(*arguments, int(_WORK_PER_CALL / cost) + 1):
        progress(rows.reports["steps"].mean() / steps)
    return rows.finish()
