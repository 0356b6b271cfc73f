"""The times that adaptive steps must land on."""

import math

import numpy as np

from tbsim.arrays import Array
from tbsim.solvers.adaptive.past import SAME_TIME
from tbsim.system.system import System

_SMOOTH_ORDER = 12
_MOST_ECHOES = 240
_MOST_STOPS = 100_000


def _turning_points(system: System, end: float) -> Array:
    """Where a varying value peaks. A steady run could otherwise step over a narrow pulse."""
    times = system.program.scan(end)
    trace = system.at(times)
    found = [np.empty(0)]
    for slot in system.program.varying.intersection([*system.rates, *system.orders]):
        values = trace[slot][0]
        rise = np.diff(values)
        moving = np.flatnonzero(np.abs(rise) > 1e-13 * np.abs(values[1:]))
        turns = np.flatnonzero(np.diff(np.sign(rise[moving])))
        found.append(times[moving[turns] + 1])
    return np.concatenate(found)


def find_stops(system: System, end: float) -> Array:
    """0, the jumps and kinks, their echoes a multiple of the delay later, peaks, and `end`."""
    stops, peaks = np.zeros(1), np.empty(0)
    if system.varies(system.rates) or system.varies(system.orders):
        stops = np.append(stops, system.program.switches(system.registers, end))
        peaks = _turning_points(system, end)
    if delay := system.delays[0]:
        # Each echo is smoother than the last by the order, so the later ones need no landing.
        lowest = system.at(np.linspace(0, end, 33)).stack(system.orders).max(axis=2).min()
        echoes = min(math.ceil(_SMOOTH_ORDER / lowest), _MOST_ECHOES, _MOST_STOPS // len(stops))
        stops = (stops[:, None] + delay * np.arange(max(echoes, 1) + 1)).ravel()
    stops = np.sort(np.concatenate([stops, peaks]))
    stops = stops[stops < end * (1 - SAME_TIME)]
    return np.append(stops[np.diff(stops, prepend=-1.0) > SAME_TIME / 2 * stops], end)
