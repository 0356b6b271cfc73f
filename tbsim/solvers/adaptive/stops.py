"""The times that adaptive steps must land on."""

import math

import numpy as np

from tbsim.arrays import Array
from tbsim.formulas.switches import Switches
from tbsim.solvers.adaptive.past import SAME_TIME
from tbsim.system.system import System

_SMOOTH_ORDER = 12
_MOST_ECHOES = 240
_MOST_STOPS = 100_000


def find_stops(system: System, switches: Switches, end: float) -> Array:
    """0, the jumps and kinks, their echoes a multiple of the delay later, the turns, and `end`."""
    stops = np.concatenate([[0.0], switches.jumps, switches.kinks])
    if delay := system.delays[0]:
        # Each echo is smoother than the last by the order, so the later ones need no landing.
        lowest = system.at(np.linspace(0, end, 33)).stack(system.orders).max(axis=2).min()
        echoes = min(math.ceil(_SMOOTH_ORDER / lowest), _MOST_ECHOES, _MOST_STOPS // len(stops))
        stops = (stops[:, None] + delay * np.arange(max(echoes, 1) + 1)).ravel()
    stops = np.sort(np.concatenate([stops, switches.turns]))
    stops = stops[stops < end * (1 - SAME_TIME)]
    return np.append(stops[np.diff(stops, prepend=-1.0) > SAME_TIME / 2 * stops], end)
