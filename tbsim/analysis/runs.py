"""What is reported of a config's runs: their ends, peaks, errors and differences."""

from collections.abc import Mapping
from typing import Any

from tbsim.analysis.accuracy import check_error, error_warning, estimate_error
from tbsim.analysis.comparison import compare
from tbsim.analysis.notes import derivative_notes, repair_of
from tbsim.arrays import Progress, no_progress, part_of
from tbsim.experiment.loading import Experiment
from tbsim.solvers.peaks import peaks_of
from tbsim.solvers.readout import Readout
from tbsim.solvers.solution import BaseSolution, case_of, rows_of


def _entry(solution: BaseSolution, check: bool, progress: Progress) -> dict[str, Any]:
    last, case = Readout(rows_of(solution).part(slice(-1, None))), case_of(solution)
    report, negative, parts = rows_of(solution).reports[0], None, 2 + check
    if report["negative_compartment"] >= 0:
        compartment = solution.compartments[report["negative_compartment"]]
        negative = {"t": report["negative_time"], "compartment": compartment}
    entry = {
        "status": solution.status,
        "message": solution.message,
        "scheme": case.settings.scheme,
        "time_unit": case.time_unit,
        "steps": solution.steps,
        "rejected": solution.rejected,
        "rows": len(solution.t),
        "minimum": solution.minimum,
        "first_negative": negative,
        "final": {name: last[name].item() for name in solution.columns},
        "start": repair_of(case),
        "error_estimate": estimate_error(solution, part_of(progress, 0, parts)),
    }
    columns = list(case.model.columns)
    peaks = peaks_of(solution, columns, part_of(progress, 1, parts))
    for name, (column, is_time) in case.model.peaks.items():
        entry[name] = float(peaks[is_time][columns.index(column)])
    if check:
        entry["check"] = check_error(solution, progress=part_of(progress, 2, parts))
    return entry


def summarise_runs(
    experiment: Experiment,
    solutions: Mapping[str, BaseSolution],
    check: bool = False,
    progress: Progress = no_progress,
) -> dict[str, Any]:
    """With `check`, each run's error is measured too."""
    cases, warnings = {}, []
    for index, (name, solution) in enumerate(solutions.items()):
        cases[name] = _entry(solution, check, part_of(progress, index, len(solutions)))
        doubt = error_warning(case_of(solution), cases[name]["error_estimate"])
        for text in filter(None, [solution.message, doubt]):
            warnings.append(f"{experiment.name}, {name}: {text}")
    return {
        "title": experiment.title,
        "cases": cases,
        "comparison": compare(solutions) if len(solutions) > 1 else [],
        "notes": derivative_notes(experiment.cases),
        "warnings": warnings,
        "config_warnings": list(experiment.warnings),
    }
