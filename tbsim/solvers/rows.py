"""What every solver fills in: the rows of a batch of runs, and a report on each run."""

from dataclasses import dataclass

import numpy as np

from tbsim.arrays import Array
from tbsim.system.grid import row_width
from tbsim.system.system import System

RUNNING, DONE, DIVERGED, OUT_OF_RANGE, STEP_TOO_SMALL, TOO_MANY_STEPS = range(6)
UNKNOWN_SWITCHES, UNDEFINED, SINGULAR = 6, 7, 8
REPORT = np.dtype(
    [
        ("outcome", "i8"),
        ("rows", "i8"),
        ("steps", "i8"),
        ("rejected", "i8"),
        ("time", "f8"),
        ("culprit", "i8"),  # The unknown, bound or term to blame.
        ("value", "f8"),
        ("ceiling", "f8"),  # A value beyond it is a divergence.
        ("floor", "f8"),  # A value below it is reported as negative.
        ("negative_time", "f8"),
        ("negative_compartment", "i8"),
        ("minimum", "f8"),
        ("suspect", "i8"),  # Whether a row was negative, or a bounded kernel may be singular.
    ]
)
_GROWTH_LIMIT = 1e15


@dataclass(frozen=True, eq=False)
class Rows:
    """`values[run, row]` holds the state, the cumulative totals and the state at each delay."""

    system: System
    t: Array
    values: Array
    reports: Array
    ending: "Rows | None" = None
    """The one row at t_end, where the last step passes it."""

    @classmethod
    def blank(cls, system: System, t: Array) -> "Rows":
        """Room for the rows, with the runs that cannot start already marked."""
        count, broken = len(system.registers), system.out_of_range
        population = np.abs(system.initial).sum(axis=1)
        reports = np.zeros(count, REPORT)
        reports["ceiling"] = _GROWTH_LIMIT * np.fmax(population, 1.0)
        reports["minimum"], reports["negative_compartment"] = np.inf, -1
        for run in np.flatnonzero(broken.any(axis=1)):
            bound = broken[run].argmax()
            reports["outcome"][run], reports["culprit"][run] = OUT_OF_RANGE, bound
            reports["value"][run] = system.registers[run, system.bounds[bound].slot]
        width = row_width(system.case, bool((system.delays > 0).any()))
        return cls(system, t, np.empty((count, len(t), width)), reports)

    def finish(self) -> "Rows":
        """Give the history to the rows before a delay, and mark those that were never reached."""
        if self.t[0] == 0:  # It shows the values before any jump, even of a run that never starts.
            given, first = self.system.initial, self.values[:, 0]
            width, size = row_width(self.system.case, False), given.shape[1]
            first[:, :size], first[:, size:width] = given, 0.0
            first[:, width:] = np.tile(given, (first.shape[1] - width) // size)
            self.reports["rows"] = np.maximum(self.reports["rows"], 1)
        if (instant := self.system.delays == 0).any() and (self.system.delays > 0).any():
            np.copyto(self.lagged, self.y[:, :, None], where=instant[:, None, :, None])
        if (early := self.t[:, None] < self.system.delays[:, None] * (1 - 1e-12)).any():
            count = int(early.any(axis=(0, 2)).sum())
            history = self.system.history(self.t[:count])
            np.copyto(self.lagged[:, :count], history, where=early[:, :count, :, None])
        if self.system.delays.any():  # A step that ends on a delay has not yet reached the start.
            apart = np.abs(self.t[:, None] - self.system.delays[:, None])
            runs, rows, delays = np.nonzero(apart <= 1e-12 * self.system.delays[:, None])
            self.lagged[runs, rows, delays] = self.system.initial[runs]
        for run in np.flatnonzero(self.reports["rows"] < len(self.t)):
            self.values[run, self.reports["rows"][run] :] = np.nan
        return self

    def part(self, rows: slice | Array) -> "Rows":
        """Some of the rows of every run."""
        return Rows(self.system, self.t[rows], self.values[:, rows], self.reports, self.ending)

    def select(self, runs: slice) -> "Rows":
        """Some of the runs, sharing this memory."""
        return Rows(self.system.select(runs), self.t, self.values[runs], self.reports[runs])

    def at_end(self) -> "Rows":
        """The one row at t_end."""
        return self.ending or self.part(slice(-1, None))

    @property
    def y(self) -> Array:
        """[run, row, compartment]."""
        return self.values[..., : self.system.case.model.size]

    @property
    def totals(self) -> Array:
        """[run, row, cumulative output]."""
        return self.values[..., self.y.shape[-1] : row_width(self.system.case, False)]

    @property
    def lagged(self) -> Array:
        """[run, row, delay, compartment]: the state at each of the model's delays."""
        lagged, model = (
            self.values[..., row_width(self.system.case, False) :],
            self.system.case.model,
        )
        shape = *self.y.shape[:2], len(model.delays), model.size
        return (
            lagged.reshape(shape)
            if lagged.shape[-1]
            else np.broadcast_to(self.y[:, :, None], shape)
        )
