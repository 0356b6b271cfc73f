"""A case with its clock stopped, as equilibria and reproduction numbers need it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from tbsim.arrays import Array, solve_each
from tbsim.config.case import Case, Setting
from tbsim.errors import Fault, InputError, Place, located, raise_any, refuse
from tbsim.model.model import Model
from tbsim.model.next_generation import next_generation
from tbsim.system.ranges import broken_ends, describe, range_faults
from tbsim.system.system import System, build_system

NO_DISEASE_FREE_STATE = (
    "the model has no disease-free state: without the disease, its population does not settle at "
    "a positive size, or infected people still arrive."
)


@lru_cache(maxsize=16)
def _structure(model: Model) -> tuple[Array, Array, Array]:
    """Which compartments are joined by flows; which are uninfected; which never were infected."""
    size = model.table.size
    joined = np.eye(size + 1, dtype=bool)
    joined[[term.origin for term in model.terms], model.table.target] = True
    joined = (joined | joined.T)[:size, :size]
    for _ in range(size.bit_length()):
        joined = joined @ joined
    every, after = range(size), model.downstream(model.infected)
    return (
        joined,
        np.array([i not in model.infected for i in every]),
        np.array([i not in after for i in every]),
    )


def _susceptible_start(model: Model, rates: Array, initial: Array) -> Array:
    """Each group's people as if nobody had been infected. It decides what the flows leave open.

    A compartment that the recovered enter holds susceptibles only if it gives no protection.
    """
    table, (joined, healthy, naive) = model.table, _structure(model)
    risk = (rates * (table.contact < table.size)) @ np.maximum(-table.change, 0)
    naive_risk = (joined * (risk * naive)[..., None, :]).max(axis=-1)
    chosen = naive | (healthy & (risk > 0) & (risk >= naive_risk))
    chosen = np.where(chosen @ joined, chosen, healthy)
    start = np.where((initial * chosen) @ joined > 0, initial * chosen, chosen)
    return np.asarray(np.nan_to_num(start * (initial @ joined) / (start @ joined)))


@np.errstate(all="ignore")
def disease_free(model: Model, rates: Array, initial: Array) -> Array:
    """Where each population settles without the disease; NaN if it does not.

    Backward Euler with a huge step gets there at once, and keeps what the flows conserve.
    """
    table, y = model.table, _susceptible_start(model, rates, initial)
    healthy = np.delete(np.arange(table.size), model.infected)
    nonlinear = (table.contact[:, None] == healthy).any()
    for _ in range(500 if nonlinear else 1):
        per_head = table.per_head(rates, y)
        matrix = table.matrix(per_head)[..., healthy[:, None], healthy]
        outflow = np.abs(np.diagonal(matrix, axis1=-2, axis2=-1))
        slowest = np.where(outflow > 0, outflow, np.inf).min(axis=-1, initial=1.0)
        shift = 1e-4 * slowest[..., None, None]
        unit = np.broadcast_to(np.eye(len(healthy)), matrix.shape)
        inverse = solve_each(shift * unit - matrix, unit)
        inflow, state = table.constant_inflow(per_head)[..., healthy, None], y[..., healthy, None]
        for _ in range(8):
            state = inverse @ (shift * state + inflow)
        y[..., healthy] = state[..., 0]
    extinct = ~inflow.any(axis=(-2, -1)) & (np.abs(y).sum(axis=-1) < 1e-12 * initial.sum(axis=-1))
    y[extinct] = 0.0
    amounts = table.amounts(rates, y)
    turnover = np.abs(amounts).sum(axis=-1, keepdims=True) + 1e-6 * slowest[..., None] * y.sum(
        axis=-1, keepdims=True
    )
    settled = (np.abs(amounts @ table.change) <= 1e-9 * turnover) & (y >= 0)
    settled[..., model.infected] = (amounts @ table.change)[..., model.infected] == 0
    return np.where(settled.all(axis=-1, keepdims=True), y, np.nan)


def reproduction_numbers(system: System, time: float, by_strain: bool = True) -> Array:
    """[variant, 1 + strain]: R0 in all, then each strain's. NaN without a disease-free state."""
    model, rates = system.case.model, system.rates_at(time)
    y, matrix = disease_free(model, rates, system.state("initial")), next_generation(model)
    y[y.sum(axis=1) == 0] = np.nan
    strains = [None, *(model.strains if by_strain else ())]
    return np.stack(matrix.numbers(rates, y, strains), axis=1)


@dataclass(frozen=True, eq=False)
class Snapshot:
    """A case at one time."""

    case: Case
    time: float

    @classmethod
    def of(cls, case: Case, at: float | None) -> "Snapshot":
        """At time `at`, which may be a calendar year if the case has a start_year."""
        time, start = at or 0.0, case.settings.start_year
        if (
            start is not None
            and min(start, time) >= 1000
            and (time >= start or time > (case.settings.t_end or 0))
        ):
            time -= start
        if not 0 <= time < 1e30:
            raise refuse("--at", f"{at:g} is outside the run.", "Give a time from its start on.")
        if time > (case.settings.t_end or 0):
            raise_any(
                Fault(fault.place, fault.cause, "Choose an earlier time with --at.")
                for fault in range_faults(build_system(case), time)
            )
        return cls(case, float(time))

    def system(self, varied: Sequence[Setting] = (), values: Array | None = None) -> System:
        """The case itself, or its variants with the varied settings at each row of `values`."""
        system = build_system(self.case, tuple(varied))
        return system if values is None else system.batch(values.reshape(-1, len(varied)))

    def rates(self, system: System) -> Array:
        """[variant, term]."""
        return system.rates_at(self.time)

    def value(self, key: str) -> float:
        """A dotted key's value, before scaling."""
        system = self.system()
        return float(system.at([self.time])[system.slots[key]].item())

    def current(self, setting: Setting) -> float | None:
        """A setting's value, unless what it ties together differs."""
        values = {self.value(key) for key in setting.keys}
        return values.pop() if len(values) == 1 else None

    def setting(self, name: str, option: str) -> Setting:
        """The setting that an option names."""
        with located(Place(option)):
            return self.case.setting(name)

    def check_range(self, setting: Setting, low: float, high: float, option: str) -> None:
        """Refuse a range that is empty, or that the setting cannot take."""
        if not low < high:
            raise refuse(option, f"{low:g} is not below {high:g}.", "Give the lower end first.")
        if broken := broken_ends(self.case, setting, low, high):
            raise refuse(option, describe(*broken[0]), "Narrow the range.")

    def notes(self) -> list[str]:
        """Which time was used, if it matters."""
        system, start = self.system(), self.case.settings.start_year
        if not system.varies(system.rates):
            return []
        year = "" if start is None else f" (year {start + self.time:g})"
        return [f"The rates vary in time, and are taken at t = {self.time:g}{year}; --at moves it."]

    def no_disease_free_state(self) -> InputError:
        """The error for a model that has none, at the rate most likely to be its cause."""
        model, rates = self.case.model, self.rates(self.system())[0]
        outside = model.table.size
        for term, rate in zip(model.terms, rates, strict=True):
            if (
                rate
                and term.target in model.infected
                and not {term.driver, term.contact} & {*model.infected}
            ):
                remedy = (
                    f"The flow {term.flow} brings them. Set its rate to 0, or give it a `contact`."
                )
                return refuse(self.case.place(f"flows.{term.flow}"), NO_DISEASE_FREE_STATE, remedy)
        idle = [
            f"parameters.{name}"
            for term, rate in zip(model.terms, rates, strict=True)
            if rate == 0 and outside in (term.source, term.target)
            for name in model.spec.flows[term.flow].rate.names
        ]
        return refuse(
            self.case.place(idle[0] if idle and idle[0] in self.case.places else ""),
            NO_DISEASE_FREE_STATE,
            "Give births and a natural death rate above 0 (b and d in tb), or let them balance.",
        )
