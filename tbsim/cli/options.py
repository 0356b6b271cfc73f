"""The options that commands share, so that each means the same everywhere."""

import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

from tbsim.errors import Place, located, quote, refuse

if TYPE_CHECKING:
    from tbsim.experiment.loading import Experiment
    from tbsim.output.folder import Folder
    from tbsim.output.plots.style import Plots

Command = TypeVar("Command", bound=Callable[..., Any])
PATH = click.Path(path_type=Path, readable=False)
_FLAGS = {"overrides": "set", "columns": "column", "span": "range", "papers": "paper"}

overrides = click.option(
    "--set",
    "assignments",
    multiple=True,
    metavar="KEY=VALUE",
    help="Override a dotted key of the config, in every case. Repeatable.",
)
as_json = click.option("--json", "as_json", is_flag=True, help="Print the result as JSON alone.")
workers = click.option(
    "--workers", type=click.IntRange(1, 4096), help="Threads to use. [default: all cores]"
)
seed = click.option("--seed", type=click.IntRange(0, 2**53), help="The random seed.")
at = click.option(
    "--at",
    metavar="TIME",
    callback=lambda _context, _option, text: None if text is None else number("--at", text),
    help="The time at which to take what varies. [default: 0]",
)


def result(command: Command) -> Command:
    """--out, --format, --no-plots and --json."""
    command = as_json(command)
    command = click.option("--no-plots", is_flag=True, help="Draw no figures.")(command)
    command = click.option(
        "--format",
        "formats",
        multiple=True,
        metavar="png,svg,pdf",
        callback=lambda _context, _option, value: _formats(value),
        help="The formats of the figures. [default: png]",
    )(command)
    return click.option(
        "--out", type=PATH, metavar="DIR", help="The results' folder. [default: outputs/NAME]"
    )(command)


def _quoted(text: str) -> str:
    """In double quotes if it needs any, since those work in every shell."""
    return text if re.fullmatch(r"[\w.,=-]+", text, re.ASCII) else f'"{text}"'


def as_flag(name: str, value: object) -> str:
    """An argument of the library, as the command line has it."""
    flag = f"--{_FLAGS.get(name, name)}"
    if isinstance(value, dict):
        pairs = (key if own is ... else _quoted(f"{key}={own}") for key, own in value.items())
        return " ".join(f"{flag} {pair}" for pair in pairs)
    return flag if value in (None, True) else f"{flag} {_quoted(str(value))}"


def items(values: Sequence[str]) -> list[str]:
    """The parts of a repeatable, comma-separated option."""
    return [part.strip() for value in values for part in value.split(",") if part.strip()]


def _formats(values: Sequence[str]) -> list[str]:
    formats = list(dict.fromkeys(item.lower().lstrip(".") for item in items(values)))
    for name in formats:
        if name not in ("png", "svg", "pdf"):
            raise refuse("--format", f"there is no format {quote(name)}.", "Use png, svg or pdf.")
    return formats or ["png"]


def number(option: str, text: str) -> float:
    """An option's number, written as in a config."""
    from tbsim.formulas import parser

    with located(Place(option)):
        return parser.number(text)


def span(option: str, text: str) -> tuple[float, float]:
    """An option's range A,B."""
    if len(ends := items([text])) != 2:
        raise refuse(option, f"{quote(text)} is not a range.", "Write two numbers, as in 0,12.5.")
    return number(option, ends[0]), number(option, ends[1])


def experiment(
    config: Path | None,
    assignments: Sequence[str],
    shorthands: Mapping[str, tuple[str, Any]] | None = None,
    or_model: bool = False,
) -> "Experiment":
    """The config with --set applied, or the defaults without one.

    `shorthands` has, for each option that stands for a key, that key and the value given.
    With `or_model`, a model may stand in place of the config.
    """
    from tbsim.cli.overrides import parse_assignments
    from tbsim.config.overrides import FromOption
    from tbsim.experiment.inspection import load_either
    from tbsim.experiment.loading import load

    given = parse_assignments(assignments) | {
        key: FromOption(option, value)
        for option, (key, value) in (shorthands or {}).items()
        if value not in (None, [])
    }
    return load_either(config or "tb", given) if or_model or not config else load(config, given)


def destination(out: Path | None, name: str) -> Path:
    """The results' folder."""
    from tbsim.output.escape import file_stem

    return out or Path("outputs") / file_stem(name)


def plots(
    folder: "Folder", formats: Sequence[str], source: "Experiment | None", figures: Any = None
) -> "Plots":
    """Where an experiment's figures go. This is what imports matplotlib."""
    from tbsim.output.plots.style import Plots

    return Plots(folder, formats, source.config.figures if source else {}, figures)
