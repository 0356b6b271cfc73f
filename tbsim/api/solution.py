"""One run, as Python users get it."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from tbsim.api.results import Result, data_frame
from tbsim.arrays import Array
from tbsim.config.plot_schema import Look, Plot
from tbsim.errors import Place, located
from tbsim.output import html
from tbsim.output.tables import Table
from tbsim.parsing.validation import validated
from tbsim.solvers.peaks import peaks_of
from tbsim.solvers.readout import Readout
from tbsim.solvers.simulate import rows_at
from tbsim.solvers.solution import BaseSolution, case_of, rows_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SHOWN_ROWS, _SHOWN_COLUMNS = 6, 12


def _figure(
    solutions: Sequence[BaseSolution], title: str, names: Sequence[Any], keys: Mapping[str, Any]
) -> "Figure":
    from tbsim.output.plots.run import draw_plot
    from tbsim.output.plots.style import Plots

    shown = [name for own in names for name in ([own] if isinstance(own, str) else own)]
    given = {"type": "together", "show": shown} if shown else {}
    plot, found = validated(Plot, {**given, **keys}, Place("plot")), dict[str, Any]()
    with located(Place("plot")):
        for name in plot.names:
            case_of(solutions[0]).model.column(name)
    draw_plot(Plots(figures=found), plot, title, solutions)
    return found.popitem()[1]  # type: ignore[no-any-return]


class Solution(BaseSolution):
    """The result of one run.

    Attributes:
        t: The times of the rows.
        y: The state, with a row for each time and a column for each of `compartments`.
        columns: The names that `solution[name]` takes: the compartments and the outputs.
        status: "ok", "negative", "diverged" or "failed". `message` says what went wrong.

    Example:
        >>> solution = tbsim.simulate({"model": "sir", "t_end": 20})["run"]
        >>> round(solution(2.5, "I")), round(solution.peak("I")[0])
        (296, 301)
    """

    def __call__(self, t: ArrayLike, name: str | None = None) -> Any:
        """The solution at any times, whether or not they are rows.

        Under `adaptive` it is as accurate as the rows. Between fixed steps it is linear.

        Args:
            t: A time, or an array of times, from 0 to the last row's.
            name: One of `columns`. Without it, the whole state is given.

        Returns:
            Values in the shape of `t`. The state has the compartments on one more axis.
        """
        times = np.asarray(t, dtype=float)
        if not ((times >= 0) & (times <= self.t[-1])).all():
            raise ValueError(f"This run has values only at times from 0 to {self.t[-1]:g}.")
        distinct, index = np.unique(np.append(times, 0.0), return_inverse=True)
        rows = rows_at(self, distinct)
        values: Array = rows.y[0] if name is None else Readout(rows)[self._known(name)][0]
        return values[index[:-1]].reshape(times.shape + values.shape[1:])[()]

    def peak(self, name: str) -> tuple[float, float]:
        """The greatest value of a compartment or an output, and its time.

        Both are found between the rows, and are NaN if the run stopped early.
        """
        with located(Place("name")):
            case_of(self).model.column(name)
        values, times = peaks_of(self, [name])
        return float(values[0]), float(times[0])

    def to_frame(self) -> Any:
        """A pandas DataFrame with each of `columns`, as in the command's CSV file."""
        return data_frame({name: self[name] for name in self.columns})

    def plot(self, *names: str | Sequence[str], **keys: Any) -> "Figure":
        """A matplotlib figure.

        Args:
            names: The compartments or outputs to draw on one axis. Without any, each compartment
                gets a panel.
            keys: Those of an entry in a config's `plots`, such as `type="panels"` or `log=True`.
        """
        return _figure([self], case_of(self).settings.title, names, keys)

    def _repr_html_(self) -> str:
        index = np.unique(np.linspace(0, len(self.t) - 1, _SHOWN_ROWS).astype(int))
        rows = np.column_stack([self.t[index], self.y[index, :_SHOWN_COLUMNS]]).tolist()
        title = f"{len(index)} of {len(self.t):,} rows; the status is {self.status}"
        shown = Table(title, ["t", *self.compartments[:_SHOWN_COLUMNS]], rows)
        return html.part(shown) + html.text(self.message)


class Runs(Result):
    """The solution of each case."""

    def plot(self, name: Any = None, *more: str, **keys: Any) -> "Figure":
        """One of `figures`, or the named compartments and outputs with a curve for each case."""
        runs = list(self.values())
        is_figure = name is None or (isinstance(name, str) and name not in runs[0].columns)
        if is_figure and not more and keys.keys() <= Look.model_fields.keys():
            return super().plot(name, **keys)
        return _figure(runs, "", [name or (), more], {"type": "panels"} | keys)


def public(solution: BaseSolution) -> Solution:
    """The same run, with the public methods."""
    return Solution(rows_of(solution))
