"""Tuberculosis with memory. The names in `__all__` are the whole public interface."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from tbsim.version import __version__

if TYPE_CHECKING:
    from tbsim.config.experiment import Experiment, load
    from tbsim.errors import InputError, RunError
    from tbsim.solvers.simulate import simulate
    from tbsim.solvers.solution import Solution

__all__ = ["Experiment", "InputError", "RunError", "Solution", "__version__", "load", "simulate"]

# Imported on first use, so that `tbsim --help` loads neither numpy nor pydantic.
_HOMES = {
    "Experiment": "config.experiment",
    "load": "config.experiment",
    "InputError": "errors",
    "RunError": "errors",
    "simulate": "solvers.simulate",
    "Solution": "solvers.solution",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'tbsim' has no attribute {name!r}")
    return getattr(import_module(f"tbsim.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
