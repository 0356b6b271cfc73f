"""A case as numbers: one program that holds every rate, for a batch of variants."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from tbsim.arrays import Array
from tbsim.config.case import DELAY, ORDER, Case, Setting
from tbsim.formulas.operations import JUMPS, Op
from tbsim.formulas.parser import parse
from tbsim.formulas.program import TIME, Program, Trace
from tbsim.formulas.switches import Switches, find_switches
from tbsim.formulas.tree import Formula, Table, walk
from tbsim.model.names import in_order
from tbsim.model.schema import Denominator

_HUGE = 1e300
_RANGES = {
    "rate": (0.0, _HUGE, "a rate cannot be negative"),
    "proportion": (0.0, 1.0, "a proportion must lie in [0, 1]"),
    "number": (-_HUGE, _HUGE, "it must be finite"),
    "people": (0.0, 1e100, "a number of people cannot be negative"),
    "delay": (0.0, _HUGE, "a delay cannot be negative"),
    # A formula that touches 1 may round to just above it.
    "order": (1e-12, 1 + 1e-12, "an order must stay in (0, 1]"),
}
_SCALED = {"none": (), "rates": ("rate",), "all": ("rate", "proportion")}
# Logarithms of the denominators, in forms that neither overflow at large k h nor lose k -> 0.
_LOG_GROWTH = parse("log(h) + max(k*h, 0) + log(-expm1(-x)/x)").tree
_LOG_DECAY = parse("log(h) + log(-expm1(-x)/x) + log(max(k, 1e-150)) - log(max(m, 1e-150))").tree
_JUST_AFTER = parse("t*(1 + 1e-13) + nudge").tree
_SIZE = parse("max(abs(k*h), 1e-300)").tree


class Bound(NamedTuple):
    """The range that a register must stay in."""

    slot: int
    low: float
    high: float
    rule: str
    key: str
    formula: Formula | None

    @property
    def at_start_only(self) -> bool:
        """Whether the value is used at time 0 alone."""
        return self.key.startswith(("initial.", "history."))


@dataclass(frozen=True, eq=False)
class System:
    """Where each quantity is among the registers, and the registers of each variant."""

    case: Case
    program: Program
    names: dict[str, int]
    """The registers of the parameters as the flows see them, and of the clock."""
    slots: dict[str, int]
    """The register of each dotted key, before scaling."""
    rates: Array
    orders: Array
    log_steps: Array
    """ln(phi) for each compartment, under a fixed-step scheme."""
    bounds: list[Bound]
    registers: Array

    def batch(self, values: Array) -> "System":
        """The variants with the given values, a row each and a column for each setting."""
        return replace(self, registers=self.program.registers(values))

    def select(self, rows: Array | slice) -> "System":
        """Some of the variants."""
        return replace(self, registers=self.registers[rows])

    def at(self, times: Array | Sequence[float]) -> Trace:
        """The registers at the given times."""
        return self.program.trace(self.registers, np.asarray(times))

    def rates_at(self, time: float) -> Array:
        """[variant, term]: the flows' rates at one time."""
        return self.at([time]).stack(self.rates)[:, 0]

    def switches(self, end: float, slots: Iterable[int] | None = None) -> Switches:
        """Where some registers, or all, jump, kink or turn up to `end`, for a batch of one."""
        chosen = self.program.varying if slots is None else slots
        return find_switches(self.program, self.registers, chosen, end)

    def scan(self, end: float) -> Array:
        """Times from 0 to `end` at which to look for the extremes of what varies."""
        steps = len(self.program.time_steps)
        count = min(max(40 * end, 4096), 400_000, 2e7 / steps) if steps else 1
        return np.union1d(np.linspace(0.0, end, int(count) + 1), self.switches(end).times)

    def state(self, section: str) -> Array:
        """The `initial` or the `history` state of each variant."""
        slots = [self.slots[f"{section}.{name}"] for name in self.case.model.compartments]
        return np.ascontiguousarray(self.registers[:, slots])

    @property
    def delays(self) -> Array:
        """Each variant's delay; zero if no flow is delayed."""
        return self.registers[:, self.slots[DELAY]] * self.case.model.table.delayed.any()

    def varies(self, slots: Array) -> bool:
        """Whether any of the registers changes with time."""
        return not self.program.varying.isdisjoint(slots.tolist())

    def out_of_range(self) -> Array:
        """[variant, bound]: whether the bound is broken at time 0."""
        slots, low, high = list(zip(*self.bounds, strict=True))[:3]
        values = self.registers[:, slots]
        return ~((values >= low) & (values <= high))


class _Builder:
    def __init__(self, case: Case, varied: Sequence[Setting], hold: float | None) -> None:
        self.case, self.program = case, Program()
        self.slots: dict[str, int] = {}
        self.bounds: list[Bound] = []
        for setting in varied:
            self.slots |= dict.fromkeys(setting.keys, self.program.input())
        time = TIME
        if hold is not None:
            time = self.program.operation(Op.MIN, TIME, self.program.constant(hold))
        self.names = {"t": time, "start_year": self.program.constant(case.settings.start_year or 0)}
        self.decides_jumps = case.settings.scheme == "adaptive"

    def decide_jumps(self) -> None:
        """A fixed step takes a jump on its grid point as past, whichever way the time rounds."""
        settings, self.decides_jumps = self.case.settings, True
        nudge = min(1e-12, 1e-6 * (settings.h or 1.0)) + 4e-15 * abs(settings.start_year or 0)
        local = {"t": TIME, "nudge": self.program.constant(nudge)}
        self.program.decide_jumps_at(self.program.add(_JUST_AFTER, local))

    def add(self, key: str, formula: Formula, kind: str, names: dict[str, int]) -> int:
        if "year" in formula.names:  # Only on demand, so that a steady model has no steps to run.
            names["year"] = self.program.operation(Op.ADD, names["t"], names["start_year"])
        turned = key in self.slots
        tree = formula.tree
        if isinstance(tree, Table) and tree.calendar:  # Rounded, so that 2025.1 - 2000 is 25.1.
            start = self.case.settings.start_year or 0
            tree = replace(tree, times=tuple(round(year - start, 10) for year in tree.times))
        if not self.decides_jumps and any(getattr(n, "op", None) in JUMPS for n in walk(tree)):
            self.decide_jumps()
        slot = self.slots[key] if turned else self.program.add(tree, names)
        self.slots[key] = slot
        self.bounds.append(Bound(slot, *_RANGES[kind], key, None if turned else formula))
        return slot

    def section(self, section: str, formulas: dict[str, Formula], kinds: dict[str, str]) -> None:
        places = {name: self.case.place(f"{section}.{name}") for name in formulas}
        for name in in_order(formulas, places):
            kind = kinds.get(name, "people")
            self.names[name] = self.add(f"{section}.{name}", formulas[name], kind, self.names)

    def log_step(self, key: str, denominator: Denominator | None, names: dict[str, int]) -> int:
        h = self.case.settings.h or 1.0
        if denominator is None:
            return self.program.constant(math.log(h))
        kind = "rate" if denominator.over else "number"
        local = {"h": self.program.constant(h), "k": self.add(key, denominator.rate, kind, names)}
        local["x"] = self.program.add(_SIZE, local)
        if denominator.over:
            local["m"] = self.add(f"{key}.over", denominator.over, "rate", names)
        return self.program.add(_LOG_DECAY if denominator.over else _LOG_GROWTH, local)

    def log_steps(self, names: dict[str, int]) -> list[int]:
        spec, scheme = self.case.model.spec, self.case.settings.scheme
        if scheme == "nsfd-published":
            return [
                self.log_step(f"compartments.{name}.published_denominator", denominator, names)
                for name, compartment in spec.compartments.items()
                for denominator in [compartment.published_denominator]
            ]
        shared = spec.denominator if scheme == "nsfd" else None
        return [self.log_step("denominator", shared, names)] * len(spec.compartments)


@lru_cache(maxsize=256)
def build_system(case: Case, varied: tuple[Setting, ...] = (), hold: float | None = None) -> System:
    """The system of a case. With `varied`, call `batch` next. `hold` stops the clock there."""
    builder, settings, spec = _Builder(case, varied, hold), case.settings, case.model.spec
    program, raw = builder.program, builder.names
    kinds = {name: parameter.kind for name, parameter in spec.parameters.items()}
    builder.section("parameters", settings.parameters, dict(kinds))
    builder.section("initial", settings.initial, {})
    for name in spec.compartments:
        key = f"history.{name}"
        if name in settings.history or key in builder.slots:
            builder.add(key, (settings.initial | settings.history)[name], "people", raw)
        builder.slots.setdefault(key, raw[name])
    builder.add(DELAY, parse(settings.delay), "delay", raw)
    if len(case.memory.orders) == 1:
        orders = [builder.add(ORDER, case.memory.orders[0], "order", raw)]
    else:
        orders = [program.add(order.tree, raw) for order in case.memory.orders]

    names = {name: slot for name, slot in raw.items() if name not in spec.compartments}
    for name, kind in kinds.items():
        if kind in _SCALED[settings.scaling]:
            names[name] = program.operation(Op.POW, raw[name], orders[0])
    rates = {
        name: builder.add(f"flows.{name}.rate", flow.rate, "rate", names)
        for name, flow in spec.flows.items()
    }
    log_steps = builder.log_steps(names)
    return System(
        case,
        program,
        names,
        builder.slots,
        np.array([rates[term.flow] for term in case.model.terms], dtype=np.int64),
        np.array(orders, dtype=np.int64),
        np.array(log_steps, dtype=np.int64),
        builder.bounds,
        program.registers(np.empty((0, len(varied)) if varied else (1, 0))),
    )
