"""The CSV file of a run."""

import numpy as np

from tbsim.arrays import Progress
from tbsim.output.folder import Folder
from tbsim.solvers.readout import Readout
from tbsim.solvers.solution import BaseSolution, rows_of

_BLOCK = 2_000


def write_solution(folder: Folder, name: str, solution: BaseSolution, progress: Progress) -> None:
    """Every column in round-trip precision, a block at a time so that memory stays flat."""
    columns, rows = solution.columns, rows_of(solution)
    with folder.open(name) as file:
        file.write((",".join(columns) + "\n").encode())
        for start in range(0, len(solution.t), _BLOCK):
            readout = Readout(rows.part(slice(start, start + _BLOCK)))
            block = np.column_stack([readout[column][0] for column in columns]).tolist()
            file.write("".join(",".join(map(repr, row)) + "\n" for row in block).encode())
            progress(start / len(solution.t))
