"""Compiling a case into a system."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from tbsim.arrays import Array
from tbsim.config.case import DELAY, FRACTAL, ORDER, OWN_ORDERS, Case, Setting, entry_name
from tbsim.derivatives.operator import Operator
from tbsim.errors import refuse
from tbsim.formulas.algebra import as_product
from tbsim.formulas.operations import JUMPS, Op
from tbsim.formulas.parser import parse
from tbsim.formulas.program import TIME, Program
from tbsim.formulas.tree import Formula, Table, Tree, constant, has_operation, names_in
from tbsim.model.definitions import CONFIG_DELAY
from tbsim.model.names import in_order
from tbsim.model.printing import term_text, text_of
from tbsim.model.schema import Denominator
from tbsim.model.terms import Term
from tbsim.system.system import PRESENT, Bound, OperatorSlots, System
from tbsim.system.table import Row, TermTable, compile_terms

_HUGE = 1e300
_RANGES = {
    "rate": (0.0, _HUGE, "a rate cannot be negative"),
    "proportion": (0.0, 1.0, "a proportion must lie in [0, 1]"),
    "number": (-_HUGE, _HUGE, "it must be finite"),
    "people": (0.0, 1e100, "a number of people cannot be negative"),
    "amount": (-1e100, 1e100, "it must be finite"),
    "delay": (0.0, _HUGE, "a delay cannot be negative"),
    # A formula that touches 1 may round to just above it.
    "order": (1e-12, 1 + 1e-12, "an order must stay in (0, 1]"),
}
# Logarithms of the denominators, in forms that neither overflow at large k h nor lose k -> 0.
_LOG_GROWTH = parse("log(h) + max(k*h, 0) + log(-expm1(-x)/x)").tree
_LOG_DECAY = parse("log(h) + log(-expm1(-x)/x) + log(max(k, 1e-150)) - log(max(m, 1e-150))").tree
_SIZE = parse("max(abs(k*h), 1e-300)").tree
_JUST_AFTER = parse("t*(1 + 1e-13) + nudge").tree
_YEAR = parse("start + t/per_year").tree
_INTEGRAL = Operator(orders=(1.0,))


class _Builder:
    def __init__(
        self, case: Case, varied: tuple[Setting, ...], hold: float | None, controlled: bool
    ) -> None:
        self.case, self.model, self.program = case, case.model, Program()
        self.slots: dict[str, int] = {}
        self.bounds: list[Bound] = []
        self.controls: dict[tuple[int, int], int] = {}
        for index, setting in enumerate(varied):
            slot = self.control(index, PRESENT) if controlled else self.program.input()
            self.slots |= dict.fromkeys(setting.keys, slot)
        self.varied = set(self.slots)
        time = TIME if hold is None else self.operation(Op.MIN, TIME, hold)
        time = self.operation(Op.SUB, time, case.lead) if case.lead else time
        self.raw: dict[Any, int] = {"t": time}
        """The registers of the clock and the parameters, before scaling."""
        self.names = self.raw
        self.registered: dict[Tree, int] = {}
        self.decides_jumps = case.settings.scheme == "adaptive"

    def control(self, index: int, delay: int) -> int:
        if (index, delay) not in self.controls:
            self.controls[index, delay] = self.program.variable()
            self.program.varying.add(self.controls[index, delay])
        return self.controls[index, delay]

    def earlier(self, slot: int, delay: int) -> int:
        """The register of a value that is no state, one delay ago."""
        used = {
            slot,
            *(o for s in self.program.ancestors([slot], self.program.varying) for o in s.operands),
        }
        replaced = {
            own: self.control(i, delay) for (i, _), own in [*self.controls.items()] if own in used
        }
        time = self.program.operation(Op.SUB, TIME, delay)
        return self.program.substitute(slot, replaced | {TIME: time})

    def operation(self, op: Op, a: int, number: float) -> int:
        return self.program.operation(op, a, self.program.constant(number))

    def local(self, tree: Tree, **numbers: float) -> int:
        constants = {name: self.program.constant(value) for name, value in numbers.items()}
        return self.program.add(tree, {"t": self.raw["t"]} | constants)

    def register(self, tree: Tree, names: dict[Any, int] | None = None) -> int:
        """The clock's further registers are made on demand, so a steady model has no steps."""
        case, names = self.case, self.names if names is None else names
        if isinstance(tree, float | str) and tree != "year":
            return self.program.add(tree, names)
        if names is self.names and tree in self.registered:
            return self.registered[tree]
        start = case.settings.start_year or 0.0
        if not self.decides_jumps and has_operation(tree, *JUMPS):
            # A fixed step takes a jump on its grid point as past, whichever way the time rounds.
            nudge = min(1e-12, 1e-6 * (case.settings.h or 1.0)) + 4e-15 * abs(start) * case.per_year
            self.program.decide_jumps_at(self.local(_JUST_AFTER, nudge=nudge))
            self.decides_jumps = True
        if "year" in names_in(tree):
            names["year"] = self.local(_YEAR, start=start, per_year=case.per_year)
        if isinstance(tree, Table) and tree.calendar:
            tree = replace(tree, times=tuple(case.time_of(np.array(tree.times)).tolist()))
        slot = self.program.add(tree, names)
        if names is self.names:
            self.registered[tree] = slot
        return slot

    def watch(
        self, slot: int, kind: str, key: str, formula: Formula | None, label: str = ""
    ) -> int:
        written = None if key in self.varied else formula
        self.bounds.append(Bound(slot, *_RANGES[kind], key, written, label or key))
        return slot

    def setting(self, key: str, formula: Formula, names: dict[Any, int]) -> int:
        if key not in self.varied:
            self.slots[key] = self.register(formula.tree, names)
        return self.slots[key]

    def add(self, key: str, formula: Formula, kind: str, names: dict[Any, int]) -> int:
        return self.watch(self.setting(key, formula, names), kind, key, formula)

    def ordered(
        self, section: str, formulas: dict[str, Formula], changes: Mapping[str, Tree]
    ) -> list[str]:
        uses = {name: formula.names for name, formula in formulas.items()}
        for name, tree in changes.items():
            uses[name] += tuple(other for other in names_in(tree) if other != name)
        return in_order(uses, {name: self.case.place(f"{section}.{name}") for name in formulas})

    def at_start(self, slot: int) -> int:
        return self.program.operation(Op.AT_START, slot) if slot in self.program.varying else slot

    def with_entries(self, key: str, formula: Formula, kind: str) -> Formula:
        """A table's values are settings of their own."""
        if not isinstance(table := formula.tree, Table):
            return formula
        keys = [entry_name(key, time) for time in table.times]
        if len(set(keys)) < len(keys):
            return formula
        for entry, value in zip(keys, table.args, strict=True):
            self.raw[entry] = self.setting(entry, Formula(None, value), self.raw)
            if entry in self.varied:
                self.watch(self.raw[entry], kind, entry, None)
        first = self.case.time_of(np.array(table.times[0])) if table.calendar else table.times[0]
        if self.case.lead and first >= 0:  # A run-in ends before the table begins.
            return Formula(formula.written, keys[0])
        return Formula(formula.written, replace(table, args=tuple(keys)))

    def parameters(self) -> None:
        formulas, specs = self.case.settings.parameters, self.model.spec.parameters
        changes = self.case.changes
        for name in self.ordered("parameters", formulas, changes):
            key, kind = f"parameters.{name}", specs[name].kind
            if name not in changes or name in names_in(changes[name]):
                formula = self.with_entries(key, formulas[name], kind)
                self.raw[name] = self.add(key, formula, kind, self.raw)
            if name in changes:
                self.raw[name] = self.watch(self.register(changes[name]), kind, key, None)
                self.registered.pop(changes[name], None)  # It saw the old value.
                self.slots.setdefault(key, self.raw[name])
        self.raw[CONFIG_DELAY] = self.add(
            DELAY, constant(self.case.settings.delay), "delay", self.raw
        )

    def operator(self, operator: Operator, key: str) -> OperatorSlots:
        names = dict(self.raw)
        if operator.alpha:
            names["alpha"] = self.add(key, operator.alpha, "order", self.raw)
        for name, formula in operator.inputs.items():
            names[name] = self.setting(f"derivative.{name}", formula, names)
        names["h"] = self.program.constant(self.case.settings.h or 1.0)
        for tree, blamed, rule, low, high in operator.conditions:
            slot = self.register(tree, names)
            label = blamed if isinstance(tree, str) else text_of(tree)
            self.bounds.append(Bound(slot, low + 1e-12, high, rule, blamed, None, label))
        stepped = operator.step_gain if self.case.settings.scheme != "adaptive" else None
        return OperatorSlots(
            operator=operator,
            orders=np.array([self.register(order, names) for order in operator.orders]),
            instant=self.register(operator.instant, names),
            gain=self.register(stepped or operator.gain, names),
        )

    def operators(self) -> tuple[list[OperatorSlots], Array]:
        """The distinct operators, and the one of each compartment and counter."""
        case = self.case
        keys = [case.order_key(name) for name in self.model.compartments]
        keys += [ORDER * (name in self.model.people_moved) for name in self.model.counters]
        distinct = list(dict.fromkeys(keys))
        slots = [self.operator(case.operators.get(key, _INTEGRAL), key) for key in distinct]
        # A study can start from a setting that the case leaves to its default.
        shared = self.slots.setdefault(ORDER, self.program.constant(1.0))
        self.slots.setdefault(FRACTAL, self.program.constant(1.0))
        for name in self.model.compartments:
            self.slots.setdefault(f"{OWN_ORDERS}.{name}", shared)
        return slots, np.array([distinct.index(key) for key in keys])

    def scale(self) -> None:
        """Raise the rates to the power of the order."""
        self.names, self.registered = dict(self.raw), {}
        for name in sorted(self.case.scaled_parameters):
            self.names[name] = self.program.operation(Op.POW, self.raw[name], self.slots[ORDER])

    def delay(self, tree: Tree) -> int:
        slot = self.register(tree)
        key = self.case.delay_key(tree)
        if slot in self.program.varying:
            cause = f"the delay {text_of(tree)} varies in time."
            raise refuse(self.case.place(key), cause, "Give it a constant value.")
        return self.watch(slot, "delay", key, None, f"the delay {text_of(tree)}")

    def state(self) -> tuple[Array, Array]:
        """The registers of the state at each lag, and of the delays."""
        model, program = self.model, self.program
        shape = len(model.delays) + 1, model.size + 1
        variables = np.array([program.variable() for _ in np.ndindex(shape)]).reshape(shape)
        columns = model.state.index | ({"N": model.size} if model.state.sums_people else {})
        self.names |= {name: int(variables[0, column]) for name, column in columns.items()}
        delays = {tree: self.delay(tree) for tree in dict.fromkeys(x.delay for x in model.lags)}
        for lag in model.lags:
            if lag.name in columns:
                slot = int(variables[model.delays.index(lag.delay) + 1, columns[lag.name]])
            else:
                slot = self.earlier(self.register(lag.name), delays[lag.delay])
            self.names[lag] = slot
        return variables, np.array([delays[tree] for tree in model.delays], dtype=np.int64)

    def start_and_history(self, delays: Array) -> Array:
        """Both take each parameter at time 0. Returns the history's registers."""
        settings, program, history = self.case.settings, self.program, []
        kinds = {
            n: "people" if c.people else "amount" for n, c in self.model.spec.compartments.items()
        }
        formulas = [*settings.initial.values(), *settings.history.values()]
        used = {name for formula in formulas for name in formula.names} & set(settings.parameters)
        names = {"t": self.raw["t"]} | {
            name: self.at_start(self.raw[name]) for name in sorted(used)
        }
        for name in self.ordered("initial", settings.initial, {}):
            slot = self.setting(f"initial.{name}", settings.initial[name], names)
            self.slots[f"initial.{name}"] = names[name] = self.at_start(slot)
            self.watch(names[name], kinds[name], f"initial.{name}", settings.initial[name])
        for name in self.model.compartments:
            key, formula = f"history.{name}", settings.history.get(name)
            slot = (
                self.setting(key, formula or constant(0), names)
                if formula or key in self.varied
                else names[name]
            )
            self.slots[key], slots = slot, [slot] * len(delays)
            if slot in program.varying:
                times = [program.operation(Op.SUB, TIME, delay) for delay in delays.tolist()]
                slots = [
                    program.substitute(slot, {TIME: self.operation(Op.MIN, t, 0.0)}) for t in times
                ]
            for watched in (
                dict.fromkeys(slots or [self.at_start(slot)]) if slot != names[name] else ()
            ):
                label = f"{key}, a delay earlier," if watched in program.varying else key
                self.watch(watched, kinds[name], key, formula, label)
            history.append(slots)
        return np.array(history, dtype=np.int64).reshape(self.model.size, len(delays)).T.copy()

    def watch_rates(self) -> None:
        flows, seen = self.model.spec.flows, set()
        for term in self.model.terms:
            slot, flow = self.register(term.rate), flows.get(term.flow)
            if flow and (term.flow, slot) not in seen:
                self.watch(slot, "number" if term.signed else "rate", f"{term.key}.rate", flow.rate)
            elif not flow and ("", slot) not in seen:
                self.watch(
                    slot, "number", term.key, None, f"the term {term_text(term)} of {term.key}"
                )
            seen.add((term.flow if flow else "", slot))

    def counter_rows(self) -> list[Row]:
        model, rows = self.model, []
        outside = model.size + len(model.counters)
        for index, name in enumerate(model.counters, model.size):
            terms = [model.terms[k] for k in model.counted.get(name, ())]
            if name in model.integrands:
                rate, shape = as_product(model.integrands[name]).split(model.state.used_by)
                ends: Any = dict.fromkeys(("source", "target", "origin"), model.size)
                key = name if "." in name else f"outputs.{name}"
                terms = [
                    Term(state=model.state, flow=name, key=key, rate=rate.tree, shape=shape, **ends)
                ]
            rows += [Row(term, outside, index) for term in terms]
        return rows

    def table(self, variables: Array, counters: bool) -> TermTable:
        model = self.model
        size = model.size + len(model.counters) * counters
        rows = [
            Row(term, *(size if end == model.size else end for end in (term.source, term.target)))
            for term in model.terms
        ]
        people = np.isin(np.arange(model.size), model.people).astype(float)
        rows += self.counter_rows() if counters else []
        return compile_terms(rows, size, self.program, variables, people, self.register)

    def log_step(self, key: str, denominator: Denominator | None) -> int:
        h = self.case.settings.h or 1.0
        if denominator is None or self.case.settings.scheme == "adaptive":
            return self.program.constant(math.log(h))
        kind, names = "rate" if denominator.over else "number", self.names
        local = {"h": self.program.constant(h), "k": self.add(key, denominator.rate, kind, names)}
        local["x"] = self.program.add(_SIZE, local)
        if denominator.over:
            local["m"] = self.add(f"{key}.over", denominator.over, "rate", names)
        return self.program.add(_LOG_DECAY if denominator.over else _LOG_GROWTH, local)

    def log_steps(self) -> Array:
        spec, scheme = self.model.spec, self.case.settings.scheme
        shared = self.log_step("denominator", spec.denominator if scheme == "nsfd" else None)
        slots = [
            self.log_step(f"compartments.{name}.published_denominator", entry.published_denominator)
            if scheme == "nsfd-published"
            else shared
            for name, entry in spec.compartments.items()
        ]
        for name in self.model.counters:
            moved = name in self.model.people_moved
            slots.append(shared if moved else self.log_step("", None))
        return np.array(slots, dtype=np.int64)


@lru_cache(maxsize=256)
def build_system(
    case: Case,
    varied: tuple[Setting, ...] = (),
    hold: float | None = None,
    controlled: bool = False,
) -> System:
    """The system of a case. With `varied`, call `batch` next. `hold` stops the clock there.

    If `controlled`, the varied settings are instead controls, which change with time.
    """
    builder = _Builder(case.able_to_vary(varied), varied, hold, controlled)
    builder.parameters()
    operators, groups = builder.operators()
    builder.scale()
    variables, delays = builder.state()
    history = builder.start_and_history(delays)
    builder.watch_rates()
    terms = builder.table(variables, counters=False)
    solved_terms = builder.table(variables, counters=True) if case.model.counters else terms
    log_steps = builder.log_steps()
    return System(
        case=builder.case,
        program=builder.program,
        names=builder.names,
        slots=builder.slots,
        terms=terms,
        solved_terms=solved_terms,
        operators=operators,
        groups=groups,
        delay_slots=delays,
        history_slots=history,
        log_steps=log_steps,
        controls=builder.controls,
        bounds=builder.bounds,
        registers=builder.program.registers(
            np.empty((0, len(varied)) if builder.program.inputs else (1, 0))
        ),
    )
