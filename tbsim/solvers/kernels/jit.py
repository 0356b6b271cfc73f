"""How kernels are compiled."""

import logging
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from tbsim.solvers.kernels.cache import Cache

Function = TypeVar("Function", bound=Callable[..., Any])
# Kernels allocate nothing, so they do without reference counts, which would cost more than the
# arithmetic. Sums may be reordered to vectorise, but NaN and infinity keep their meaning.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_LOCK = threading.Lock()


def helper(function: Function) -> Function:
    """Compile a function that only kernels call."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def vectorised(function: Function) -> Function:
    """As `helper`, for a loop whose sums may be reordered."""
    options = _OPTIONS | {"fastmath": {"reassoc", "contract"}, "no_cpython_wrapper": True}
    return cast(Function, numba.njit(**options)(function))


class _Notice(event.Listener):  # type: ignore[misc]
    def __init__(self, cached: bool) -> None:
        self.told = False
        self.later = "later runs reuse it" if cached else "to keep it, set NUMBA_CACHE_DIR"

    def on_start(self, _: object) -> None:
        if not self.told:
            logging.getLogger("tbsim").info("Compiling the solver; %s.", self.later)
        self.told = True

    def on_end(self, _: object) -> None:
        pass


def _compile(dispatcher: Any, arguments: tuple[Any, ...]) -> None:
    def work() -> None:
        signature = tuple(numba.typeof(argument) for argument in arguments)
        notice = _Notice(bool(dispatcher.stats.cache_path))
        # A failure comes again at the call, in the thread that can report it.
        with event.install_listener("numba:compile", notice), suppress(Exception):
            dispatcher.compile(signature)

    # In a thread of its own, since LLVM does not return for seconds and Ctrl-C must get through.
    thread = threading.Thread(target=work, daemon=True)
    thread.start()
    while thread.is_alive():
        thread.join(0.1)


def kernel(function: Function) -> Function:
    """Compile an entry point on first use, and cache it wherever a folder is writable."""
    dispatcher = numba.njit(**_OPTIONS)(function)
    with suppress(RuntimeError):
        dispatcher._cache = Cache(function)

    def call(*arguments: Any) -> Any:
        if not dispatcher.overloads:
            with _LOCK:
                _compile(dispatcher, arguments)
        return dispatcher(*arguments)

    return cast(Function, call)
