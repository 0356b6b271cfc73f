"""One fully resolved run."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from tbsim.config.schema import Settings
from tbsim.derivatives.derivative import Derivative, Memory
from tbsim.errors import Place, Problem
from tbsim.formulas.symbols import plain
from tbsim.formulas.tree import Formula, constant
from tbsim.model.model import Model

ORDER, DELAY = "derivative.alpha", "delay"
TOTALS_NOTE = (
    "Below order 1, a cumulative total is the integral of a rate and not a count of people, so it "
    "can exceed the population, and totals under different derivatives cannot be compared. To "
    "count people, give the output `cumulative: fractional` in the model."
)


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
    memory: Memory
    places: Mapping[str, Place]
    """Where each dotted key was written; the key "" is the case itself."""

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

    @property
    def remembers(self) -> bool:
        """Whether any order may be below 1."""
        return any(order.tree != 1.0 for order in self.memory.orders)

    @property
    def is_caputo(self) -> bool:
        """Whether the derivative is Caputo's. At order 1 the definitions agree."""
        return self.definition == "caputo" or not self.remembers

    @property
    def uncounted_totals(self) -> list[str]:
        """The cumulative outputs that are ordinary integrals under a derivative with memory."""
        return self.model.cumulative if self.remembers else []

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
                if key == ORDER:
                    definition = case.settings.derivative.definition
                    order = Derivative(type="constant", alpha=value, definition=definition)
                    case = replace(case.replace(derivative=order), memory=order.memory())
                elif key == DELAY:
                    case = case.replace(delay=float(value))
                else:
                    formulas: dict[str, Formula] = getattr(case.settings, section)
                    changed: dict[str, Any] = {section: formulas | {name: constant(value)}}
                    case = case.replace(**changed)
        return case

    def setting(self, name: str) -> Setting:
        """The setting of a parameter, family, `initial.X`, order or delay; "a=b" ties several."""
        keys = [key for part in plain(name).split("=") for key in self._keys(part.strip())]
        return Setting(name, tuple(dict.fromkeys(keys)))

    def _keys(self, name: str) -> list[str]:
        section, _, entry = name.rpartition(".")
        if name == ORDER:
            if self.settings.derivative.kind not in ("integer", "constant"):
                raise Problem(
                    f"a {self.settings.derivative.kind} order is not one number to vary.",
                    "Use a constant order, or write alpha(t) with a parameter and vary that.",
                )
            return [name]
        if name == DELAY and name not in self.model.spec.parameters:
            return [name]
        if section in ("initial", "history"):
            return [f"{section}.{self.model.compartment(entry)}"]
        try:
            members = self.model.members(entry if section == "parameters" else name)
        except Problem as problem:
            others = f"Besides parameters, initial.NAME, {ORDER} and {DELAY} can vary."
            raise Problem(problem.cause, f"{problem.remedy} {others}") from None
        return [f"parameters.{member}" for member in members]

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
