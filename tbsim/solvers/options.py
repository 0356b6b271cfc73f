"""How a caller wants its runs solved."""

from dataclasses import dataclass
from typing import Literal

from tbsim.arrays import Progress, no_progress

Engine = Literal["auto", "numpy", "compiled"]


@dataclass(frozen=True, kw_only=True)
class Options:
    """None of them changes a result by more than the solver's own error."""

    engine: Engine = "auto"
    """The recursion of a fixed-step scheme."""
    lanes: bool = False
    """Whether to solve several runs at once. A study always does, however few runs are left."""
    totals: bool = True
    """False if the cumulative totals of flows are not wanted; they are then left at 0."""
    progress: Progress = no_progress
