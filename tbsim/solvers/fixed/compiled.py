"""Drives the compiled fixed-step recursion."""

import numpy as np

from tbsim.arrays import Array, Progress
from tbsim.config.case import ORDER
from tbsim.derivatives.spectrum import fading_rates
from tbsim.solvers.fixed.kernel import Batch, Memory, Work, advance
from tbsim.solvers.fixed.schemes import lag_in_steps, timing
from tbsim.solvers.kernels.common import flows_of
from tbsim.solvers.kernels.formulas import time_program_of
from tbsim.solvers.rows import Rows
from tbsim.system.grid import as_ratio, multiples
from tbsim.system.system import System

_TOLERANCE = 1e-9
# Roughly the operations between two looks at Ctrl-C and the progress bar.
_WORK_PER_CALL = 2e8


def _memory(system: System, steps: int) -> Memory:
    case, n = system.case, system.case.model.table.size
    rates, spacing = np.empty(0), 0.0
    if case.remembers or system.slots.get(ORDER) in system.program.inputs:
        rates, spacing = fading_rates(0.5, max(steps, 100), _TOLERANCE)
    count = len(rates)
    return Memory(
        system.orders,
        case.memory.weights,
        system.log_steps,
        rates,
        spacing,
        case.definition == "caputo",
        uptake=rates / (1 + rates),
        shapes=np.zeros((len(system.orders), count + 1)),
        seen=np.zeros(n + 1),
        weights=np.zeros((n, count + 1)),
        diagonal=np.zeros(n),
        modes=np.zeros((n, count)),
    )


def run_compiled(system: System, h: float, keep: Array, progress: Progress) -> Rows:
    """Run every variant, keeping the given steps."""
    model, steps = system.case.model, int(keep[-1])
    n, terms = model.table.size, len(model.terms)
    rows, lags = Rows.blank(system, multiples(h, keep)), lag_in_steps(system, h)
    flows, time_program, memory = flows_of(system), time_program_of(system), _memory(system, steps)
    batch = Batch(
        system.registers.copy(),
        system.state("initial"),
        system.state("history"),
        lags,
        timing(system),
        *as_ratio(h),
        keep,
        rows.values,
        rows.reports,
    )
    work = Work(
        states=np.zeros((3, n + 2)),
        ring=np.zeros((int(lags.max(initial=0, where=lags <= steps)) + 2, n)),
        totals=np.zeros(len(model.cumulative)),
        when=np.zeros(terms, np.uint32),
        shares=np.zeros(n + 1),
        per_head=np.zeros(terms),
        matrix=np.zeros((n + 1, n)),
        known=np.zeros(n + 1),
    )
    reweighing = memory.shapes.size * n if system.varies(system.log_steps) else 0
    cost = 200 + n**3 + 10 * terms + memory.modes.size + 100 * len(time_program.steps) + reweighing
    while not advance(flows, time_program, memory, batch, work, int(_WORK_PER_CALL / cost) + 1):
        progress(rows.reports["steps"].mean() / steps)
    return rows.finish()
