"""Epidemic models with memory. The names in `__all__` are the whole public interface."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from tbsim.version import __version__

if TYPE_CHECKING:
    from tbsim.api.analysis import describe as describe
    from tbsim.api.analysis import r0 as r0
    from tbsim.api.analysis import stability as stability
    from tbsim.api.report import report as report
    from tbsim.api.runs import check_error as check_error
    from tbsim.api.runs import compare as compare
    from tbsim.api.runs import reproduce as reproduce
    from tbsim.api.runs import simulate as simulate
    from tbsim.api.runs import sweep as sweep
    from tbsim.api.solution import Solution as Solution
    from tbsim.api.studies import control as control
    from tbsim.api.studies import ensemble as ensemble
    from tbsim.api.studies import fit as fit
    from tbsim.errors import InputError as InputError
    from tbsim.errors import RunError as RunError
    from tbsim.experiment.inspection import check as check
    from tbsim.experiment.inspection import schema as schema
    from tbsim.experiment.loading import Experiment as Experiment
    from tbsim.experiment.loading import load as load
    from tbsim.output.starter import init as init

# Imported on first use, so that `tbsim --help` loads neither numpy nor pydantic.
_HOMES = {
    "Experiment": "experiment.loading",
    "load": "experiment.loading",
    "InputError": "errors",
    "RunError": "errors",
    "check": "experiment.inspection",
    "schema": "experiment.inspection",
    "init": "output.starter",
    "Solution": "api.solution",
    "report": "api.report",
    "simulate": "api.runs",
    "compare": "api.runs",
    "check_error": "api.runs",
    "sweep": "api.runs",
    "reproduce": "api.runs",
    "describe": "api.analysis",
    "r0": "api.analysis",
    "stability": "api.analysis",
    "ensemble": "api.studies",
    "fit": "api.studies",
    "control": "api.studies",
}
__all__ = ["__version__", *_HOMES]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'tbsim' has no attribute {name!r}")
    return getattr(import_module(f"tbsim.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
