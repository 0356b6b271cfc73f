"""The CSV file and the summary entry of a run."""

from typing import Any

import numpy as np

from tbsim.arrays import Progress
from tbsim.output.folder import Folder
from tbsim.solvers.readout import Readout
from tbsim.solvers.solution import Solution, case_of, rows_of

_BLOCK = 2_000


def write_solution(folder: Folder, name: str, solution: Solution, progress: Progress) -> None:
    """Every column in round-trip precision, a block at a time so that memory stays flat."""
    columns, rows = solution.columns, rows_of(solution)
    with folder.open(name) as file:
        file.write((",".join(columns) + "\n").encode())
        for start in range(0, len(solution.t), _BLOCK):
            readout = Readout(rows.part(slice(start, start + _BLOCK)))
            block = np.column_stack([readout[column][0] for column in columns]).tolist()
            file.write("".join(",".join(map(repr, row)) + "\n" for row in block).encode())
            progress(start / len(solution.t))


def summarise(solution: Solution, file: str) -> dict[str, Any]:
    """A case's entry in the summary."""
    last, case = Readout(rows_of(solution).part(slice(-1, None))), case_of(solution)
    report = rows_of(solution).reports[0]
    negative = None
    if report["negative_compartment"] >= 0:
        compartment = solution.compartments[report["negative_compartment"]]
        negative = {"t": report["negative_time"], "compartment": compartment}
    return {
        "status": solution.status,
        "message": solution.message,
        "file": file,
        "scheme": case.settings.scheme,
        "time_unit": case.time_unit,
        "steps": solution.steps,
        "rejected": solution.rejected,
        "rows": len(solution.t),
        "minimum": solution.minimum,
        "first_negative": negative,
        "final": {name: last[name].item() for name in solution.columns if len(solution.t)},
    }
