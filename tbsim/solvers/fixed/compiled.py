"""Drives the compiled fixed-step recursion."""

import numpy as np

from tbsim.arrays import Array, Progress, equal_rows, part_of
from tbsim.derivatives.spectrum import fading_rates
from tbsim.solvers.fixed.kernel import FIRST_RUN, STEP, Batch, advance
from tbsim.solvers.fixed.memory import StepMemory
from tbsim.solvers.fixed.schemes import lags_in_steps, timing
from tbsim.solvers.fixed.step import Stepper
from tbsim.solvers.kernels.common import Operators, operators_of
from tbsim.solvers.kernels.lanes import WIDTH, zeros
from tbsim.solvers.kernels.terms import terms_of
from tbsim.solvers.options import Options
from tbsim.solvers.rows import RUNNING, Rows
from tbsim.solvers.singularity import check_start
from tbsim.solvers.start import start_of
from tbsim.system.grid import as_ratio, multiples
from tbsim.system.poles import divisions
from tbsim.system.system import System

_TOLERANCE = 1e-9
# Roughly the operations between two looks at Ctrl-C and the progress bar.
_WORK_PER_CALL = 2e8
_MOST_RING = 50_000_000
"""Beyond this many past values in all the lanes, the runs are solved one at a time."""


def _memory(system: System, operators: Operators, width: int) -> StepMemory:
    size, count = len(system.groups), len(operators.rates)
    kinds = list(zip(system.groups.tolist(), system.log_steps.tolist(), strict=True))
    return StepMemory(
        log_steps=system.log_steps,
        alike=np.array([kinds.index(kind) for kind in kinds], np.uint32),
        uptake=operators.rates / (1 + operators.rates),
        kept=1 / (1 + operators.rates),
        shapes=zeros(width, len(operators.orders), count + 1),
        seen=zeros(width, size, 2),
        weights=zeros(width, size, count + 1),
        diagonal=zeros(width, size),
        modes=zeros(width, size, count),
    )


def _stepper(
    system: System, delayed: tuple[bool, ...], steps: int, width: int, totals: bool
) -> Stepper:
    model, size, own = system.case.model, len(system.groups), timing(system)
    # Not by the variants' own orders, since a run must not depend on its neighbours.
    remembers = any(system.program.values[slot] != 1 for slot in system.orders.tolist())
    rates = fading_rates(0.5, max(steps, 100), _TOLERANCE, width) if remembers else (np.empty(0), 0)
    operators, y = operators_of(system, *rates), zeros(width, size)
    least = np.where(np.array([False, *delayed])[own.lag], np.inf, own.least)
    return Stepper(
        terms=terms_of(system, delayed, per_head=True, totals=totals),
        operators=operators,
        memory=_memory(system, operators, width),
        h=system.case.settings.h or 0.0,
        pivot=own.pivot,
        drain_sign=own.drain_sign,
        least=least,
        implicit=own.implicit > 0,
        always=(own.implicit > 0) & (least == -np.inf),
        registers=zeros(width, len(system.program.values)),
        y=y,
        z=zeros(width, size) if operators.bounded else y,
        totals=zeros(width, len(model.cumulative) - len(model.counters)),
        shares=zeros(width, size, 3),
        amounts=zeros(width, len(least), 2),
        matrix=zeros(width, size + 1, size),
        known=zeros(width, size + 1),
    )


def _run(batch: Batch, width: int, progress: Progress) -> None:
    terms, memory, size = batch.stepper.terms, batch.stepper.memory, len(batch.stepper.y)
    formulas = len(terms.time_steps) + len(terms.steps)
    cost = 200 + size**3 + 10 * len(terms.products) + memory.modes.size + 100 * formulas
    cost += memory.shapes.size * size * terms.varying
    while not advance(batch, int(_WORK_PER_CALL / cost / width) + 1):
        done = batch.position[FIRST_RUN] + batch.position[STEP] / max(batch.keep[-1], 1)
        progress(min(done / len(batch.runs), 1.0))


def run_compiled(system: System, h: float, keep: Array, options: Options) -> Rows:
    """Run every variant, keeping the given steps."""
    rows, start, steps = Rows.blank(system, multiples(h, keep)), start_of(system), int(keep[-1])
    check_start(rows, start.y)
    lags, n = lags_in_steps(system, h)[:, 1:], system.case.model.size
    reach = lags.max(axis=1, initial=0, where=lags <= steps)
    alone = (reach * n * WIDTH > _MOST_RING) | (not options.lanes)
    kinds = equal_rows(np.column_stack([alone, lags > 0]), rows.reports["outcome"] == RUNNING)
    poles = divisions(system.program, system.solved_terms)
    for index, ((single, *delayed), runs) in enumerate(kinds):
        width = 1 if single else WIDTH
        batch = Batch(
            stepper=_stepper(system, tuple(delayed), steps, width, options.totals),
            runs=runs,
            registers=system.registers,
            start=start.y,
            base=start.base,
            lags=np.ascontiguousarray(lags[:, np.array(delayed, bool)]),
            divisions=poles,
            numerator=as_ratio(h)[0],
            denominator=as_ratio(h)[1],
            keep=keep,
            values=rows.values,
            reports=rows.reports,
            position=np.zeros(3, np.int64),
            status=zeros(width, 4),
            ring=zeros(width, int(reach[runs].max()) + 2, n),
            divided=zeros(width, len(poles), 2),
        )
        _run(batch, width, part_of(options.progress, index, len(kinds)))
    return rows.finish()
