"""Changes in time that a fixed step is too long to follow."""

from collections.abc import Iterator

import numpy as np

from tbsim.arrays import Array
from tbsim.errors import Fault
from tbsim.formulas.switches import Switches
from tbsim.system.system import System

_TOLERATED = 0.05
_ROUNDING = 1e-6
"""The share of a step by which a time may miss the grid and still lie on it."""
_MOST_STEPS = 20_000


def _first_missed(system: System, slot: int, switches: Switches, h: float, end: float) -> float:
    """A time at which the steps get a value's integral wrong; infinite if they do not."""

    def value(times: Array) -> Array:
        return system.at(times)[slot][0]  # type: ignore[no-any-return]

    jumps, nudge = switches.jumps[switches.jumps < end][:_MOST_STEPS], _ROUNDING * h
    jumps = jumps[~np.isclose(value(jumps * (1 - 1e-14)), value(jumps), rtol=1e-6, atol=0)]
    gaps = np.diff(jumps, prepend=0.0)
    short = (gaps > nudge) & (gaps < h - nudge)
    if short.any():
        return float(jumps[short.argmax()] - gaps[short.argmax()])

    features = switches.times[switches.times < end][:_MOST_STEPS]
    steps = np.unique(np.floor(features / h + _ROUNDING)) * h
    edges = np.unique(np.concatenate([features, steps, steps + h, np.linspace(0, end, 257)]))
    widths = np.diff(edges)
    left, middle, right = (value(edges[:-1] + share * widths) for share in (1e-4, 0.5, 1 - 1e-4))
    areas = widths * (left + 4 * middle + right) / 6
    integral = np.append(0.0, areas.cumsum())
    errors = (
        h * value(steps + nudge) - np.diff(np.interp([steps, steps + h], edges, integral).T)[:, 0]
    )
    scale = np.abs(areas).sum()
    if np.abs(errors.cumsum()).max(initial=0.0) > _TOLERATED * scale:
        return float(steps[np.abs(errors).argmax()])
    return np.inf


def pulse_warnings(system: System) -> Iterator[Fault]:
    """A warning for each value with a pulse that the case's step drops or stretches."""
    case = system.case
    h, end = case.settings.h, case.settings.t_end
    if case.settings.scheme == "adaptive" or not (h and end) or h > end:
        return
    blamed: set[int] = set()
    for bound in system.bounds:
        if bound.slot not in system.program.varying:
            continue
        sources = system.program.ancestors([bound.slot], system.program.varying)
        if blamed.intersection(step.target for step in sources):
            continue
        switches = system.switches(end, [bound.slot])
        with np.errstate(all="ignore"):
            time = _first_missed(system, bound.slot, switches, h, end) if switches.complete else 0.0
        if time < np.inf:
            blamed.add(bound.slot)
            yield Fault(
                case.place(bound.key),
                f"near {case.when(time)}, {bound.label} changes faster than the step h = {h:g} "
                "can follow. Each step uses the value at its start, so a short change is missed "
                "or lasts too long.",
                "Use `scheme: adaptive`, or choose h so that every change falls on a multiple of "
                "it.",
            )
