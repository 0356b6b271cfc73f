"""How kernels are compiled and cached."""

import hashlib
import logging
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])
_PACKAGE = Path(__file__).parents[2]
_SOURCES = [*sorted(_PACKAGE.glob("solvers/**/*.py")), _PACKAGE / "formulas/operations.py"]
# numba's cache does not notice a changed callee or constant in another file; its name can.
_DIGEST = hashlib.sha256(b"".join(path.read_bytes() for path in _SOURCES)).hexdigest()[:10]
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
        with event.install_listener("numba:compile", _Notice(bool(dispatcher.stats.cache_path))):
            try:
                dispatcher.compile(signature)
            except Exception:  # A full disk or a damaged cache must not stop the run.
                dispatcher._cache.disable()
                dispatcher.compile(signature)

    # In a thread of its own, since LLVM does not return for seconds and Ctrl-C must get through.
    thread = threading.Thread(target=work, daemon=True)
    thread.start()
    while thread.is_alive():
        thread.join(0.1)


def kernel(function: Function) -> Function:
    """Compile an entry point on first use, and cache it wherever a folder is writable."""
    function.__qualname__ += f"_{_DIGEST}"
    try:
        dispatcher = numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        dispatcher = numba.njit(**_OPTIONS)(function)

    def call(*arguments: Any) -> Any:
        if not dispatcher.overloads:
            with _LOCK:
                _compile(dispatcher, arguments)
        return dispatcher(*arguments)

    return cast(Function, call)
