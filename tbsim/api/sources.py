"""What the public functions take, and how they wrap what they found for each case."""

from collections.abc import Callable, Mapping
from importlib import import_module
from typing import Any

from tbsim.api.results import Result, View
from tbsim.experiment.inspection import load_either
from tbsim.experiment.loading import Experiment, Source, load

Given = Experiment | Source
Frames = Mapping[str, Callable[[Experiment, Any], Any]]


def loaded(given: Given, or_model: bool = False) -> Experiment:
    """An experiment from a path or a mapping. With `or_model`, that may be a model's."""
    if isinstance(given, Experiment):
        return given
    return load_either(given) if or_model else load(given)


def view_of(command: str, experiment: Experiment, found: Any, frames: Frames) -> View:
    """The summary and the figures that a command has in `output`."""

    def summary() -> Any:
        return import_module(f"tbsim.output.summaries.{command}").summary(experiment, found)

    def draw(plots: Any) -> None:
        module = import_module(f"tbsim.output.plots.{command}")
        getattr(module, f"draw_{command}")(plots, experiment, found)

    tables = {name: lambda make=make: make(experiment, found) for name, make in frames.items()}
    return View(summary=summary, frames=tables, draw=draw, looks=experiment.config.figures)


def by_case(
    command: str, experiment: Experiment, found: Mapping[str, Any], frames: Frames
) -> Result:
    """The results of all cases, of which each can also present itself alone."""
    entries = {}
    for case in experiment.cases:
        alone, own = experiment.only([case.name]), found[case.name]
        entries[case.name] = Result(own, view_of(command, alone, {case.name: own}, frames))
    return Result(entries, view_of(command, experiment, found, frames))
