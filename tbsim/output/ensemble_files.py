"""An ensemble's tables."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from tbsim.experiment.loading import Experiment
from tbsim.output import frames
from tbsim.output.folder import Folder
from tbsim.output.tables import write_csv, write_records

Results = Mapping[str, Mapping[str, Any]]
_BLOCK = 10_000


def _sample_rows(results: Results, outputs: list[str]) -> Iterator[list[Any]]:
    for case, result in results.items():
        samples, blank = result["samples"], np.full(result["runs"], np.nan)
        columns = [
            *samples["inputs"].values(),
            *(samples["outputs"].get(n, blank) for n in outputs),
        ]
        for start in range(0, result["runs"], _BLOCK):
            block = np.column_stack([column[start : start + _BLOCK] for column in columns])
            for run, numbers in enumerate(block.tolist(), start):
                yield [run, case, samples["status"][run], *numbers, samples["message"][run]]


def write_ensemble(folder: Folder, experiment: Experiment, results: Results) -> None:
    """samples.csv, and unless it is a grid, the bands and the sensitivity indices."""
    inputs = next(iter(results.values()))["samples"]["inputs"]
    outputs = list(
        dict.fromkeys(n for result in results.values() for n in result["samples"]["outputs"])
    )
    header = ["sample", "case", "status", *inputs, *outputs, "message"]
    write_csv(folder, "samples.csv", header, _sample_rows(results, outputs))
    for name, records in frames.ENSEMBLE.items():
        if name != "samples":
            write_records(folder, f"{name.replace('_', '-')}.csv", records(experiment, results))


def overview(result: Mapping[str, Any]) -> dict[str, Any]:
    """A case's result without its long arrays, and with a warning for each kind of trouble."""
    samples, counts = result["samples"], result["counts"]
    fates = {"negative": "went negative, and are kept", "diverged": "diverged, and are left out"}
    warnings = [
        f"{count:,} of {result['runs']:,} runs {fates.get(status, 'failed, and are left out')}. "
        f"The first is sample {first}: {samples['message'][first]}"
        for status, count in counts.items()
        if count and status != "ok"
        for first in [samples["status"].index(status)]
    ]
    long = ("samples", "bands", "t", "prcc_over_time")
    brief = {key: value for key, value in result.items() if key not in long}
    return brief | {"warnings": [*warnings, *result["warnings"]]}
