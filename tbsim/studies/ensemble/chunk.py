"""One chunk of an ensemble's runs: the work of one thread or cluster job."""

import json
from functools import lru_cache

import numpy as np

from tbsim.analysis.disease_free import reproduction_numbers
from tbsim.arrays import Array, Progress, no_progress
from tbsim.config.case import Case
from tbsim.config.study_schema import EnsembleSettings
from tbsim.experiment.loading import Experiment, load
from tbsim.experiment.study_size import output_names, output_step, peak_names
from tbsim.solvers.options import Options
from tbsim.solvers.peaks import peak_outputs
from tbsim.solvers.readout import Readout
from tbsim.solvers.rows import DONE
from tbsim.solvers.simulate import solve
from tbsim.solvers.solution import message_of, status_of
from tbsim.system.building import build_system


def run_chunk(
    case: Case, settings: EnsembleSettings, values: Array, progress: Progress
) -> dict[str, Array]:
    """Run each row of `values`. A run that does not finish has NaN for its outputs."""
    varied = tuple(case.setting(name) for name in settings.names)
    system = build_system(case, varied).batch(values)
    names, peaks = output_names(case, settings), peak_names(case, settings)
    totals = case.model.needs_totals([*names, *(case.model.peaks[name][0] for name in peaks)])
    options = Options(engine="compiled", lanes=True, totals=totals, progress=progress)
    rows = solve(system, case.settings.t_end or 0.0, output_step(case, settings), options)
    reports = rows.reports
    stopped = reports["outcome"] != DONE
    series, finals = (
        [np.where(stopped, np.nan, readout[name].T) for name in names]
        for readout in (Readout(rows), Readout(rows.at_end()))
    )
    finals += peak_outputs(rows, peaks, options)
    numbers, valid = np.full(len(values), np.nan), ~system.out_of_range.any(axis=1)
    if case.model.strains and valid.any():
        if case.without_imports is not case:
            system = build_system(case.without_imports, varied).batch(values)
        chosen = system.select(np.flatnonzero(valid))
        numbers[valid] = reproduction_numbers(chosen, 0.0, by_strain=False)[:, 0]
    troubled = np.flatnonzero(stopped | (reports["negative_compartment"] >= 0))
    return {
        "t": rows.t,
        "r0": numbers,
        "final": np.vstack(finals).T,
        "troubled": troubled,
        "statuses": np.array([status_of(reports[run]) for run in troubled], dtype=str),
        "messages": np.array([message_of(rows, int(run)) for run in troubled], dtype=str),
        **{f"series{index}": np.ascontiguousarray(column) for index, column in enumerate(series)},
    }


@lru_cache(maxsize=4)
def _experiment(config: str) -> Experiment:
    return load(json.loads(config))


def run_remote_chunk(config: str, case: int, values: Array) -> dict[str, Array]:
    """As `run_chunk`, from plain data: a worker needs none of the user's files."""
    experiment = _experiment(config)
    return run_chunk(experiment.cases[case], experiment.study(), values, no_progress)
