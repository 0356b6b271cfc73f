"""What every solver fills in: the rows of a batch of runs, and a report on each run."""

from dataclasses import dataclass

import numpy as np

from tbsim.arrays import Array
from tbsim.system.grid import row_width
from tbsim.system.system import System

RUNNING, DONE, DIVERGED, OUT_OF_RANGE, STEP_TOO_SMALL, TOO_MANY_STEPS, EMPTY = range(7)
UNKNOWN_SWITCHES = 7
REPORT = np.dtype(
    [
        ("outcome", "i8"),
        ("rows", "i8"),
        ("steps", "i8"),
        ("rejected", "i8"),
        ("time", "f8"),
        ("culprit", "i8"),  # The compartment that diverged, or the bound that was broken.
        ("value", "f8"),
        ("ceiling", "f8"),  # A value beyond it is a divergence.
        ("floor", "f8"),  # A value below it is reported as negative.
        ("negative_time", "f8"),
        ("negative_compartment", "i8"),
        ("minimum", "f8"),
    ]
)
_GROWTH_LIMIT = 1e15


@dataclass(frozen=True, eq=False)
class Rows:
    """`values[run, row]` holds the state, the cumulative totals and, with a delay, the past."""

    system: System
    t: Array
    values: Array
    reports: Array
    ending: "Rows | None" = None
    """The one row at t_end, where the last step passes it."""

    @classmethod
    def blank(cls, system: System, t: Array) -> "Rows":
        """Room for the rows, with the runs that cannot start already marked."""
        count, broken = len(system.registers), system.out_of_range()
        population = system.state("initial").sum(axis=1)
        reports = np.zeros(count, REPORT)
        reports["ceiling"] = _GROWTH_LIMIT * np.fmax(population, 1.0)
        reports["minimum"], reports["negative_compartment"] = np.inf, -1
        reports["outcome"][population == 0] = EMPTY
        for run in np.flatnonzero(broken.any(axis=1)):
            bound = broken[run].argmax()
            reports["outcome"][run], reports["culprit"][run] = OUT_OF_RANGE, bound
            reports["value"][run] = system.registers[run, system.bounds[bound].slot]
        width = row_width(system.case, bool((system.delays > 0).any()))
        return cls(system, t, np.empty((count, len(t), width)), reports)

    def finish(self) -> "Rows":
        """Mark the rows that stopped runs never reached."""
        for run in np.flatnonzero(self.reports["rows"] < len(self.t)):
            self.values[run, self.reports["rows"][run] :] = np.nan
        return self

    def part(self, rows: slice | Array) -> "Rows":
        """Some of the rows of every run."""
        return Rows(self.system, self.t[rows], self.values[:, rows], self.reports, self.ending)

    def at_end(self) -> "Rows":
        """The one row at t_end."""
        return self.ending or self.part(slice(-1, None))

    @property
    def y(self) -> Array:
        """[run, row, compartment]."""
        return self.values[..., : self.system.case.model.table.size]

    @property
    def totals(self) -> Array:
        """[run, row, cumulative output]."""
        return self.values[..., self.y.shape[-1] : row_width(self.system.case, False)]

    @property
    def lagged(self) -> Array:
        """The state one delay earlier."""
        lagged = self.values[..., row_width(self.system.case, False) :]
        return lagged if lagged.shape[-1] else self.y
