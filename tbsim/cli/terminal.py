"""All printing: results to standard output, and remarks and progress to standard error."""

import logging
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from tbsim.output.folder import Folder
    from tbsim.output.summaries.parts import Part
    from tbsim.output.tables import Table

_QUIET_SECONDS = 0.5


def remark(text: str) -> None:
    """A note or a warning."""
    print(text, file=sys.stderr, flush=True)  # Not click.echo: a progress bar takes this stream.


class Remarks(logging.Handler):
    """Passes on what the library has to say."""

    def emit(self, record: logging.LogRecord) -> None:
        remark(record.getMessage())


@contextmanager
def silenced() -> Iterator[None]:
    """Drop the library's remarks, for work that will be done again."""
    log = logging.getLogger("tbsim")
    log.disabled, before = True, log.disabled
    try:
        yield
    finally:
        log.disabled = before


def _show_table(shown: "Table") -> None:
    """Cells are plain text, and numbers are never cut to fit."""
    from rich import box
    from rich.console import Console
    from rich.table import Table as Grid
    from rich.text import Text

    from tbsim.output.tables import short

    title, header, rows, digits = shown
    table = Grid(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, padding=(0, 1, 0, 0))
    for index, name in enumerate(header):
        numeric = any(isinstance(row[index], int | float) for row in rows)
        table.add_column(Text(name), justify="right" if numeric else "left", max_width=72)
    for row in rows:
        table.add_row(*(Text(short(value, digits)) for value in row))
    console = Console(width=10_000, highlight=False)
    if title:
        console.print(Text(title, style="bold"))
    if rows:
        console.print(table)
    console.print()


def show_json(value: Any) -> None:
    """The result as JSON."""
    from tbsim.output.tables import as_json

    click.echo(as_json(value))


def show(parts: Iterable["Part"], remarks_only: bool = False) -> None:
    """A summary."""
    from tbsim.output.summaries.parts import Remark

    for part in parts:
        if isinstance(part, Remark):
            remark(f"{part.kind.capitalize()}: {part.text}")
        elif remarks_only:
            continue
        elif isinstance(part, str):
            click.echo(f"{part}\n")
        else:
            _show_table(part)


def finish(folder: "Folder", result: Any) -> None:
    """End a command with its result as JSON, or if that is None, with where the files are."""
    if result is None:
        show_files(folder)
    else:
        show_json(result)


def show_files(folder: "Folder") -> None:
    """Say where the results are."""
    names = folder.names
    listed = ", ".join(names) if len(names) <= 12 else f"{len(names)} files"
    click.echo(f"Wrote {listed} in {folder.path}")


@contextmanager
def progress(label: str) -> Iterator[Callable[[float], None]]:
    """A bar that appears on a terminal once the work has taken a while."""
    started, bar, wanted = time.monotonic(), None, sys.stderr.isatty()
    with ExitStack() as stack:

        def report(done: float) -> None:
            nonlocal bar
            if bar is None and wanted and time.monotonic() - started > _QUIET_SECONDS:
                from rich.console import Console
                from rich.markup import escape
                from rich.progress import Progress

                console = Console(stderr=True)
                bar = Progress(console=console, transient=True, redirect_stdout=False)
                stack.enter_context(bar).add_task(escape(label), total=1.0)
            if bar is not None:
                bar.update(bar.task_ids[0], completed=done)

        yield report
