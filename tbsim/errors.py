"""What goes wrong, and how it is told: the place, the cause and the remedy."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

_SHOWN = 50


@dataclass(frozen=True)
class Place:
    """A line of a file, or an option on the command line."""

    source: str
    line: int | None = None
    override: bool = False

    def __str__(self) -> str:
        return self.source if self.line is None else f"{self.source}:{self.line}"


@dataclass(frozen=True)
class Fault:
    """One thing wrong with the input."""

    place: Place
    cause: str
    remedy: str

    def __str__(self) -> str:
        return f"{self.place}: {self.cause}\n  {self.remedy}"


class InputError(ValueError):
    """Bad input. The message lists every fault found."""

    def __init__(self, *faults: Fault) -> None:
        super().__init__(*faults)
        self.faults = sorted(
            dict.fromkeys(faults), key=lambda fault: (fault.place.source, fault.place.line or 0)
        )

    def __str__(self) -> str:
        lines = [str(fault) for fault in self.faults[:_SHOWN]]
        if len(self.faults) > _SHOWN:
            lines.append(f"... and {len(self.faults) - _SHOWN} more.")
        return "\n".join(lines)


class RunError(RuntimeError):
    """Valid input on which the work could not be done."""


class Problem(ValueError):
    """A cause and a remedy, raised where the place is not known."""

    def __init__(self, cause: str, remedy: str) -> None:
        super().__init__(cause, remedy)
        self.cause, self.remedy = cause, remedy

    def at(self, place: Place, subject: str = "") -> Fault:
        """The fault that this is at `place`."""
        return Fault(place, f"{subject}: {self.cause}" if subject else self.cause, self.remedy)


def refuse(place: Place | str, cause: str, remedy: str) -> InputError:
    """An error of one fault. A text for `place` names a file or an option."""
    return InputError(Fault(Place(place) if isinstance(place, str) else place, cause, remedy))


def raise_any(faults: Iterable[Fault]) -> None:
    """Raise the faults, if there are any."""
    if found := list(faults):
        raise InputError(*found)


@contextmanager
def located(place: Place, subject: str = "") -> Iterator[None]:
    """Give a place to a `Problem` raised inside."""
    try:
        yield
    except Problem as problem:
        raise InputError(problem.at(place, subject)) from None


@contextmanager
def collecting(faults: list[Fault]) -> Iterator[None]:
    """Add the faults raised inside to `faults`, and go on."""
    try:
        yield
    except InputError as error:
        faults.extend(error.faults)


def quote(value: object) -> str:
    """A user's text for a message: short, and without control characters."""
    text = str(value)
    shown = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text[:70])
    return f'"{shown}..."' if len(text) > 70 else f'"{shown}"'


def suggest(word: object, choices: Iterable[str]) -> str:
    """A remedy for an unknown word: the nearest choice, or else the choices."""
    names = list(choices)
    folded = {name.casefold(): name for name in reversed(names)}
    near = difflib.get_close_matches(str(word)[:100].casefold(), folded, n=1, cutoff=0.6)
    if near:
        return f'Did you mean "{folded[near[0]]}"?'
    if not names:
        return "There is none to choose from here, so remove it."
    return f"Choose from: {', '.join(names[:40])}{', ...' if len(names) > 40 else ''}."
