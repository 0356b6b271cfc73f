"""What an ensemble keeps, and whether a machine can hold it."""

from tbsim import limits
from tbsim.config.case import Case
from tbsim.config.study_schema import EnsembleSettings
from tbsim.errors import raise_any, refuse
from tbsim.experiment.loading import Experiment
from tbsim.system.grid import round_step, row_count, step_faults

_BAND_ROWS = 50


def peak_names(case: Case, settings: EnsembleSettings) -> list[str]:
    """The outputs that are peaks or their times."""
    return [name for name in dict.fromkeys(settings.outputs) if name in case.model.peaks]


def output_names(case: Case, settings: EnsembleSettings) -> list[str]:
    """The columns that are followed over time."""
    model = case.model
    totals = [f"cumulative_{n}" for n in model.cumulative if model.spec.outputs[n].headline]
    chosen = [name for name in dict.fromkeys(settings.outputs) if name in model.columns]
    chosen = chosen or [*dict.fromkeys(model.peaks[name][0] for name in peak_names(case, settings))]
    return chosen or [*model.headlines, *totals] or list(model.compartments[:36])


def output_step(case: Case, settings: EnsembleSettings) -> float:
    """The time between the rows of a band. A grid needs only the last row."""
    end = case.settings.t_end or 0.0
    return end if settings.grid else case.settings.output_step or round_step(end, _BAND_ROWS)


def check_size(experiment: Experiment) -> None:
    """Refuse a study that cannot run, or is past a limit."""
    settings, cases = experiment.study(), experiment.cases
    raise_any(fault for case in cases for fault in step_faults(case))
    runs = settings.runs * len(cases)
    if runs > limits.SAMPLES or runs * len(settings.names) > limits.VALUES_KEPT / 5:
        raise refuse(
            experiment.place("ensemble", "grid" if settings.grid else "samples"),
            f"the ensemble has {runs:,} runs, which is past the limit of {limits.SAMPLES:,} runs "
            f"or of {limits.VALUES_KEPT // 5:,} sampled values.",
            "Use fewer samples, points or cases. With Sobol indices, each sample takes one run "
            "for each setting that varies, and two more.",
        )
    for case in cases:
        rows = row_count(case, output_step(case, settings))
        if runs * rows * len(output_names(case, settings)) > limits.BAND_VALUES or rows > 1e5:
            raise refuse(
                case.place("output_step"),
                f"keeping {rows:,} rows for each of {runs:,} runs is past the limit of 100,000 "
                f"rows or of {limits.BAND_VALUES:,} values.",
                "Set a larger `output_step`, or name fewer `outputs`.",
            )
