"""The times that adaptive steps must land on."""

import math

import numpy as np

from tbsim.arrays import Array
from tbsim.formulas.switches import Switches
from tbsim.solvers.adaptive.past import SAME_TIME
from tbsim.system.system import System

_SMOOTH_ORDER = 12
_MOST_ECHOES = 240
_MOST_SUMS = 1_000
_MOST_STOPS = 100_000


def _sums(delays: Array, echoes: int, end: float, room: int) -> Array:
    """0, and the sums of up to `echoes` delays that lie before `end`, as far as there is room."""
    if len(delays) == 1:
        return delays * np.arange(min(echoes, max(room, 1)) + 1)
    counts = found = np.zeros((1, len(delays)), np.int64)
    for _ in range(echoes):
        more = counts[:, None] + np.eye(len(delays), dtype=np.int64)
        counts = np.unique(more.reshape(-1, len(delays)), axis=0)
        found = np.vstack([found, counts := counts[counts @ delays < end]])
        if not len(counts) or len(found) > min(room, _MOST_SUMS):
            break
    return found @ delays


def find_stops(system: System, switches: Switches, end: float) -> Array:
    """0, the jumps and kinks, their echoes some delays later, the turns, and `end`."""
    stops = np.concatenate([[0.0], switches.jumps, switches.kinks])
    if len(delays := np.unique(system.delays[system.delays > 0])):
        # Each echo is smoother than the last by the order, so the later ones need no landing.
        trace = system.at(np.linspace(0, end, 33))
        lowest = min(trace.stack(slots.orders).max(axis=2).min() for slots in system.operators)
        echoes = min(math.ceil(_SMOOTH_ORDER / lowest), _MOST_ECHOES)
        echoes = _MOST_ECHOES if system.instants.any() else echoes  # Then each echo is a jump.
        stops = (stops[:, None] + _sums(delays, echoes, end, _MOST_STOPS // len(stops))).ravel()
    stops = np.sort(np.concatenate([stops, switches.turns]))
    stops = stops[stops < end * (1 - SAME_TIME)]
    return np.append(stops[np.diff(stops, prepend=-1.0) > SAME_TIME / 2 * stops], end)
