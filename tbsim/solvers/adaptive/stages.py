"""The unknowns of one implicit step, and the defects of its equations."""

from tbsim.arrays import Array
from tbsim.solvers.adaptive.linear import Factors
from tbsim.solvers.adaptive.modes import Modes
from tbsim.solvers.adaptive.past import SAME_TIME, look_back
from tbsim.solvers.adaptive.radau import ROWS, STAGES
from tbsim.solvers.adaptive.runs import ACTIVE, OFFSET, STOP, H, Runs
from tbsim.solvers.kernels.jit import helper, inlined
from tbsim.solvers.kernels.lanes import anywhere, get, in_lane, lanes_to_visit, where
from tbsim.solvers.kernels.packing import Packed
from tbsim.solvers.kernels.terms import evaluate, set_change


class Derivatives(Packed):
    """What an implicit step needs of the equations besides their terms."""

    slopes: Array
    """[entry, 7]: as the terms' products, with the LAG and the COLUMN that each is a slope by."""
    steps: Array
    forcing: Array
    """The registers through which the time enters the terms."""
    switches: Array
    """The registers that are constant until the state makes a term jump."""
    kinked: bool
    """Whether the state can make a term jump or kink."""


class Stages(Packed):
    """The runs, the unknowns of their present steps, and scratch arrays."""

    runs: Runs
    modes: Modes
    derivatives: Derivatives
    increments: Array
    moves: Array
    """The increments of z. Without an instant part, they are `increments` itself."""
    lagged: Array
    """[row, delay, compartment]: the delayed state, less what it owes to this step."""
    coupling: Array
    """[row, delay, stage]: what it owes, if the delay is shorter than the step."""
    coupled: Array
    """[delay]: whether it owes anything in any lane."""
    changes: Array
    """[row, unknown]: f. The last column is the outside."""
    defects: Array
    slopes: Array
    jacobians: Array
    """[lag, unknown, compartment]. The last row is the outside, and the last column is by N."""
    first: Factors
    """This and the next two are the linear systems of the three shifts."""
    second: Factors
    third: Factors
    scale: Array
    """Each unknown's tolerance in this step."""
    units: Array
    """The inverses of the tolerances when the Jacobian was taken."""
    time_rounding: Array
    """One number: the share of a step's change that the rounding of the time leaves open."""
    sides: Array
    flows: Array
    state: Array
    """One run's state, as floats."""


@inlined
def registers_of(runs: Runs, row: int) -> Array:
    """The registers at one of a step's times."""
    return runs.registers[row if runs.terms.varying else 0]  # type: ignore[no-any-return]


@helper
def set_lagged(stages: Stages, index: int) -> None:
    """Read the state at one of the delays, for every row."""
    runs, method, clock = stages.runs, stages.modes.method, stages.runs.clock
    delay, n, active = runs.delays[index], len(runs.terms.people), clock[ACTIVE] > 0
    stages.coupled[index] = False
    for row in range(ROWS):
        share = method.nodes[row] - delay / clock[H]
        coupled = (share > 0) & (clock[STOP] >= delay * (1 - SAME_TIME)) & active
        stages.coupled[index] |= anywhere(coupled)
        for stage in range(STAGES):
            total = method.powers[STAGES - 1, stage] * share
            for power in range(STAGES - 2, -1, -1):
                total = (total + method.powers[power, stage]) * share
            stages.coupling[row, index, stage] = where(coupled, total, 0.0)
        lagged, registers = stages.lagged[row, index], registers_of(runs, row)
        for i in range(n):
            lagged[i] = where(coupled, runs.y[i], registers[runs.terms.history[index, i]])
        offset, earlier = clock[OFFSET] + method.nodes[row] * clock[H], active & ~coupled
        for lane in range(lanes_to_visit(earlier)):
            stop, state = get(clock[STOP], lane), stages.state[:n]
            if get(earlier, lane) and look_back(
                runs.past, lane, get(delay, lane), stop, get(offset, lane), state
            ):
                for i in range(n):
                    in_lane(lagged, lane)[i] = state[i]


@helper
def set_row(stages: Stages, row: int) -> None:
    """Bring a row's registers up to date with the increments."""
    runs, terms, increments = stages.runs, stages.runs.terms, stages.increments
    registers, n, values = registers_of(runs, row), len(terms.people), stages.modes.method.values
    for i in range(n):
        value = runs.y[i] + (increments[row, i] if row < STAGES else 0.0)
        for stage in range(0 if row < STAGES else STAGES):
            value += values[row, stage] * increments[stage, i]
        registers[terms.variables[0] + i] = value
    for delay in range(len(terms.delays)):
        for i in range(n):
            value = stages.lagged[row, delay, i]
            for stage in range(STAGES if stages.coupled[delay] else 0):
                weight = stages.coupling[row, delay, stage]
                value = where(weight != 0, value + weight * increments[stage, i], value)
            registers[terms.variables[delay + 1] + i] = value
    evaluate(terms, registers)


@helper
def set_row_change(stages: Stages, row: int) -> None:
    """f at a row, and at a stage the move of z."""
    runs, operators = stages.runs, stages.modes.operators
    registers, change = registers_of(runs, row), stages.changes[row]
    set_row(stages, row)
    set_change(runs.terms, registers, change)
    for i in range(len(runs.y) if operators.bounded and row < STAGES else 0):
        instant = registers[operators.instants[i]] * change[i]
        stages.moves[row, i] = stages.increments[row, i] + (runs.offset[i] - instant)


@helper
def set_defect(stages: Stages, row: int) -> None:
    """gain f less the memory's derivative."""
    modes, registers = stages.modes, registers_of(stages.runs, row)
    for i in range(len(stages.scale)):
        total, group = modes.history_term[i, row], modes.operators.groups[i]
        for stage in range(STAGES):
            total += modes.matrices[group, row, stage] * stages.moves[stage, i]
        stages.defects[row, i] = (
            registers[modes.operators.gains[i]] * stages.changes[row, i] - total
        )
