"""The times that adaptive steps must land on."""

import numpy as np

from tbsim.arrays import Array, equal_rows
from tbsim.formulas.switches import Switches, find_batch_switches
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


def _stops(switches: Switches, delays: Array, echoes: int, end: float) -> Array:
    """0, the jumps and kinks, their echoes some delays later, the turns, and `end`."""
    stops = np.concatenate([[0.0], switches.jumps, switches.kinks])
    if len(delays := np.unique(delays[delays > 0])):
        stops = (stops[:, None] + _sums(delays, echoes, end, _MOST_STOPS // len(stops))).ravel()
    stops = np.sort(np.concatenate([stops, switches.turns]))
    stops = stops[stops < end * (1 - SAME_TIME)]
    return np.append(stops[np.diff(stops, prepend=-1.0) > SAME_TIME / 2 * stops], end)


def _echoes(system: System, end: float) -> Array:
    """Each echo is smoother than the last by the order, so the later ones need no landing."""
    if not system.delays.any():
        return np.zeros(len(system.registers))
    trace = system.at(np.linspace(0, end, 33))
    orders = [trace.stack(slots.orders).max(axis=2).min(axis=1) for slots in system.operators]
    echoes = np.minimum(
        np.ceil(_SMOOTH_ORDER / np.fmax(np.min(orders, axis=0), 1e-3)), _MOST_ECHOES
    )
    # Under a bounded kernel every echo is a jump.
    return np.where(system.instants.any(axis=1), _MOST_ECHOES, echoes)


def find_stops(system: System, end: float, chosen: Array) -> tuple[Array, Array]:
    """The chosen variants' distinct lists of stops in one array, and where each variant's begins.

    That is -1 for a variant whose switches cannot all be found.
    """
    found, which = find_batch_switches(system.program, system.registers, chosen, end)
    kinds = np.column_stack([which, _echoes(system, end), system.delays])
    lists, firsts, length = [np.empty(0)], np.full(len(kinds), -1), 0
    for (index, echoes, *delays), runs in equal_rows(kinds, chosen):
        if found[int(index)].complete:
            lists.append(_stops(found[int(index)], np.array(delays), int(echoes), end))
            firsts[runs], length = length, length + len(lists[-1])
    return np.concatenate(lists), firsts
