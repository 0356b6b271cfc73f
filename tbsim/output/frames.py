"""Results as tables of data, by column or by row, for CSV files and for DataFrames."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from tbsim.arrays import Array
from tbsim.config.case import Case
from tbsim.experiment.loading import Experiment

Results = Mapping[str, Any]
Record = dict[str, Any]
Frame = Callable[[Experiment, Results], Any]


def _of_each_case(rows: Callable[[Case, Any], Any]) -> Frame:
    return lambda experiment, results: [
        {"case": case.name} | row
        for case in experiment.cases
        for row in rows(case, results[case.name])
    ]


def _stacked(columns: Callable[[Any], Mapping[str, Any]]) -> Frame:
    """For long tables. A column that a case lacks is NaN there."""

    def frame(_: Experiment, results: Results) -> dict[str, Array]:
        parts = [columns(result) for result in results.values()]
        sizes = [len(next(iter(part.values()))) for part in parts]
        return {"case": np.repeat(list(results), sizes)} | {
            name: np.concatenate(
                [p.get(name, [np.nan] * n) for p, n in zip(parts, sizes, strict=True)]
            )
            for name in dict.fromkeys(name for part in parts for name in part)
        }

    return frame


def _timed(case: Case, t: Array, columns: Mapping[str, Array]) -> Iterator[Record]:
    years = case.year_of(t) + (np.nan if case.settings.start_year is None else 0.0)
    for row in np.column_stack([t, years, *columns.values()]).tolist():
        yield dict(zip(("t", "year", *columns), row, strict=True))


def _bands(case: Case, result: Any) -> Iterator[Record]:
    for output, band in result.get("bands", {}).items():
        yield from ({"output": output} | row for row in _timed(case, result["t"], band))


def _prcc_over_time(case: Case, result: Any) -> Iterator[Record]:
    found = result.get("prcc_over_time", {})
    for output, settings in found.get("outputs", {}).items():
        for setting, values in settings.items():
            rows = _timed(case, found["t"], {"prcc": values})
            yield from ({"output": output, "setting": setting} | row for row in rows)


def _indices(measure: str) -> Frame:
    return _of_each_case(
        lambda _, result: (
            {"output": output, "setting": setting} | values
            for output, settings in result.get(measure, {}).items()
            for setting, values in settings.items()
        )
    )


def _listed(key: str) -> Frame:
    return _of_each_case(lambda _, result: result.get(key, ()))


def _equilibria(_: Case, result: Any) -> Iterator[Record]:
    keys = ("kind", "verdict", "unstable_roots", "critical_delay", "critical_order")
    for e in result["equilibria"]:
        yield {"strains": "+".join(e["strains"])} | {key: e[key] for key in keys} | e["state"]


def branch_rows(result: Any) -> Iterator[list[Any]]:
    """The number and the strains of a branch, the setting's value, stability, and the state."""
    for number, branch in enumerate(result.get("bifurcation", {}).get("branches", ()), 1):
        columns = (branch[key].tolist() for key in ("values", "stable", "states"))
        for value, stable, state in zip(*columns, strict=True):
            yield [number, "+".join(branch["strains"]), value, stable, *state]


def branch_header(case: Case) -> list[str]:
    """The names of those columns."""
    return ["branch", "strains", "value", "stable", *case.model.compartments]


run_columns = _stacked(lambda solution: {name: solution[name] for name in solution.columns})
R0: dict[str, Frame] = {
    "r0": _of_each_case(
        lambda _, result: [
            {"r0": result["r0"]} | {f"r0_{s}": x for s, x in result["strains"].items()}
        ]
    ),
    "thresholds": _of_each_case(
        lambda _, result: ({"setting": n} | own for n, own in result["threshold_details"].items())
    ),
    "elasticities": _of_each_case(
        lambda _, result: (
            {"parameter": n, "elasticity": x} for n, x in result["elasticities"].items()
        )
    ),
}
STABILITY: dict[str, Frame] = {
    "equilibria": _of_each_case(_equilibria),
    "bifurcation": _of_each_case(
        lambda case, result: (
            dict(zip(branch_header(case), row, strict=True)) for row in branch_rows(result)
        )
    ),
}
ENSEMBLE: dict[str, Frame] = {
    "samples": _stacked(
        lambda result: (
            {"status": (own := result["samples"])["status"]} | own["inputs"] | own["outputs"]
        )
    ),
    "bands": _of_each_case(_bands),
    "prcc": _indices("prcc"),
    "prcc_over_time": _of_each_case(_prcc_over_time),
    "sobol": _indices("sobol"),
}
CONTROL: dict[str, Frame] = {
    "controls": _stacked(lambda result: {"t": result["t"]} | result["controls"]),
    "cost": _listed("parts"),
    "averted": _listed("averted"),
    "strategies": _listed("strategies"),
}


def of_fit(result: Results) -> dict[str, Any]:
    """Each of a fit's tables; those that it lacks are empty."""
    return {
        "estimates": [{"setting": name} | entry for name, entry in result["estimates"].items()],
        "rows": result["rows"],
        "comparison": result["comparison"],
        "answers": [{"answer": name} | own for name, own in result.get("answers", {}).items()],
        "draws": result.get("posterior", {}).get("draws", {}),
    }
