"""How a message names an argument: as Python writes it, unless the caller has its own way."""

from collections.abc import Callable
from contextvars import ContextVar


def _in_python(name: str, value: object) -> str:
    return f"`{name}`" if value is None else f"`{name}={value!r}`".replace("Ellipsis", "...")


SPELLING: ContextVar[Callable[[str, object], str]] = ContextVar("spelling", default=_in_python)


def argument(name: str, value: object = None) -> str:
    """An argument of a public function, with an example of its value if one is given."""
    return SPELLING.get()(name, value)
