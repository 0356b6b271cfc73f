"""Finding where, within an implicit step, the state makes a term jump."""

from tbsim.solvers.adaptive.radau import EARLY_PROBE, STAGES
from tbsim.solvers.adaptive.runs import OFFSET, REJECTED, STOP, H, move_time
from tbsim.solvers.adaptive.stages import Stages, registers_of, set_row
from tbsim.solvers.kernels.jit import helper
from tbsim.solvers.kernels.lanes import Mask, maximum, where
from tbsim.solvers.kernels.terms import evaluate

_POINTS = 64


@helper
def shorten_to_switch(stages: Stages, accepted: Mask) -> Mask:
    """Cut a step short of a jump, until the step is next to nothing. Returns those left whole.

    The stages alone could miss a threshold that the state passes only briefly, so the step's
    polynomial is searched.
    """
    runs, terms, clock, switches = (
        stages.runs,
        stages.runs.terms,
        stages.runs.clock,
        stages.derivatives.switches,
    )
    registers, n = registers_of(runs, EARLY_PROBE), len(terms.people)
    crossed = 0.0 * clock[H] - 1.0
    for point in range(_POINTS + 1):
        share = point / _POINTS
        if terms.varying:
            move_time(runs, registers, share, False)
        # The earlier states are known at the stages only, so the nearest one stands in.
        nearest = min(int(share * STAGES), STAGES - 1)
        if len(terms.delays):
            set_row(stages, nearest)
            for slot in range(terms.variables[1], terms.variables[-1] + n):
                registers[slot] = registers_of(runs, nearest)[slot]
        for i in range(n):
            registers[terms.variables[0] + i] = runs.y[i]
        for stage in range(STAGES):
            weight = 0.0
            for power in range(STAGES - 1, -1, -1):
                weight = (weight + stages.modes.method.powers[power, stage]) * share
            for i in range(n):
                registers[terms.variables[0] + i] += weight * stages.increments[stage, i]
        evaluate(terms, registers)
        for k in range(len(switches)):
            if point:
                changed = registers[switches[k]] != stages.sides[k]
                crossed = where(changed & (crossed < 0), share, crossed)
            stages.sides[k] = registers[switches[k]]
    length = maximum(clock[STOP] + clock[OFFSET], 1e-6 * runs.queue.times[-1])
    cut = accepted & (crossed > 0) & (clock[H] > max(1e-3 * runs.queue.rtol, 1e-14) * length)
    clock[REJECTED] += where(cut, 1.0, 0.0)
    clock[H] *= where(cut, maximum(crossed - 1 / _POINTS, 0.5 / _POINTS), 1.0)
    return accepted & ~cut
