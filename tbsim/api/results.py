"""Results as plain dictionaries and lists, which can also show, tabulate and draw themselves."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import yaml

from tbsim.config.plot_schema import Look
from tbsim.errors import Place, suggest
from tbsim.output import html
from tbsim.output.summaries.parts import Part
from tbsim.parsing.validation import validated

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from tbsim.output.plots.style import Plots


def data_frame(data: Any) -> Any:
    """A pandas DataFrame of records or of columns."""
    try:
        import pandas
    except ImportError:
        raise ImportError("to_frame needs pandas. Install it with `pip install pandas`.") from None
    return pandas.DataFrame(data)


@dataclass(frozen=True, kw_only=True)
class View:
    """How to present one result. Each function is called only on demand."""

    summary: Callable[[], Iterable[Part]]
    frames: Mapping[str, Callable[[], Any]]
    draw: Callable[["Plots"], None] | None = None
    looks: Mapping[str, Look] = field(default_factory=dict)


class Presented:
    """What every result can do."""

    _view: View

    def to_frame(self, table: str | None = None) -> Any:
        """One of the result's tables as a pandas DataFrame; by default the main one."""
        frames = self._view.frames
        if table is not None and table not in frames:
            raise KeyError(f"There is no table {table!r}. {suggest('', frames)}")
        return data_frame(frames[table or next(iter(frames))]())

    def figures(self, **look: Any) -> dict[str, "Figure"]:
        """The matplotlib figures that the command draws, by name.

        The keywords are those of a config's `figures`, such as `letters=True` or `size=(7, 4)`.
        """
        from tbsim.output.plots.style import Plots

        found: dict[str, Figure] = {}
        if self._view.draw:
            own = validated(Look, look, Place("plot"))
            self._view.draw(Plots(looks=self._view.looks, figures=found, final=own))
        return found

    def plot(self, name: str | None = None, **look: Any) -> "Figure":
        """One of `figures`; by default the first."""
        found = self.figures(**look)
        if not found or (name is not None and name not in found):
            remedy = suggest("", found) if found else "This result has none."
            raise KeyError(f"There is no figure{f' {name!r}' * bool(name)}. {remedy}")
        return found[name or next(iter(found))]

    def _repr_html_(self) -> str:
        return "\n".join(map(html.part, self._view.summary()))


class Result(Presented, dict[str, Any]):
    """A dictionary with `to_frame`, `plot` and `figures`. A copy or a pickle is a plain one."""

    def __init__(self, entries: Mapping[str, Any], view: View) -> None:
        super().__init__(entries)
        self._view = view

    def __missing__(self, key: str) -> Any:
        raise KeyError(f"This result has no {key!r}. {suggest('', self)}")

    def __reduce__(self) -> Any:
        return dict, (dict(self),)


class Records(Presented, list[dict[str, Any]]):
    """A list of rows with the same methods."""

    def __init__(self, rows: Iterable[dict[str, Any]], view: View) -> None:
        super().__init__(rows)
        self._view = view

    def __reduce__(self) -> Any:
        return list, (list(self),)


for _dumper in (yaml.SafeDumper, yaml.Dumper):
    yaml.add_representer(Result, _dumper.represent_dict, _dumper)
    yaml.add_representer(Records, _dumper.represent_list, _dumper)
