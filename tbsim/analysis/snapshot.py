"""A case with its clock stopped, as equilibria and reproduction numbers need it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tbsim.arguments import argument
from tbsim.arrays import Array
from tbsim.config.case import Case, Setting
from tbsim.errors import Fault, InputError, Place, located, raise_any, refuse
from tbsim.formulas.tree import names_in
from tbsim.model.infection import Infection, infection_of
from tbsim.model.printing import term_text
from tbsim.system.building import build_system
from tbsim.system.ranges import broken_ends, describe, range_faults
from tbsim.system.system import System

NO_DISEASE_FREE_STATE = (
    "the model has no disease-free state: without the disease, its population does not settle at "
    "a positive size, or infected people still arrive."
)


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
            time = float(case.time_of(np.array(time)))
        if not 0 <= time < 1e30:
            raise refuse(
                argument("at"), f"{at:g} is outside the run.", "Give a time at or after its start."
            )
        if time > (case.settings.t_end or 0):
            raise_any(
                Fault(fault.place, fault.cause, f"Choose an earlier time with {argument('at')}.")
                for fault in range_faults(build_system(case), time)
            )
        return cls(case, float(time))

    def system(self, varied: Sequence[Setting] = (), values: Array | None = None) -> System:
        """The case itself, or its variants with the varied settings at each row of `values`."""
        system = build_system(self.case, tuple(varied))
        return system if values is None else system.batch(values.reshape(-1, len(varied)))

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
            raise refuse(option, describe(*broken[0]), "Give ends that the setting can take.")

    def notes(self) -> list[str]:
        """Which time was used, if it matters."""
        system, start = self.system(), self.case.settings.start_year
        if not system.is_forced:
            return []
        year = "" if start is None else f" (year {self.case.year_of(np.array(self.time)):g})"
        when = self.case.when(self.time) + year
        remedy = f"Choose another time with {argument('at')}."
        return [f"The rates vary in time, and are taken at {when}. {remedy}"]

    @property
    def live(self) -> tuple[int, ...]:
        """The terms that are not 0."""
        return tuple(np.flatnonzero(self.system().rhs([self.time]).live[0]).tolist())

    @property
    def infection(self) -> Infection:
        """The infected part of the model."""
        return infection_of(self.case.model, self.live)

    def infection_notes(self) -> list[str]:
        """Which compartments count as infected though they have no strain."""
        return [
            f"{name} has no strain, but infection fills it and it causes new cases. So it is "
            "counted as an infected compartment. Give it a `strain` to say so yourself."
            for name in map(self.case.model.compartments.__getitem__, self.infection.unmarked)
        ]

    def no_disease_free_state(self) -> InputError:
        """The error for a model that has none, at the rate most likely to be its cause."""
        model, live = self.case.model, set(self.live)
        for term in map(model.terms.__getitem__, self.infection.imports):
            text = term_text(term, self.case.constant_parameters)
            what = f"term {text}" if model.spec.equations else f"flow {term.flow}"
            verb = "brings" if term.target in self.infection.compartments else "takes"
            remedy = (
                f"The {what} {verb} them even when nobody is infected. Set its rate to 0, or list "
                "that parameter under the model's `imports` to leave it out of R0 only."
            )
            return refuse(self.case.place(term.key), NO_DISEASE_FREE_STATE, remedy)
        idle = [
            f"parameters.{name}"
            for index, term in enumerate(model.terms)
            if index not in live and model.size in (term.source, term.target)
            for name in names_in(term.rate)
        ]
        place = self.case.place(idle[0] if idle and idle[0] in self.case.places else "")
        if not model.strains:
            cause = "no equilibrium was found: no state makes every equation 0."
            remedy = (
                "Check that whatever enters the model can also leave it. If the model has a "
                "disease, also give each infected compartment a `strain`."
            )
            return refuse(place, cause, remedy)
        remedy = (
            "Give births and a natural death rate above 0 (b and d in the model tb), or make "
            "births equal deaths."
        )
        return refuse(place, NO_DISEASE_FREE_STATE, remedy)
