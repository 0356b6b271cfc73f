"""What a model says of each observation: a value at an instant, or a period's total or mean."""

from dataclasses import replace

import numpy as np

from tbsim.arrays import Array
from tbsim.config.case import Case
from tbsim.model.model import Model
from tbsim.solvers.readout import Readout
from tbsim.solvers.rows import Rows
from tbsim.studies.fit.observations import Observations, Observed

_ROOTS, _WEIGHTS = np.polynomial.legendre.leggauss(5)
_SHARES = {"instant": [], "end": [1.0], "total": [0.0, 0.5, 1.0], "mean": (_ROOTS + 1) / 2}


def _total_name(model: Model, name: str) -> str:
    base = model.columns[name].base
    summed = base in model.counted and base not in model.people_moved
    return base if summed else f"fit.{base}"


def with_totals(case: Case, seen: Observations) -> Case:
    """The case with a running integral of each output whose totals are observed."""
    model = case.model
    outputs, integrands = dict(model.spec.outputs), dict(model.integrands)
    for own in (own for own in seen.parts if own.take == "total"):
        if (name := _total_name(model, own.name)) in outputs:
            outputs[name] = outputs[name].model_copy(update={"cumulative": True})
        else:
            integrands[name] = model.of_the_state(model.columns[own.name].base)
    spec = model.spec.model_copy(update={"outputs": outputs})
    return replace(case, model=replace(model, spec=spec, integrands=integrands))


class Prediction:
    """The times at which to solve, and what to make of the rows."""

    def __init__(self, case: Case, seen: Observations) -> None:
        self.case, self.seen = case, seen
        wanted = [self._times(case, own) for own in seen.parts]
        self.times = np.unique(np.concatenate(wanted, axis=None))
        self._rows = [np.searchsorted(self.times, own) for own in wanted]
        self.needs_totals = case.model.needs_totals(seen.names) or any(
            own.take == "total" for own in seen.parts
        )

    @staticmethod
    def _times(case: Case, own: Observed) -> Array:
        series, shares = own.series, np.array(_SHARES[own.take])
        years = series.years[:, None] + np.outer(series.ends - series.years, shares)
        return np.maximum(
            case.time_of(years if len(shares) else series.instants[:, None]), 0
        ).round(9)

    def __call__(self, rows: Rows) -> Array:
        """[run, observation]."""
        readout, model, found = Readout(rows), rows.system.case.model, []
        for own, index in zip(self.seen.parts, self._rows, strict=True):
            if own.take != "total":
                values = readout[own.name][:, index]
                found.append(
                    (values * _WEIGHTS / 2).sum(axis=-1) if own.take == "mean" else values[..., 0]
                )
                continue
            totals = rows.totals[..., model.cumulative.index(_total_name(model, own.name))]
            found.append(totals[:, index[:, -1]] - totals[:, index[:, 0]])
            if model.columns[own.name].form == "per_100k":
                found[-1] *= 1e5 / readout["N"][:, index[:, 1]]
        return np.hstack(found)
