"""One chunk of an ensemble's runs: the work of one thread or cluster job."""

import json
from functools import lru_cache

import numpy as np

from tbsim.analysis.frozen import reproduction_numbers
from tbsim.arrays import Array, Progress, no_progress
from tbsim.config.case import Case
from tbsim.config.experiment import Experiment, load
from tbsim.config.grid import round_step
from tbsim.config.study_schema import EnsembleSettings
from tbsim.config.system import build_system
from tbsim.solvers.readout import Readout
from tbsim.solvers.rows import DONE
from tbsim.solvers.simulate import solve
from tbsim.solvers.solution import message_of, status_of

_BAND_ROWS = 50


def output_names(case: Case, settings: EnsembleSettings) -> list[str]:
    """The columns that are followed over time."""
    model = case.model
    totals = [f"cumulative_{n}" for n in model.cumulative if model.spec.outputs[n].headline]
    chosen = [name for name in dict.fromkeys(settings.outputs) if name in model.columns]
    return chosen or [*model.headlines, *totals] or list(model.compartments[:36])


def output_step(case: Case, settings: EnsembleSettings) -> float:
    """The time between the rows of a band. A grid needs only the last row."""
    end = case.settings.t_end or 0.0
    return end if settings.grid else case.settings.output_step or round_step(end, _BAND_ROWS)


def run_chunk(
    case: Case, settings: EnsembleSettings, values: Array, progress: Progress
) -> dict[str, Array]:
    """Run each row of `values`. A run that does not finish has NaN for its outputs."""
    knobs = tuple(case.knob(name) for name in settings.names)
    system = build_system(case, knobs).batch(values)
    rows = solve(
        system, case.settings.t_end or 0.0, output_step(case, settings), "compiled", progress
    )
    reports, readout = rows.reports, Readout(rows)
    stopped = reports["outcome"] != DONE
    series = [np.where(stopped, np.nan, readout[name].T) for name in output_names(case, settings)]
    numbers, valid = np.full(len(values), np.nan), ~system.out_of_range().any(axis=1)
    if case.model.strains and valid.any():
        numbers[valid] = reproduction_numbers(
            system.select(np.flatnonzero(valid)), 0.0, by_strain=False
        )[:, 0]
    troubled = np.flatnonzero(stopped | (reports["negative_compartment"] >= 0))
    return {
        "t": rows.t,
        "r0": numbers,
        "final": np.column_stack([column[-1] for column in series]),
        "troubled": troubled,
        "statuses": np.array([status_of(reports[run]) for run in troubled], dtype=str),
        "messages": np.array([message_of(rows, int(run)) for run in troubled], dtype=str),
        **{f"series{index}": column for index, column in enumerate(series)},
    }


@lru_cache(maxsize=4)
def _experiment(config: str) -> Experiment:
    return load(json.loads(config))


def run_remote_chunk(config: str, case: int, values: Array) -> dict[str, Array]:
    """As `run_chunk`, from plain data: a worker needs none of the user's files."""
    experiment = _experiment(config)
    return run_chunk(experiment.cases[case], experiment.study(), values, no_progress)
