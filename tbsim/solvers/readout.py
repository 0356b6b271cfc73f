"""The model's outputs, computed from rows."""

from functools import cached_property
from itertools import takewhile
from typing import Any

import numpy as np

from tbsim.arrays import Array
from tbsim.formulas.operations import CONSTANTS
from tbsim.formulas.program import Trace
from tbsim.formulas.tree import Tree, evaluate
from tbsim.solvers.rows import Rows
from tbsim.system.next_generation import reproduction_at
from tbsim.system.rhs import with_state


class Readout:
    """Gives any column of the rows as [run, row]."""

    def __init__(self, rows: Rows) -> None:
        self.rows, self.model, self.rhs = rows, rows.system.case.model, rows.system.rhs(rows.t)
        self._known: dict[Any, Any] = {}

    def __getitem__(self, name: str) -> Array:
        with np.errstate(all="ignore"):
            return np.broadcast_to(self._value(name), self.rows.y.shape[:2])

    def formula(self, tree: Tree) -> Array:
        """A formula in the state, the parameters and the outputs."""
        values = evaluate(self.model.of_the_state(tree), self._value)
        return np.broadcast_to(values, self.rows.y.shape[:2])

    @cached_property
    def _trace(self) -> Trace:
        delayed = (self.rows.system.delays > 0).any()
        lagged = self.rows.lagged if delayed else None
        return with_state(self.rhs.trace, self.rhs.table, self.rows.y, lagged)

    def _value(self, name: Any) -> Any:
        if name not in self._known:
            self._known[name] = (
                self._column(name) if name in self.model.columns else self._other(name)
            )
        return self._known[name]

    def _other(self, name: Any) -> Any:
        system = self.rows.system
        if name in ("t", "year"):
            t = self.rows.t - system.case.lead if system.case.lead else self.rows.t
            return t if name == "t" else system.case.year_of(t)
        return self._trace[system.names[name]] if name in system.names else CONSTANTS[name]

    def _column(self, name: str) -> Any:
        model, rows = self.model, self.rows
        base, form, *_ = model.columns[name]
        if form == "per_100k":
            return 1e5 * self._value(base) / self._value("N")
        if form == "cumulative":
            return rows.totals[..., model.cumulative.index(base)]
        if name in model.compartments:
            return self._other(name)
        if name == "N":
            return evaluate(model.population, self._other)
        if name == "Rt":
            return reproduction_at(model, self.rhs, rows.y)[..., 0]
        if name in model.formulas:
            for earlier in takewhile(name.__ne__, model.formulas):
                self._value(earlier)  # In order, so that a long chain does not recurse.
            return evaluate(model.formulas[name], self._value)
        if name in model.counted:
            return sum(map(self._amount, model.counted[name]), 0.0)
        return sum(map(self._value, model.spec.outputs[name].compartments or ()), 0.0)

    def _amount(self, index: int) -> Array:
        """One term alone: outputs use few of them, and an ensemble has many rows."""
        table, trace = self.rhs.table, self._trace
        rate, driver, factor = (int(c[index]) for c in (table.rate, table.driver, table.factor))
        return trace[rate] * trace[driver] * trace[factor]  # type: ignore[no-any-return]
