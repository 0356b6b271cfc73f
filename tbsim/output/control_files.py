"""The files of `tbsim control`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tbsim.arrays import no_progress
from tbsim.experiment.loading import Experiment
from tbsim.output import frames
from tbsim.output.config_file import write_config
from tbsim.output.folder import Folder
from tbsim.output.run_files import write_solution
from tbsim.output.tables import write_csv, write_records
from tbsim.studies.control.study import controlled_config, controls_of

Results = dict[str, dict[str, Any]]


def overview(result: Mapping[str, Any]) -> dict[str, Any]:
    """A case's result without its long arrays."""
    long = ("t", "controls", "with", "without", "controlled_config")
    return {key: value for key, value in result.items() if key not in long}


def write_control(folder: Folder, experiment: Experiment, results: Results) -> None:
    """The controls, the runs with and without them, the tables, and the controlled config."""
    named = experiment.has_cases
    rows = (
        [*row, *[name] * named]
        for name, result in results.items()
        for row in np.column_stack([result["t"], *result["controls"].values()]).tolist()
    )
    write_csv(
        folder, "controls.csv", ["t", *controls_of(experiment).controls, *["case"] * named], rows
    )
    for case, suffix, _ in experiment.headings():
        for key in ("with", "without"):
            name = folder.reserve(f"{key}-controls{suffix}", ".csv")
            write_solution(folder, name, results[case.name][key], no_progress)
    for name in ("cost", "averted", "strategies"):
        write_records(folder, f"{name}.csv", frames.CONTROL[name](experiment, results))
    write_config(folder, "controlled.yaml", "control", controlled_config(experiment, results))
