"""Where a run's unknowns and their memories start."""

from typing import NamedTuple

import numpy as np

from tbsim.arrays import Array
from tbsim.system.system import System


class Start(NamedTuple):
    """Each as [variant, unknown]."""

    given: Array
    """The initial values, with 0 for each counter."""
    y: Array
    """The unknowns just after time 0."""
    base: Array
    """What the memories hold at first."""


def start_of(system: System) -> Start:
    """The start of each variant."""
    given = np.pad(system.initial, ((0, 0), (0, len(system.case.model.counters))))
    bases = np.array([system.operators[group].operator.base for group in system.groups])
    return Start(given=given, y=given, base=given * (bases != "zero"))
