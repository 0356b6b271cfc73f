"""A convergence table."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from tbsim.analysis.convergence import findings
from tbsim.experiment.loading import Experiment
from tbsim.output.summaries.parts import Part, remarks
from tbsim.output.tables import Table

_SHOWN = ("case", "scheme", "h", "verdict", "minimum", "error", "order", "end_gap", "seconds")


def sweep_table(rows: Sequence[Mapping[str, Any]]) -> Table:
    """The columns that people read."""
    header = [name.replace("_", " ") for name in _SHOWN]
    cells = [[*(row[name] for name in _SHOWN), "went negative" * row["negative"]] for row in rows]
    return Table("Convergence", [*header, "remark"], cells, 3)


def summary(experiment: Experiment, rows: Sequence[dict[str, Any]]) -> Iterator[Part]:
    """The table, and what not to miss in it."""
    yield sweep_table(rows)
    yield from remarks({"notes": findings(experiment, rows)})
