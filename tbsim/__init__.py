"""Tuberculosis with memory. The names in `__all__` are the whole public interface."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from tbsim.version import __version__

if TYPE_CHECKING:
    from tbsim.analysis.accuracy import check_error as check_error
    from tbsim.analysis.comparison import compare as compare
    from tbsim.analysis.convergence import sweep as sweep
    from tbsim.analysis.reproduction import r0 as r0
    from tbsim.analysis.stability import stability as stability
    from tbsim.errors import InputError as InputError
    from tbsim.errors import RunError as RunError
    from tbsim.experiment.description import describe as describe
    from tbsim.experiment.inspection import check as check
    from tbsim.experiment.inspection import schema as schema
    from tbsim.experiment.loading import Experiment as Experiment
    from tbsim.experiment.loading import load as load
    from tbsim.output.starter import init as init
    from tbsim.published.papers import reproduce as reproduce
    from tbsim.solvers.simulate import simulate as simulate
    from tbsim.solvers.solution import Solution as Solution
    from tbsim.studies.control.study import control as control
    from tbsim.studies.ensemble.study import ensemble as ensemble
    from tbsim.studies.fit.study import fit as fit

# Imported on first use, so that `tbsim --help` loads neither numpy nor pydantic.
_HOMES = {
    "Experiment": "experiment.loading",
    "load": "experiment.loading",
    "InputError": "errors",
    "RunError": "errors",
    "simulate": "solvers.simulate",
    "Solution": "solvers.solution",
    "check": "experiment.inspection",
    "schema": "experiment.inspection",
    "describe": "experiment.description",
    "init": "output.starter",
    "r0": "analysis.reproduction",
    "stability": "analysis.stability",
    "sweep": "analysis.convergence",
    "check_error": "analysis.accuracy",
    "compare": "analysis.comparison",
    "reproduce": "published.papers",
    "ensemble": "studies.ensemble.study",
    "fit": "studies.fit.study",
    "control": "studies.control.study",
}
__all__ = ["__version__", *_HOMES]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'tbsim' has no attribute {name!r}")
    return getattr(import_module(f"tbsim.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
