"""The model's outputs, computed from rows."""

from functools import cached_property
from typing import Any

import numpy as np

from tbsim.arrays import Array
from tbsim.formulas.operations import CONSTANTS
from tbsim.formulas.tree import evaluate
from tbsim.model.next_generation import next_generation
from tbsim.solvers.rows import Rows


class Readout:
    """Gives any column of the rows as [run, row]."""

    def __init__(self, rows: Rows) -> None:
        self.rows, self.model = rows, rows.system.case.model
        self.trace = rows.system.at(rows.t)
        self._known: dict[str, Any] = {}

    def __getitem__(self, name: str) -> Array:
        with np.errstate(all="ignore"):
            return np.broadcast_to(self._value(name), self.rows.y.shape[:2])

    def _value(self, name: str) -> Any:
        if name not in self._known:
            self._known[name] = (
                self._column(name) if name in self.model.columns else self._scalar(name)
            )
        return self._known[name]

    def _scalar(self, name: str) -> Any:
        system = self.rows.system
        if name in ("t", "year"):
            start = system.case.settings.start_year or 0.0
            return self.rows.t if name == "t" else np.round(start + self.rows.t, 10)
        return self.trace[system.names[name]] if name in system.names else CONSTANTS[name]

    def _column(self, name: str) -> Any:
        model, rows = self.model, self.rows
        base, form, *_ = model.columns[name]
        if form == "per_100k":
            return 1e5 * self._value(base) / self._value("N")
        if form == "cumulative":
            return rows.totals[..., model.cumulative.index(base)]
        if name in model.compartments:
            return self._present[model.compartments.index(name)]
        if name == "N":
            return self._present[-1]
        if name == "Rt":
            rates = self.trace.stack(rows.system.rates)
            return next_generation(model).numbers(rates, rows.y, [None])[0]
        output = model.spec.outputs[name]
        if output.formula:
            for earlier in model.formulas[: model.formulas.index(name)]:
                self._value(earlier)  # In order, so that a long chain does not recurse.
            return evaluate(output.formula.tree, self._value)
        if output.is_flow:
            return sum((self._amount(int(f)) for f in np.flatnonzero(model.counted[name])), 0.0)
        return sum((self._value(part) for part in output.compartments or ()), 0.0)

    @staticmethod
    def _by_compartment(y: Array) -> list[Array]:
        columns = np.ascontiguousarray(np.moveaxis(y, -1, 0))
        return [*columns, columns.sum(axis=0)]

    @cached_property
    def _present(self) -> list[Array]:
        return self._by_compartment(self.rows.y)

    @cached_property
    def _lagged(self) -> list[Array]:
        return self._by_compartment(self.rows.lagged)

    @cached_property
    def _per_person(self) -> Array:
        total = self._present[-1]
        return 1 / np.where(total == 0, np.inf, total)

    def _amount(self, index: int) -> Array:
        """One term alone: outputs use few of them, and an ensemble has many rows."""
        term, size = self.model.terms[index], self.model.table.size
        amount = self.trace[self.rows.system.rates[index]]
        if term.driver <= size:
            amount = amount * (self._lagged if term.delayed else self._present)[term.driver]
        if term.contact < size:
            amount = amount * self._present[term.contact] * self._per_person
        return amount
