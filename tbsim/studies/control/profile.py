"""A control as a table over time, from its values at the nodes."""

from dataclasses import dataclass

import numpy as np

from tbsim.arrays import Array
from tbsim.formulas.operations import Op
from tbsim.formulas.tree import Formula, Table
from tbsim.solvers.galerkin.mesh import STAGES, Mesh, basis
from tbsim.studies.control.optimiser import Point
from tbsim.studies.control.problem import Problem

_SHARES = np.linspace(0.0, 1.0, 17)
_SAMPLER = basis(_SHARES).T
_INSTANT, _SUDDEN = 1e-9, 1e-6
"""As shares of t_end: how long a jump takes in a table, and the longest ramp that is a switch."""

_LEAST_ARC = 5e-3


@dataclass(frozen=True, kw_only=True)
class Profile:
    """Straight lines between some points, or steps if the control only switches."""

    times: Array
    values: Array
    stepped: bool
    singular: bool
    """Whether it lies between its bounds where the cost is linear in it."""
    switches: Array
    """When it jumps from one bound to the other."""
    junctions: Array
    """When it reaches or leaves a bound."""

    def __call__(self, t: Array) -> Array:
        """Its values at some times."""
        if self.stepped:
            return self.values[np.searchsorted(self.times, t, side="right") - 1]
        return np.interp(t, self.times, self.values)

    def formula(self, before: tuple[float, bool] | None) -> Formula:
        """As a parameter's table. `before` is its earlier value, and whether that holds at 0."""
        times, values = self.times.tolist(), self.values.tolist()
        if before is not None and before[0] != values[0]:
            instant = _INSTANT * min(times[1], 1.0)
            times[:1] = [0.0, instant] if before[1] else [-instant, 0.0]
            values.insert(0, before[0])
        kind, op = ("step", Op.STEP_TABLE) if self.stepped else ("linear", Op.LINEAR_TABLE)
        written = {"times": times, "values": values, "interpolation": kind}
        return Formula(written, Table(op, tuple(times), tuple(values), False))


def _polyline(mesh: Mesh, nodal: Array, low: float, high: float) -> tuple[Array, Array]:
    """The steps' polynomials, sampled, and joined at the edges where they nearly meet."""
    t = mesh.edges[:-1, None] + mesh.h[:, None] * _SHARES
    v, kept = mesh.by_step(nodal) @ _SAMPLER, np.ones(t.shape, bool)
    left, right = np.clip(v[:-1, -1], low, high), np.clip(v[1:, 0], low, high)
    joined = np.abs(left - right) <= 3e-3 * (high - low)
    v[:-1, -1] = np.where(joined & (left != right), (left + right) / 2, v[:-1, -1])
    t[1:, 0] += np.minimum(_INSTANT * mesh.end, 1e-3 * mesh.h[1:])
    kept[1:, 0] = ~joined | (left == right)
    return t[kept], v[kept]


def _crossings(t: Array, v: Array, level: float) -> Array:
    cells = np.flatnonzero((v[:-1] > level) != (v[1:] > level))
    return t[cells] + (t[cells + 1] - t[cells]) * (level - v[cells]) / (v[cells + 1] - v[cells])  # type: ignore[no-any-return]


def _thinned(t: Array, v: Array, tolerances: Array) -> Array:
    """The points that keep a polyline within its tolerances (Douglas and Peucker, 1973)."""
    kept = np.zeros(len(t), bool)
    kept[[0, -1]] = True
    while (misses := np.abs(np.interp(t, t[kept], v[kept]) - v) / tolerances).max() > 1:
        worst = np.maximum.reduceat(misses, np.flatnonzero(kept))[kept.cumsum() - 1]
        tied = np.flatnonzero((misses == worst) & (misses > 1))
        kept[tied[np.unique(kept.cumsum()[tied], return_index=True)[1]]] = True
    return kept


def _without_chatter(switches: Array, share: float, end: float) -> Array:
    """Three switches in quick succession become one, with the same time at each bound."""
    kept: list[float] = []
    for time in switches.tolist():
        if len(kept) > 1 and time - kept[-2] < share * min(10 * time, end / 5):
            time += kept.pop(-2) - kept.pop()
        kept.append(time)
    return np.array(kept)


def profile_of(problem: Problem, mesh: Mesh, point: Point, index: int, fineness: float) -> Profile:
    """A control has a kink where it meets a bound, but the value that it would have without the
    bound has none. So that value is interpolated, and then cut off at the bounds.
    """
    low, high, end = problem.low[index].item(), problem.high[index].item(), mesh.end
    u, slope, curvature = point.u[index], point.slope[index], point.curvature[index]
    held = ((u == low) & (slope > 0)) | ((u == high) & (slope < 0))
    floor = _INSTANT * (np.abs(slope) @ mesh.weights) / end / (high - low) + 1e-300
    # Where the cost is linear, the slope's sign decides, unless the control stays between its
    # bounds for a while, as it does on a singular arc.
    between = (mesh.by_step((u > low) & (u < high)).sum(axis=1) > 1).repeat(STAGES)
    in_arc = between.sum() > 2 * STAGES and between @ mesh.weights > _LEAST_ARC * end
    held |= (curvature == 0) & (not in_arc)
    t, v = _polyline(mesh, u - held * slope / np.maximum(curvature, floor), low, high)
    inside = 1e-12 * (high - low)
    lower, upper = _crossings(t, v, low + inside), _crossings(t, v, high - inside)
    v = np.concatenate([v, np.full(len(lower), low), np.full(len(upper), high)])
    t, first = np.unique(np.concatenate([t, lower, upper]), return_index=True)
    v = np.select([v[first] <= low + inside, v[first] >= high - inside], [low, high], v[first])

    share = 0.1 * problem.tolerance**0.5
    flatness = 0.03 * problem.tolerance / end / (np.interp(t, mesh.t, curvature) + 1e-300)
    kept = _thinned(t, v, fineness * np.minimum(share * (high - low), np.sqrt(flatness)))
    t, v = t[kept], v[kept]
    sudden = (np.abs(np.diff(v)) == high - low) & (np.diff(t) < _SUDDEN * end)
    switches, junctions = (t[:-1] + np.diff(t) / 2)[sudden], np.union1d(lower, upper)
    if stepped := bool((sudden | (np.diff(v) == 0)).all()):
        switches = _without_chatter(switches, problem.tolerance**0.5, end)
        after = v[1:][sudden][: len(switches)]
        t, v = np.array([0.0, *switches, end]), np.array([v[0], *after, v[-1]])
    singular = bool(in_arc and not curvature[between].any() and not stepped)
    return Profile(
        times=t,
        values=v,
        stepped=stepped,
        singular=singular,
        switches=switches[:0] if singular else switches,  # Beside an arc, they are only chatter.
        junctions=junctions,
    )
