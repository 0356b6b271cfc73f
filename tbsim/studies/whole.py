"""Every analysis that a config allows, for its report."""

from collections.abc import Callable
from typing import Any, NamedTuple

from tbsim.analysis.reproduction import r0
from tbsim.analysis.runs import summarise_runs
from tbsim.analysis.stability import stability
from tbsim.arrays import Progress, part_of
from tbsim.errors import InputError, RunError
from tbsim.experiment.description import description
from tbsim.experiment.loading import Experiment
from tbsim.solvers.simulate import simulate


class Outcome(NamedTuple):
    """An analysis's results by case, and for the cases that lack one, the reason."""

    results: dict[str, Any]
    reasons: dict[str, str]


def _reason(error: InputError | RunError) -> str:
    if isinstance(error, RunError):
        return " ".join(str(error).split())
    return " ".join(f"{fault.cause} {fault.remedy}" for fault in error.faults[:3])


def _each_case(
    experiment: Experiment, work: Callable[[Experiment, Progress], Any], progress: Progress
) -> Outcome:
    """One case's refusal leaves the others their results."""
    found, count = Outcome({}, {}), len(experiment.cases)
    for index, case in enumerate(experiment.cases):
        try:
            found.results.update(
                work(experiment.only([case.name]), part_of(progress, index, count))
            )
        except (InputError, RunError) as error:
            found.reasons[case.name] = _reason(error)
    return found


def whole_study(
    experiment: Experiment, workers: int | None, progress: Progress
) -> dict[str, Outcome]:
    """Each command's outcome, by its name. "run" has the solutions, and "errors" their summary."""

    def sampled(own: Experiment, progress: Progress) -> Any:
        own.study()  # Without the section, SciPy is not worth loading.
        from tbsim.studies.ensemble.study import ensemble

        return ensemble(own, workers=workers, progress=progress)

    def controlled(own: Experiment, progress: Progress) -> Any:
        from tbsim.studies.control.study import control

        return control(own, progress=progress)

    works: dict[str, Callable[[Experiment, Progress], Any]] = {
        "model": lambda own, _: {own.cases[0].name: description(own)},
        "r0": lambda own, _: r0(own, formula=True),
        "stability": lambda own, progress: stability(own, progress=progress),
        "run": lambda own, progress: simulate(own, progress=progress),
        "ensemble": sampled,
        "control": controlled,
    }
    found = {
        name: _each_case(experiment, work, part_of(progress, index, len(works) + 1))
        for index, (name, work) in enumerate(works.items())
    }
    runs, last = found["run"].results, part_of(progress, len(works), len(works) + 1)
    errors = summarise_runs(experiment.only(runs), runs, True, last) if runs else {}
    return found | {"errors": Outcome(errors, {})}
