"""How each run ended, its peaks and its error."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from tbsim.experiment.loading import Experiment
from tbsim.output.summaries.parts import Part, remarks
from tbsim.output.tables import Table

_MOST_COMPARTMENTS, _MOST_PEAKS = 12, 3


def _peaks(experiment: Experiment, cases: Mapping[str, Any], time: str) -> Iterator[Table]:
    """Of the first infectious compartments that have one inside a run, or else of any."""
    model = experiment.cases[0].model
    names = [model.compartments[index] for index in model.infectious] or model.compartments
    inside = [
        name
        for name in names
        if any(0 < c.get(f"peak_time_{name}", 0) < c["final"]["t"] for c in cases.values())
    ][:_MOST_PEAKS]
    if inside:
        keys = [f"{start}_{name}" for name in inside for start in ("peak", "peak_time")]
        header = [words for name in inside for words in (f"peak of {name}", f"at {time}")]
        rows = [[name, *map(case.get, keys)] for name, case in cases.items()]
        yield Table("Peaks", ["case", *header], rows)


def summary(experiment: Experiment, found: Mapping[str, Any]) -> Iterator[Part]:
    """Of what `summarise_runs` found."""
    cases, shown = found["cases"], experiment.cases[0].model.compartments[:_MOST_COMPARTMENTS]
    rows = [
        [name, case["status"], case["steps"], *map(case["final"].get, ["t", *shown])]
        for name, case in cases.items()
    ]
    units = {case.time_unit for case in experiment.cases}
    time = f"t ({units.pop()}s)" if len(units) == 1 else "t"
    yield Table("The end of each run", ["case", "status", "steps", time, *shown], rows, 4)
    yield from _peaks(experiment, cases, time)
    first = experiment.cases[0].name
    if rows := [
        [row["case"], row["output"], row["total"], row["averted"], 100 * row["averted_share"]]
        for row in found["comparison"]
        if row["case"] != first and not math.isnan(row["averted"])
    ]:
        header = ["case", "cumulative", "total", "averted", "% averted"]
        yield Table(f"Against {first}", header, rows, 4)
    if rows := [
        [name, c["error"] and 100 * c["error"], c["compartment"], c["t"], c["advice"]]
        for name, case in cases.items()
        if (c := case.get("check"))
    ]:
        header = ["case", "% of peak", "in", f"at {time}", "meaning"]
        yield Table("The largest error, against a far more accurate run", header, rows, 3)
    yield from remarks(found)
