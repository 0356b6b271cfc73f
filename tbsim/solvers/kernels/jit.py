"""How kernels are compiled."""

import gc
import logging
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from tbsim.solvers.kernels.cache import Cache
from tbsim.solvers.kernels.linking import LinkOnly

Function = TypeVar("Function", bound=Callable[..., Any])
# Kernels allocate nothing, so they do without reference counts, which would cost more than the
# arithmetic. Sums may be reordered to vectorise, but NaN and infinity keep their meaning.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_INNER = _OPTIONS | {"no_cpython_wrapper": True, "no_rewrites": True, "pipeline_class": LinkOnly}
_LOCK = threading.Lock()


def _inner(function: Function, **options: Any) -> Function:
    dispatcher = numba.njit(function, **_INNER, **options)
    template = dispatcher.get_call_template
    # Otherwise numba compiles it again for each constant that it is called with.
    dispatcher.get_call_template = lambda kinds, named: template(
        tuple(map(numba.types.unliteral, kinds)), named
    )
    return cast(Function, dispatcher)


def helper(function: Function) -> Function:
    """Compile a function that only kernels call."""
    return _inner(function)


def vectorised(function: Function) -> Function:
    """As `helper`, for a loop whose sums may be reordered."""
    return _inner(function, fastmath={"reassoc", "contract"})


def inlined(function: Function) -> Function:
    """As `helper`, but copied into its callers. Only such a function can return a view."""
    return _inner(function, inline="always")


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


def _compile(dispatcher: Any, signature: tuple[Any, ...]) -> None:
    def work() -> None:
        notice = _Notice(bool(dispatcher.stats.cache_path))
        # A failure comes again at the call, in the thread that can report it.
        with event.install_listener("numba:compile", notice), suppress(Exception):
            dispatcher.compile(signature)

    # In a thread of its own, since LLVM does not return for seconds and Ctrl-C must get through.
    thread = threading.Thread(target=work, daemon=True)
    collecting = gc.isenabled()
    gc.disable()  # Collecting the compiler's many small objects takes a sixth of its time.
    try:
        thread.start()
        while thread.is_alive():
            thread.join(0.1)
    finally:
        if collecting:
            gc.enable()


def kernel(function: Function) -> Function:
    """Compile an entry point on first use, and cache it wherever a folder is writable."""
    dispatcher = numba.njit(**_OPTIONS)(function)
    with suppress(RuntimeError):
        dispatcher._cache = Cache(function)

    def call(*arguments: Any) -> Any:
        signature = tuple(map(numba.typeof, arguments))
        if signature not in dispatcher.overloads:
            with _LOCK:
                _compile(dispatcher, signature)
        return dispatcher(*arguments)

    return cast(Function, call)
