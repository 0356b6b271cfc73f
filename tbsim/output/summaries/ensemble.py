"""An ensemble's spread, and what drives it."""

from collections.abc import Iterator
from typing import Any

from tbsim.experiment.loading import Experiment
from tbsim.output.ensemble_files import overview
from tbsim.output.summaries.parts import Part, Results, headed, remarks_by_case
from tbsim.output.tables import Table


def _spread(title: str, result: Any, level: float) -> Table:
    rows = []
    for output, spread in result["summary"].items():
        table = {name: entry["prcc"] for name, entry in result["prcc"][output].items()}
        top = max(table, key=lambda name: abs(table[name]))
        strongest = top if abs(table[top]) > 0 else None
        rows.append(
            [output, *(spread[k] for k in ("median", "low", "high")), strongest, table[top]]
        )
    ends = [f"{50 * (1 + sign * level):g}%" for sign in (-1, 1)]
    return Table(title, ["output", "median", *ends, "strongest setting", "its PRCC"], rows, 4)


def indices(label: str, result: Any) -> Iterator[Table]:
    """A row for each setting, and a column for each output."""
    for key, entry, title in (
        ("prcc", "prcc", "partial rank correlations"),
        ("sobol", "first", "first-order Sobol indices"),
        ("sobol", "total", "total Sobol indices"),
    ):
        if found := result.get(key):
            names = result["samples"]["inputs"]
            rows = [[name, *(own[name][entry] for own in found.values())] for name in names]
            yield Table(headed(label, title), ["setting", *found], rows, 3)


def summary(experiment: Experiment, results: Results, full: bool = False) -> Iterator[Part]:
    """The `full` one has all the indices."""
    for case in experiment.cases:
        result, label = results[case.name], case.label * experiment.has_cases
        counts = ", ".join(f"{n:,} {status}" for status, n in result["counts"].items() if n)
        if "summary" not in result:
            yield headed(label, f"the grid's runs: {counts}.")
            continue
        title = headed(label, f"the outputs at t_end, R0 and any peaks ({counts})")
        yield _spread(title, result, experiment.study().interval)
        yield from indices(label, result) if full else ()
    yield from remarks_by_case({name: overview(result) for name, result in results.items()})
