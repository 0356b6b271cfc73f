"""Where a run's unknowns and their memories start.

A bounded kernel has no continuous solution unless f is 0 at the start (Diethelm, Garrappa, Giusti
and Stynes, Fract. Calc. Appl. Anal. 23, 2020). So either y jumps, or the memories start elsewhere.
"""

from typing import NamedTuple

import numpy as np

from tbsim.arrays import Array, solve_each
from tbsim.system.rhs import Evaluation, RightHandSide
from tbsim.system.system import System

_ITERATIONS = 12
_MOST_PARTS = 64


class Start(NamedTuple):
    """Each as [variant, unknown]."""

    given: Array
    """The initial values, with 0 for each counter."""
    y: Array
    """The unknowns just after time 0; NaN if there is nowhere to jump to."""
    base: Array
    """What the memories hold at first."""


def instant_jacobian(system: System, found: Evaluation) -> Array:
    """[variant, time, unknown, compartment]: the slopes of the instant part of the operators."""
    present = np.pad(system.delays == 0, ((0, 0), (1, 0)), constant_values=True)
    slopes = np.einsum(
        "vl,vtlij->vtij", present, np.nan_to_num(found.jacobians, posinf=0, neginf=0)
    )
    return system.instants[:, None, : slopes.shape[2], None] * slopes  # type: ignore[no-any-return]


def _at_start(system: System, rhs: RightHandSide, y: Array) -> Evaluation:
    state = y[:, None, : system.case.model.size]
    if not system.delays.any():
        return rhs.at(state)
    delayed = system.delays[:, None, :, None] > 0
    return rhs.at(state, np.where(delayed, system.history([0.0]), state[:, :, None]))


def _jump(system: System, given: Array, parts: int) -> Array:
    """The root of y = given + instant f(y), followed from `given` as the instant part grows."""
    rhs, y, n = system.rhs([0.0], solved=True), given.copy(), system.case.model.size
    people, lost = system.case.model.people, np.zeros(len(y), bool)
    for share in np.arange(1, parts + 1) / parts:
        going = ~lost
        for _ in range(_ITERATIONS):
            found, matrix = _at_start(system, rhs, y), np.tile(np.eye(y.shape[1]), (len(y), 1, 1))
            matrix[..., :n] -= share * instant_jacobian(system, found)[:, 0]
            residual = given + share * system.instants * found.change[:, 0] - y
            step = solve_each(matrix, residual[..., None])[..., 0]
            y[going] += step[going]
            # The next step would be about the square of this one.
            going &= ~(np.abs(step) <= 1e-8 * np.abs(y) + 1e-15 * np.abs(residual).max()).all(
                axis=1
            )
            if not going.any():
                break
        lost |= going
    # A large step can land on another root, which mostly has negative numbers of people.
    doubtful = np.flatnonzero(lost | (y[:, people] < -1e-12 * np.abs(y).max()).any(axis=1))
    if len(doubtful) and parts < _MOST_PARTS:
        y[doubtful] = _jump(system.select(doubtful), given[doubtful], 8 * parts)
    else:
        y[lost] = np.nan
    return y


@np.errstate(all="ignore")
def start_of(system: System, jump: bool = True) -> Start:
    """The start of each variant. Without `jump`, y is before any jump, for a solver to make."""
    given = np.zeros((len(system.registers), len(system.groups)))
    given[:, : system.case.model.size] = system.initial
    bases = np.array([system.operators[group].operator.base for group in system.groups])
    if not system.instants.any():
        return Start(given=given, y=given, base=given * (bases != "zero"))
    if "continuous" in bases:
        change = _at_start(system, system.rhs([0.0], solved=True), given).change[:, 0]
        return Start(given=given, y=given, base=given - system.instants * change)
    return Start(given=given, y=_jump(system, given, 1) if jump else given, base=given)
