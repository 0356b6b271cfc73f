"""Checks that every value of a case stays in its range for the whole run."""

import math

import numpy as np

from tbsim.arrays import Array, first_change
from tbsim.config.case import Case, Setting
from tbsim.errors import Fault, quote
from tbsim.system.building import build_system
from tbsim.system.system import Bound, System

_DERIVED = ("flows.", "equations.", "compartments.", "denominator")


def describe(bound: Bound, value: float, when: str = "") -> str:
    """The sentence for a broken bound."""
    if math.isnan(value):
        return f"{bound.label} is undefined{when}."
    if math.isinf(value):
        return f"{bound.label} is {value:g}{when}, as after a division by zero."
    if abs(value) > 1e100:
        return f"{bound.label} is {value:g}{when}, which is too large to compute with."
    return f"{bound.label} is {round(value, 9) + 0.0:.10g}{when}, and {bound.rule}."


def _broken(bound: Bound, values: Array) -> Array:
    return ~((values >= bound.low) & (values <= bound.high))


def _over_time(system: System, bound: Bound, times: Array, values: Array) -> Fault | None:
    broken = np.flatnonzero(_broken(bound, values))
    if not len(broken):
        return None
    index = broken[0]

    def changed(points: Array) -> Array:
        return _broken(bound, system.at(points[0])[bound.slot])

    time = first_change(changed, times[index - 1 : index], times[index : index + 1])[0]
    value = system.at([time])[bound.slot].item()
    cause = describe(bound, value, f" at {system.case.when(time)}")
    if bound.low <= round(value, 9) <= bound.high:
        verb = "falls below" if value < bound.low else "rises above"
        limit, when = round(value, 9) + 0.0, system.case.when(time)
        cause = f"{bound.label} {verb} {limit:g} at {when}, and {bound.rule}."
    written = bound.formula.written if bound.formula else None
    what = quote(written) if isinstance(written, str) else "the table" if written else "its formula"
    remedy = f"Shorten t_end (now {times[-1]:g}) or change {what}."
    return Fault(system.case.place(bound.key), cause, remedy)


def _at_start(system: System, bound: Bound) -> Fault:
    when = " at t = 0" if bound.slot in system.program.varying else ""
    written = bound.formula.written if bound.formula else None
    remedy = "Give a value in that range."
    if bound.key.startswith("equations."):
        remedy = "Change the term, or the parameters that it uses."
    elif isinstance(written, str):
        remedy = f"Change {quote(written)}, or the values that it uses."
    cause = describe(bound, system.registers[0, bound.slot].item(), when)
    return Fault(system.case.place(bound.key), cause, remedy)


def range_faults(system: System, end: float | None) -> list[Fault]:
    """The faults of a single variant from time 0 to `end`."""
    found: list[tuple[Bound, Fault | None]] = []
    times = trace = None
    if end and system.varies(np.array([bound.slot for bound in system.bounds])):
        times = system.scan(end)
        trace = system.at(times)
    for bound, broken in zip(system.bounds, system.out_of_range[0], strict=True):
        if broken:
            found.append((bound, _at_start(system, bound)))
        elif trace and times is not None and bound.slot in system.program.varying:
            found.append((bound, _over_time(system, bound, times, trace[bound.slot][0])))
    # One line of the input is one fault, though it sets a family and spoils the flows that use it.
    direct = {(f.place, b.slot): f for b, f in found[::-1] if f and not b.key.startswith(_DERIVED)}
    return list(direct.values()) or [fault for _, fault in found if fault]


def broken_ends(case: Case, setting: Setting, low: float, high: float) -> list[tuple[Bound, float]]:
    """The bounds that break with a setting at either end of a range, each with its value there."""
    system = build_system(case, (setting,)).batch(np.array([[low], [high]]))
    return [
        (system.bounds[index], system.registers[end, system.bounds[index].slot].item())
        for end, index in np.argwhere(system.out_of_range)
    ]


def wholly_out_of_range(case: Case, setting: Setting, low: float | None, high: float | None) -> str:
    """Why a setting can take no value between two ends; empty if it can."""
    for bound in build_system(case).bounds:
        if bound.key in setting.keys and low is not None and low >= bound.high:
            return f"{bound.key} is at least {low:g}, and {bound.rule}."
        if bound.key in setting.keys and high is not None and high <= bound.low:
            return f"{bound.key} is at most {high:g}, and {bound.rule}."
    return ""
