"""One fully resolved run."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from tbsim.arrays import Array
from tbsim.config.combinations import unsound_combinations
from tbsim.config.schema import Settings
from tbsim.derivatives.kinds import operator_of
from tbsim.derivatives.operator import Operator
from tbsim.errors import Place, Problem, suggest
from tbsim.formulas.parser import number
from tbsim.formulas.symbols import plain
from tbsim.formulas.tree import Formula, Table, Tree, constant, names_in, walk, with_dependants
from tbsim.model.definitions import CONFIG_DELAY
from tbsim.model.model import Model
from tbsim.model.names import CLOCK
from tbsim.model.schema import PER_YEAR

ORDER, DELAY = "derivative.alpha", "delay"
FRACTAL, OWN_ORDERS = "derivative.fractal", "derivative.compartments"
_SCALED = {"none": (), "rates": ("rate",), "all": ("rate", "proportion")}
UNIT_NOTE = (
    "At an order below 1, converting the rates to another unit of time changes the results, "
    "because the derivative has the unit time^-alpha. With the Caputo derivative, "
    "`scaling: rates` gives the same results in every unit."
)


def entry_name(name: str, time: float) -> str:
    """The setting of one value of a parameter's table, such as beta@2020."""
    return f"{name}@{time:.10g}"


def _with_entry(name: str, formula: Formula, entry: str, value: float) -> Formula:
    table: Any = formula.tree
    index = [entry_name(name, time) for time in table.times].index(entry)
    args, written = list(table.args), list(formula.written["values"])
    args[index] = written[index] = float(value)
    return Formula(formula.written | {"values": written}, replace(table, args=tuple(args)))


@dataclass(frozen=True)
class Setting:
    """A setting that a study turns: its name, and the dotted keys that move together."""

    name: str
    keys: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Case:
    """A model with its settings. `settings.parameters` and `settings.initial` are complete."""

    name: str
    model: Model
    settings: Settings
    places: Mapping[str, Place]
    """Where each dotted key was written; the key "" is the case itself."""
    changes: Mapping[str, Tree] = field(default_factory=dict)
    """Formulas that replace parameters, even varied ones. A parameter's name is its old value."""
    lead: float = 0.0
    """How long before t = 0 the run starts. Only a run-in does."""

    @property
    def label(self) -> str:
        """The case's name in a legend."""
        return self.settings.title or self.name

    @property
    def definition(self) -> str:
        """Caputo, unless the config or the published scheme says otherwise."""
        published = self.settings.scheme == "nsfd-published"
        default = "grunwald-letnikov" if published else "caputo"
        return self.settings.derivative.definition or default

    def order_key(self, compartment: str) -> str:
        """The dotted key of a compartment's order."""
        own = self.settings.derivative.compartments or {}
        return f"{OWN_ORDERS}.{compartment}" if compartment in own else ORDER

    @cached_property
    def operators(self) -> dict[str, Operator]:
        """The operator of each order, by its dotted key."""
        shared = self.settings.derivative
        own = {
            self.order_key(n): shared.with_order(f) for n, f in (shared.compartments or {}).items()
        }
        return {key: operator_of(d, self.definition) for key, d in ({ORDER: shared} | own).items()}

    @property
    def varying_names(self) -> set[str]:
        """The time, the year, and the parameters that change with them."""
        return with_dependants(CLOCK, self.settings.parameters)

    @property
    def constant_parameters(self) -> set[str]:
        """The parameters that do not change with time."""
        return set(self.settings.parameters) - self.varying_names

    @property
    def scaled_parameters(self) -> set[str]:
        """Those that `scaling` raises to a power. A delay or N is no rate unless it says so."""
        plain = {"N", *(name for lag in self.model.lags for name in names_in(lag.delay))}
        return {
            name
            for name, spec in self.model.spec.parameters.items()
            if spec.kind in _SCALED[self.settings.scaling]
            and (name not in plain or "kind" in spec.model_fields_set)
        }

    @property
    def remembers(self) -> bool:
        """Whether any derivative may be other than the ordinary one."""
        return not all(operator.is_ordinary for operator in self.operators.values())

    @property
    def forgets_start(self) -> bool:
        """Whether the derivative takes the state as 0 before time 0. At order 1 none does."""
        return self.operators[ORDER].base == "zero" and self.remembers

    @property
    def uncounted_totals(self) -> list[str]:
        """The totals of flows that are ordinary integrals under a derivative with memory."""
        model = self.model
        return [name for name in model.cumulative if self.remembers and name not in model.counters]

    @property
    def time_unit(self) -> str:
        """The config's, or else the model's, or else "year"."""
        return self.settings.time_unit or self.model.spec.time_unit or "year"

    @property
    def per_year(self) -> float:
        """The units of time in a calendar year."""
        return PER_YEAR[self.time_unit]

    @property
    def depends_on_unit(self) -> bool:
        """Whether the user chose a unit of time, and another would give another model."""
        return self.time_unit != "year" and self.remembers and self.settings.scaling == "none"

    def when(self, time: float) -> str:
        """A time, for a message."""
        return f"t = {time:.6g}" + f" {self.time_unit}s" * (self.time_unit != "year")

    def time_of(self, years: Array) -> Array:
        """The times of calendar years, rounded so that 2025.1 - 2000 meets the grid point 25.1.

        Without a start_year, the numbers are times already.
        """
        start = self.settings.start_year
        return years if start is None else np.round((years - start) * self.per_year, 10)

    def year_of(self, times: Array) -> Array:
        """The inverse of `time_of`."""
        start = self.settings.start_year
        return times if start is None else np.round(start + times / self.per_year, 10)

    def unit(self, column: str) -> str:
        """A column's unit."""
        return self.model.columns[column].unit.format(time=self.time_unit)

    def delay_key(self, delay: Tree) -> str:
        """The dotted key to blame for one of the model's delays."""
        for name in names_in(delay):
            if name == CONFIG_DELAY or name in self.settings.parameters:
                return DELAY if name == CONFIG_DELAY else f"parameters.{name}"
        users = (t.key for t in self.model.terms if delay in walk(t.amount))
        return next(users, "model")

    @property
    def drifts(self) -> bool:
        """Whether the scheme does not converge to the model."""
        return self.settings.scheme == "nsfd-published" and self.model.published_scheme_drifts

    def place(self, key: str) -> Place:
        """Where a dotted key was written, or else what holds it."""
        while key not in self.places:
            key = key.rpartition(".")[0]
        return self.places[key]

    def replace(self, *, definition: str | None = None, **changes: Any) -> "Case":
        """The same case with other settings, taken as they are."""
        if definition:
            derivative = self.settings.derivative
            changes["derivative"] = derivative.model_copy(update={"definition": definition})
        return replace(self, settings=self.settings.model_copy(update=changes))

    def with_values(self, values: Mapping[Setting, float]) -> "Case":
        """The same case with some settings fixed at numbers."""
        case = self
        for setting, value in values.items():
            for key in setting.keys:
                section, _, name = key.partition(".")
                if section == "derivative":
                    case = case.replace(derivative=case.settings.derivative.with_value(name, value))
                elif key == DELAY:
                    case = case.replace(delay=float(value))
                else:
                    formulas: dict[str, Formula] = getattr(case.settings, section)
                    own, formula = name.partition("@")[0], constant(value)
                    if own != name:
                        formula = _with_entry(own, formulas[own], name, value)
                    changed: dict[str, Any] = {section: formulas | {own: formula}}
                    case = case.replace(**changed)
        return case

    def changed(self, changes: Mapping[str, Tree]) -> "Case":
        """The same case with further `changes`. A family stands for each of its members."""
        own = {
            member: tree for name, tree in changes.items() for member in self.model.members(name)
        }
        return replace(self, changes={**self.changes, **own})

    @cached_property
    def without_imports(self) -> "Case":
        """The case in which R0 is taken: no infected person arrives."""
        imports = self.model.spec.imports
        return self.changed(dict.fromkeys(imports, 0.0)) if imports else self

    def able_to_vary(self, varied: Iterable[Setting]) -> "Case":
        """The same case, with a derivative that has each of the settings that are to vary."""
        keys = tuple(key for s in varied for key in s.keys if key.startswith("derivative."))
        return self.with_values({Setting("", keys): 0.9})

    def setting(self, name: str) -> Setting:
        """The setting of a parameter, family, `initial.X`, order or delay; "a=b" ties several."""
        keys = [key for part in plain(name).split("=") for key in self._keys(part.strip())]
        return Setting(name, tuple(dict.fromkeys(keys)))

    def _keys(self, name: str) -> list[str]:
        section, _, entry = name.rpartition(".")
        if name == ORDER:
            if self.settings.derivative.kind not in ("integer", "constant"):
                raise Problem(
                    f"a {self.settings.derivative.kind} order is not one number, so it cannot be "
                    "varied.",
                    "Use a constant order. Or write the order with a parameter, as in "
                    "`alpha: a - 0.01*t`, and vary that parameter.",
                )
            return [name]
        if name == FRACTAL or section == OWN_ORDERS:
            if section == OWN_ORDERS:
                self.model.compartment(entry)
            varied = self.able_to_vary([Setting(name, (name,))])
            for _, problem in unsound_combinations(varied.settings, self.definition):
                raise problem
            return [name]
        if name == DELAY and name not in self.model.spec.parameters:
            return [name]
        if section in ("initial", "history"):
            return [f"{section}.{self.model.compartment(entry)}"]
        if "@" in name:
            return [f"parameters.{self._entry(name.removeprefix('parameters.'))}"]
        try:
            members = self.model.members(entry if section == "parameters" else name)
        except Problem as problem:
            others = (
                f"Besides parameters, you can vary initial.NAME, {DELAY}, {ORDER}, {FRACTAL} and "
                f"{OWN_ORDERS}.NAME."
            )
            raise Problem(problem.cause, f"{problem.remedy} {others}") from None
        return [f"parameters.{member}" for member in members]

    def _entry(self, name: str) -> str:
        own, _, time = name.partition("@")
        table = self.settings.parameters[self.model.members(own)[0]].tree
        if own not in self.settings.parameters or not isinstance(table, Table):
            cause = f"{own} is not a table, so {own}@{time} cannot name one of its values."
            raise Problem(cause, f"Write {own} alone, or give it a table with that time.")
        entries = [entry_name(own, time) for time in table.times]
        if (entry := entry_name(own, number(time))) not in entries:
            raise Problem(f"the table of {own} has no time {time}.", suggest("", entries))
        return entry

    def written(self, any_scheme: bool = False) -> dict[str, Any]:
        """The settings as a config that needs no other file.

        For `any_scheme`, a definition that was left to the scheme stays so.
        """
        settings = self.settings.model_dump(exclude_none=True, exclude={"model", "end_year"})
        settings["derivative"]["type"] = self.settings.derivative.kind
        if not any_scheme:
            settings["derivative"]["definition"] = self.definition
        return {"model": self.model.written} | {
            k: v for k, v in settings.items() if v not in ({}, "")
        }
