"""The least delay at which an equilibrium that is stable without it stops being so."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from tbsim.analysis.disease_free import disease_free
from tbsim.analysis.equilibria import EquilibriumProblem
from tbsim.analysis.roots import Boundary
from tbsim.analysis.snapshot import Snapshot
from tbsim.analysis.verdict import Linearised
from tbsim.arrays import Array
from tbsim.config.case import DELAY, Case, Setting
from tbsim.errors import Problem, quote, suggest
from tbsim.formulas.tree import names_in
from tbsim.model.definitions import CONFIG_DELAY
from tbsim.model.printing import text_of

_POINTS_A_DECADE = 16
_MOST_DECADES = 8


class Delay(NamedTuple):
    """What is turned: a setting, or else the delay at `position`, which is written as a number."""

    name: str
    setting: Setting | None
    position: int

    def value(self, snapshot: Snapshot) -> float:
        """As the case has it."""
        if self.setting:
            return snapshot.value(self.setting.keys[0])
        return float(snapshot.system().delays[0, self.position])


class Critical(NamedTuple):
    """The critical value if one was found, and how far a scan went if one was needed."""

    value: float | None = None
    scanned_to: float | None = None


def choose_delay(case: Case, name: str | None) -> Delay | None:
    """The named delay, or the model's first."""
    choices: dict[str, Delay] = {}
    for index, tree in enumerate(case.model.delays):
        keys = {n: f"parameters.{n}" for n in names_in(tree) if n in case.settings.parameters}
        keys |= {DELAY: DELAY} if CONFIG_DELAY in names_in(tree) else {}
        for own, key in (keys or {text_of(tree): ""}).items():
            choices.setdefault(own, Delay(own, Setting(own, (key,)) if key else None, index))
    if name is not None and name.removeprefix("parameters.") not in choices:
        raise Problem(f"the model has no delay {quote(name)}.", suggest(name, choices))
    return choices[name.removeprefix("parameters.")] if name else next(iter(choices.values()), None)


@dataclass(frozen=True, eq=False)
class _Scan:
    """A delay can also enter the rates, as in exp(-mu*tau), and then moves the equilibrium."""

    snapshot: Snapshot
    problem: EquilibriumProblem
    delay: Delay
    own: Linearised

    def at(self, value: float, y: Array) -> tuple[Linearised, Array] | None:
        """The equilibrium near `y` at another value, unless it is gone."""
        snapshot, problem = self.snapshot, self.problem
        if self.delay.setting is None:
            delays = np.where(
                np.arange(len(self.own.delays)) == self.delay.position, value, self.own.delays
            )
            return replace(self.own, delays=delays), y
        system = snapshot.system([self.delay.setting], np.array([value]))
        if system.out_of_range.any():
            return None
        moved = problem.follow(system, y)
        if moved is None and not y[problem.infected].any():
            moved = disease_free(problem.model, system.rhs([snapshot.time]), system.initial).y[0]
        if moved is None or np.isnan(moved).any():
            return None
        return Linearised.of(snapshot, system, problem.conservation, moved), moved

    def is_bare(self, y: Array) -> bool:
        """Whether the value is the model's only delay, and changes nothing else."""
        if not self.own.is_simple or self.delay.setting is None:
            return self.own.is_simple
        system = self.snapshot.system([self.delay.setting], np.array([0.3, 1.7]))
        found = system.rhs([self.snapshot.time]).at(np.tile(y + 0.1 * self.problem.scale, (2, 1)))
        return (
            system.delays.ravel().tolist() == [0.3, 1.7] and not np.ptp(found.amounts, axis=0).any()
        )

    def values(self, now: float) -> Array:
        """From well below the fastest time scale to well beyond the slowest."""
        rates = np.abs(
            np.concatenate([self.own.eigenvalues, np.abs(self.own.jacobians).sum(axis=(1, 2))])
        )
        rates = rates[rates > 1e-9 * rates.max()]
        if not len(rates):
            return np.array([0.0, now])
        symbol = replace(self.own.tried[0][0], instant=0.0)
        fast, slow = np.exp(-Boundary(symbol).log_frequency(np.array([rates.max(), rates.min()])))
        low = max(0.03 * fast, 1e-300)
        high = max(min(100 * slow, low * 10**_MOST_DECADES), 2 * now, 10 * low)
        count = min(
            int(_POINTS_A_DECADE * np.log10(high / low)), 2 * _POINTS_A_DECADE * _MOST_DECADES
        )
        return np.union1d([0.0, now], np.geomspace(low, high, count))

    def run(self, now: float, y: Array) -> Critical:
        values = self.values(now)
        for value in values[values < now][::-1][3::4]:  # The state is first followed down to 0.
            if (found := self.at(value, y)) is None:
                return Critical()
            y = found[1]
        low, high = -1.0, None
        for value in values.tolist():
            found = self.at(value, y)
            word = found[0].verdict(quick=True).word if found else "undecided"
            if value == 0 and word in ("undecided", "neutral"):
                continue  # A flow and its delayed return cancel there, and the state is not fixed.
            if found is None or word != "stable":
                high = value if word != "undecided" else None
                break
            low, y = value, found[1]
        if low < 0 or high is None:
            return Critical(scanned_to=low if low >= 0 else None)
        while high - low > 1e-9 * high:
            found = self.at(middle := (low + high) / 2, y)
            stable = found is not None and found[0].verdict(quick=True).word == "stable"
            low, high = (middle, high) if stable else (low, middle)
        return Critical(high, high)


def critical_delay(
    snapshot: Snapshot, problem: EquilibriumProblem, delay: Delay | None, own: Linearised, y: Array
) -> Critical:
    """For an equilibrium of the snapshot's own case."""
    if delay is None or not (own.autonomous and own.tried[0] and np.isfinite(own.jacobians).all()):
        return Critical()
    scan = _Scan(snapshot, problem, delay, own)
    if not scan.is_bare(y):
        return scan.run(delay.value(snapshot), y)
    if replace(own, delays=np.zeros(1)).verdict().word != "stable":
        return Critical()
    firsts = np.concatenate([own.crossings(symbols).first_delay for symbols in own.tried])
    return Critical(float(firsts.min()) if len(firsts) else None)
