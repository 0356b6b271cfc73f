"""Uncertainty and sensitivity studies, and grids."""

import json
import logging
import math
import os
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from tbsim.analysis.accuracy import error_warning
from tbsim.analysis.notes import derivative_notes
from tbsim.arrays import Array, Progress, no_progress
from tbsim.config.case import Case
from tbsim.config.study_schema import EnsembleSettings
from tbsim.experiment.loading import Experiment
from tbsim.experiment.study_size import check_size, output_names, output_step, peak_names
from tbsim.studies.cluster import on_cluster
from tbsim.studies.ensemble.checkpoint import Checkpoint
from tbsim.studies.ensemble.chunk import run_chunk, run_remote_chunk
from tbsim.studies.ensemble.probe import Probe
from tbsim.studies.ensemble.sensitivity import is_steady, prcc, prcc_over_time, sobol
from tbsim.studies.sampling import design
from tbsim.studies.workers import on_threads
from tbsim.system.grid import row_count, row_width, steps_to

_WORK_PER_CHUNK = 200_000_000
"""In steps of one term: a second or so."""
_MOST_RUNS = 2048
_LANES = 8
_PRCC_ROWS, _PRCC_RUNS = 126, 5000
"""For the correlations over time, which are then good to about 0.03."""
_VALUES_AT_ONCE = 8_000_000
_SOBOL_KEYS = ("first", "first_low", "first_high", "total", "total_low", "total_high")


def _chunk_size(case: Case, settings: EnsembleSettings) -> int:
    """Runs in a chunk. It never depends on the workers, and so neither does the result."""
    h, end = case.settings.h, case.settings.t_end or 0.0
    steps = 1_000 if case.settings.scheme == "adaptive" else steps_to(end, h or end)
    rows = row_count(case, output_step(case, settings))
    by_memory = _VALUES_AT_ONCE // 4 // (rows * row_width(case, True))
    by_work = _WORK_PER_CHUNK // (steps * (len(case.model.terms) + 10))
    wanted = min(by_work, math.ceil(settings.runs / 8), _MOST_RUNS)
    return max(1, min(_LANES * max(math.ceil(wanted / _LANES), 1), by_memory))


def _spread(values: Array, level: float) -> Array:
    """The interval's ends and the median of each row's finite values. Sorts `values`."""
    values[~np.isfinite(values)] = np.nan
    values.sort(axis=1)
    last = np.maximum((~np.isnan(values)).sum(axis=1) - 1, 0)[:, None]
    position = last * np.array([(1 - level) / 2, 0.5, (1 + level) / 2])
    low, high = (
        np.take_along_axis(values, f(position).astype(int), 1) for f in (np.floor, np.ceil)
    )
    return (low + (high - low) * (position % 1)).T  # type: ignore[no-any-return]


def _read(readers: Sequence[Callable[[], Array]], rows: slice | Array, runs: int) -> Array:
    """[row, run]: some rows of a series, for the first runs."""
    parts, left = [], runs
    for reader in readers:
        if left:
            parts.append(reader()[rows, :left].copy())
            left -= parts[-1].shape[1]
    return np.hstack(parts)


def _band(readers: Sequence[Callable[[], Array]], rows: int, runs: int, level: float) -> Any:
    block = max(_VALUES_AT_ONCE // 4 // runs, 1)
    parts = [
        _spread(_read(readers, slice(start, start + block), runs), level)
        for start in range(0, rows, block)
    ]
    return dict(zip(("low", "median", "high"), np.hstack(parts), strict=True))


def _named(names: Sequence[str], keys: Sequence[str], table: Array) -> dict[str, dict[str, float]]:
    rows = zip(names, table.tolist(), strict=True)
    return {name: dict(zip(keys, row, strict=True)) for name, row in rows}


def _notes(case: Case, settings: EnsembleSettings, values: Array) -> list[str]:
    """The derivative's notes, for the first sample."""
    first = case.with_values(dict(zip(map(case.setting, settings.names), values[0], strict=True)))
    shown = {f"cumulative_{name}" for name in case.model.cumulative}
    return derivative_notes([first], totals=not shown.isdisjoint(output_names(case, settings)))


def _gather(
    case: Case, settings: EnsembleSettings, values: Array, store: Checkpoint, chunks: Sequence[str]
) -> dict[str, Any]:
    """One case's result from its chunks."""
    statuses, messages = ["ok"] * len(values), [""] * len(values)
    followed, names = output_names(case, settings), settings.names
    single = [case.model.r0_name, *followed, *peak_names(case, settings)]
    finals, done, trouble_seen = np.empty((len(single), len(values))), 0, False
    for chunk in chunks:
        numbers, final, *trouble = store.load(
            chunk, "r0", "final", "troubled", "statuses", "messages"
        )
        finals[:, done : done + len(final)] = numbers, *final.T
        for run, status, message in zip(*(column.tolist() for column in trouble), strict=True):
            statuses[done + run], messages[done + run] = status, message
        done, trouble_seen = done + len(final), trouble_seen or len(trouble[0]) > 0
    outputs = dict(zip(single, finals, strict=True))
    if not case.model.strains:
        del outputs[case.model.r0_name]
    samples = {"inputs": dict(zip(names, values.T, strict=True)), "outputs": outputs}
    result: dict[str, Any] = {
        "runs": len(values),
        "counts": dict.fromkeys(("ok", "negative", "diverged", "failed"), 0) | Counter(statuses),
        "samples": samples | {"status": statuses, "message": messages},
    }
    finished = values[[s in ("ok", "negative") for s in statuses]] if trouble_seen else values
    probe = Probe(case, settings, finished) if len(finished) else None
    result["error_estimate"] = probe.step_error() if probe else None
    result["warnings"] = [text for text in [error_warning(case, result["error_estimate"])] if text]
    result["notes"] = _notes(case, settings, values)
    if settings.grid:
        return result
    # Only the first runs are an independent sample; the others serve the Sobol indices.
    count, level, t = settings.size, settings.interval, store.load(chunks[0], "t")[0]
    spreads = np.hstack(
        [_spread(column[None, :count].copy(), level) for column in outputs.values()]
    )
    result["summary"] = _named(list(outputs), ("low", "median", "high"), spreads.T)
    result["t"] = t
    keys = {name: f"series{index}" for index, name in enumerate(followed)}
    readers = {name: [store.reader(chunk, key) for chunk in chunks] for name, key in keys.items()}
    result["bands"] = {name: _band(own, len(t), count, level) for name, own in readers.items()}
    noise = dict(zip(single, probe.noise(), strict=True)) if probe else {}
    steady = [name for name in noise if name in outputs and is_steady(outputs[name], noise[name])]
    result["notes"] += [
        f"{name} varies by no more than the solver's error, so no setting has an effect on it."
        for name in steady
    ]
    outputs = outputs | {name: np.where(np.isfinite(outputs[name]), 0.0, np.nan) for name in steady}
    # Draws that are used again add nothing to what is known of a correlation.
    count = min(count, *map(len, settings.draws.values())) if settings.draws else count
    result["prcc"] = {
        output: _named(
            names, ("prcc", "low", "high", "p_value"), prcc(values[:count], column[:count], level)
        )
        for output, column in outputs.items()
    }
    rows = np.unique(np.linspace(0, len(t) - 1, _PRCC_ROWS).round().astype(int))
    count, result["prcc_over_time"] = min(count, _PRCC_RUNS), {"t": t[rows], "outputs": {}}
    for name, own in readers.items():
        floor = probe.noise_over_time(keys[name])[rows] if probe else 0.0 * rows
        found = prcc_over_time(values[:count], _read(own, rows, count), floor)
        result["prcc_over_time"]["outputs"][name] = dict(zip(names, found, strict=True))
    if settings.sobol_indices:
        result["sobol"] = {
            output: _named(names, _SOBOL_KEYS, sobol(column, len(names), level, settings.seed))
            for output, column in outputs.items()
        }
    return result


def run_study(
    experiment: Experiment,
    store: Checkpoint,
    resume: bool,
    workers: int | None,
    scheduler: str | None,
    progress: Progress,
) -> dict[str, dict[str, Any]]:
    """Run what the checkpoint lacks, and gather the results. The chunks are left in it."""
    settings, cases, config = experiment.study(), experiment.cases, experiment.resolved()
    size = min(_chunk_size(case, settings) for case in cases)
    values, size = store.begin(config, design(settings), size, resume)
    starts = range(0, len(values), size)
    names = {job: "chunk-{}-{}".format(*job) for job in product(range(len(cases)), starts)}
    jobs = [job for job, name in names.items() if not (resume and store.has(name))]
    if len(jobs) < len(names):
        logging.getLogger("tbsim").info(
            "Resuming with %d of %d batches of runs done.", len(names) - len(jobs), len(names)
        )

    def work(job: tuple[int, int], stop: Progress) -> dict[str, Array]:
        return run_chunk(cases[job[0]], settings, values[job[1] : job[1] + size], stop)

    def arguments(job: tuple[int, int]) -> tuple[Any, ...]:
        return json.dumps(config), job[0], values[job[1] : job[1] + size]

    finished: Any = (
        on_cluster(run_remote_chunk, jobs, arguments, scheduler)
        if scheduler
        else on_threads(work, jobs, workers)
    )
    with closing(finished):
        for done, (job, arrays) in enumerate(finished, len(names) - len(jobs) + 1):
            store.save(names[job], arrays)
            progress(done / len(names))
    return {
        case.name: _gather(case, settings, values, store, [names[index, s] for s in starts])
        for index, case in enumerate(cases)
    }


def ensemble(
    experiment: Experiment,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    resume: bool = False,
    progress: Progress = no_progress,
) -> dict[str, dict[str, Any]]:
    """Run the config's `ensemble` section for each case, with the same samples for all."""
    check_size(experiment)
    with ExitStack() as stack:
        store = Checkpoint(Path(checkpoint or stack.enter_context(TemporaryDirectory())))
        results = run_study(experiment, store, resume, workers, scheduler, progress)
        store.clear()
    return results
