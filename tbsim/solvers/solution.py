"""The result of one run."""

from typing import Any, Literal

import numpy as np

from tbsim.arrays import Array
from tbsim.config.case import Case
from tbsim.errors import suggest
from tbsim.model.printing import term_text
from tbsim.solvers.readout import Readout
from tbsim.solvers.rows import (
    DIVERGED,
    DONE,
    OUT_OF_RANGE,
    SINGULAR,
    STEP_TOO_SMALL,
    UNDEFINED,
    UNKNOWN_SWITCHES,
    Rows,
)
from tbsim.system.ranges import describe

Status = Literal["ok", "negative", "diverged", "failed"]
BLOCK = 10_000
"""Rows whose outputs are computed at once."""


def status_of(report: Any) -> Status:
    """One word for how a run went."""
    if report["outcome"] == DONE:
        return "ok" if report["negative_compartment"] < 0 else "negative"
    return "diverged" if report["outcome"] == DIVERGED else "failed"


def message_of(rows: Rows, run: int) -> str:
    """What went wrong with a run, with the time and the cause; empty if nothing did."""
    report, case = rows.reports[run], rows.system.case
    names = [*case.model.compartments, *(f"cumulative_{n}" for n in case.model.counters)]
    when = f" at {case.when(report['time'])}"
    outcome, parts = report["outcome"], []
    if report["negative_compartment"] >= 0:
        parts.append(
            f"{names[report['negative_compartment']]} goes negative at "
            f"{case.when(report['negative_time'])}; the least value is {report['minimum']:.4g}."
        )
    if outcome == DIVERGED:
        parts.append(f"{names[report['culprit']]} diverges{when}.")
    elif outcome == OUT_OF_RANGE:
        parts.append(describe(rows.system.bounds[report["culprit"]], report["value"], when))
    elif outcome == UNDEFINED:
        term = rows.system.solved_terms.terms[report["culprit"]]
        text = term_text(term, case.constant_parameters)
        parts.append(
            f"The term {text} of {term.key} ({case.place(term.key)}) has no "
            f"value{when}: it divides by zero, or takes a root or a logarithm out of its range. "
            "Change it so that it stays defined, for example by adding a constant to a denominator."
        )
    elif outcome == SINGULAR:
        reach = f"is {report['value']:.3g}" if report["value"] >= 1 else "reaches 1 within the jump"
        parts.append(
            f"The {case.definition} equation is singular{when}: (1 - alpha)/B times the model's "
            f"growth rate {reach}, and must stay below 1. Beyond that, this derivative makes an "
            "outbreak look stable. Use an order nearer 1, or the Caputo derivative."
        )
    elif outcome == UNKNOWN_SWITCHES:
        parts.append(
            "The run cannot be trusted, so it was not started: a formula switches about a million "
            "times or more, or compares two sides that differ only by rounding. Replace a fast "
            "switch with its average, or simplify the comparison."
        )
    elif outcome == STEP_TOO_SMALL:
        parts.append(
            f"The tolerance cannot be met{when}, even with the shortest possible step. A rate or a "
            "compartment may become infinite there. Check the rates, or raise rtol or atol."
        )
    elif outcome != DONE:
        parts.append(
            f"The tolerance cannot be met within {report['steps'] + report['rejected']:,} steps, "
            f"which ran out{when}. Raise max_steps or rtol."
        )
    return " ".join(parts)


class BaseSolution:
    """Times `t`, states `y` with a row a time, and `solution[name]` for any of `columns`."""

    def __init__(self, rows: Rows) -> None:
        report = rows.reports[0]
        self._rows = rows.part(slice(int(report["rows"])))
        self.t: Array = self._rows.t
        self.y: Array = self._rows.y[0]
        self.status = status_of(report)
        self.message = message_of(rows, 0)
        people = rows.system.case.model.people or slice(None)
        self.minimum = float(self.y[:, people].min(initial=report["minimum"]))
        """The least value of any compartment of people at any step, kept as a row or not."""
        self.steps, self.rejected = int(report["steps"]), int(report["rejected"])

    def __repr__(self) -> str:
        return f"<Solution: {len(self.t)} rows, {self.status}>"

    @property
    def compartments(self) -> tuple[str, ...]:
        """The names of `y`'s columns."""
        return self._rows.system.case.model.compartments

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of the CSV file's columns."""
        case = self._rows.system.case
        year = ["year"] if case.settings.start_year is not None else []
        return tuple(dict.fromkeys(["t", *self.compartments, *year, *case.model.columns]))

    def __contains__(self, name: object) -> bool:
        return name in self.columns

    def _known(self, name: str) -> str:
        if name not in self.columns:
            raise KeyError(f"There is no column {name!r}. {suggest(name, self.columns)}")
        return name

    def __getitem__(self, name: str) -> Array:
        self._known(name)
        blocks = (slice(start, start + BLOCK) for start in range(0, len(self.t), BLOCK))
        return np.concatenate(
            [np.empty(0), *(Readout(self._rows.part(b))[name][0] for b in blocks)]
        )


def rows_of(solution: BaseSolution) -> Rows:
    """The rows behind a solution, for use inside the package."""
    return solution._rows


def case_of(solution: BaseSolution) -> Case:
    """The case that a solution solves, for use inside the package."""
    return solution._rows.system.case
