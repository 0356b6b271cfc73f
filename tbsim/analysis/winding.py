"""The roots of det(diag A_i(s) - J_0 - sum_k J_k exp(-s tau_k)) with Re s > 0.

They are counted by the argument principle, which asks nothing of the symbols A_i but that they
keep the right half-plane there. So it serves any operator, orders and delays.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tbsim.analysis.roots import LOG_RANGE
from tbsim.arrays import Array, first_change, solve_each, spectral_radius
from tbsim.derivatives.operator import Symbol

_MOST_WORK = 2e7
"""Matrix entries, over all the points of a path."""
_NUDGE = 1e-5
_UP = 0.5j * np.pi


class Count(NamedTuple):
    """The unstable roots: infinite if they have no end, and NaN if they could not be counted."""

    roots: float
    on_axis: bool = False


@dataclass(frozen=True, eq=False, kw_only=True)
class Characteristic:
    """The linearised equations at an equilibrium. Only the positive delays are listed."""

    symbols: list[Symbol]
    present: Array
    delayed: Array
    delays: Array
    sums: Array
    pivots: list[int]

    def _diagonal(self, log_s: Array) -> Array:
        distinct = {symbol.key: symbol for symbol in self.symbols}
        values = {key: symbol(log_s) for key, symbol in distinct.items()}
        return np.stack([values[symbol.key] for symbol in self.symbols], axis=-1)

    @np.errstate(all="ignore")
    def _log_determinant(self, log_s: Array, delayed: bool) -> Array:
        """Each row is divided by a function without roots there, which keeps the phase calm."""
        diagonal, s = self._diagonal(log_s), np.exp(log_s)[:, None]
        # exp(-s tau) - 1, which without the delayed terms is -1.
        fading = (
            np.expm1(-s * self.delays) if delayed else np.full((len(s), len(self.delays)), -1.0)
        )
        lagged = np.einsum("pk,kij->pij", fading, self.delayed)
        steady = self.present + self.delayed.sum(axis=0)
        matrices = diagonal[:, None] * np.eye(len(steady)) - steady - lagged
        divisors = diagonal + np.abs(np.diag(steady))
        # A conserved sum's row is formed exactly, or rounding would decide it near s = 0.
        matrices[:, self.pivots] = diagonal[:, None] * self.sums - self.sums @ lagged
        divisors[:, self.pivots] = diagonal @ np.abs(self.sums).T
        sign, size = np.linalg.slogdet(matrices / divisors[..., None])
        return size + 1j * np.angle(sign)  # type: ignore[no-any-return]

    def _turning(self, path: Array, delayed: bool) -> tuple[Array, Array, bool] | None:
        """A path in ln s, refined until its phase is followed; the phase; whether it met a root."""

        def measure(points: Array) -> Array:
            here, there = (self._log_determinant(points + d, delayed) for d in (0, _NUDGE))
            return np.column_stack([points, here, np.abs(_wrapped(there - here)) / _NUDGE])

        known = measure(path)
        while np.isfinite(known).all() and len(known) * self.present.size < _MOST_WORK:
            points, logs, speeds = known.T
            widths, steps = np.abs(np.diff(points)), _wrapped(np.diff(logs))
            rough = (
                np.maximum(np.abs(steps), widths * np.maximum(speeds[1:].real, speeds[:-1].real))
                > 0.7
            )
            cells = np.flatnonzero(rough & (widths > 1e-11))
            if not len(cells):
                return (
                    points,
                    np.append(0.0, steps.imag.cumsum()),
                    bool((np.abs(steps.imag) > 2).any()),
                )
            known = np.insert(
                known, cells + 1, measure((points[cells] + points[cells + 1]) / 2), axis=0
            )
        return None

    def _where(self, size: float, pick: Callable[[list[float]], float]) -> float:
        """The least or the greatest ln s at which an operator's memory reaches a size."""
        ends = np.array([LOG_RANGE])
        return pick(
            [
                float(first_change(lambda x, m=symbol.memory: m(x) >= size, -ends, ends)[0])  # type: ignore[misc]
                for symbol in {symbol.key: symbol for symbol in self.symbols}.values()
            ]
        )

    def _ends(self) -> tuple[float, float]:
        """The logarithms of two radii, between which lie all roots but those at 0."""
        steady, instants = (
            self.present + self.delayed.sum(axis=0),
            [s.instant for s in self.symbols],
        )
        reach = np.abs(self.present).sum(axis=1).max() + np.abs(self.delayed).sum() + 1e-300
        sizes = np.sort(np.abs(np.linalg.eigvals(steady)))[len(self.sums) :]
        if sizes.min(initial=reach) < 1e-12 * reach:  # Closer in, rounding would be all there is.
            inner = self._where(1e-8 * reach, max)
        else:
            inner = self._where(1e-6 * sizes.min(initial=reach), min)
        implicit = np.eye(len(steady)) - np.diag(instants) @ self.present
        outer = self._where(1e4 * reach * np.abs(np.linalg.inv(implicit)).sum(axis=1).max(), max)
        return min(inner, np.log(1e-6 / self.delays.max(initial=1e-300))), outer

    def _feedback(self, log_s: Array) -> Array:
        """[point, delay, n, n]: (A - J_0)^-1 J_k."""
        matrices = self._diagonal(log_s)[:, None] * np.eye(len(self.present)) - self.present
        shape = len(log_s), *self.delayed.shape
        return solve_each(matrices[:, None], np.broadcast_to(self.delayed + 0j, shape))

    @np.errstate(all="ignore")
    def count(self) -> Count:
        """Go from the real axis round 0, up the imaginary axis, and back round infinity."""
        if not len(self.present):
            return Count(0)
        inner, outer = self._ends()
        if max(-inner, outer) >= LOG_RANGE - 1:
            return Count(np.nan)
        arc, axis = _UP * np.linspace(0, 1, 9), np.linspace(inner, outer, 120) + _UP
        near, far = inner + arc[:-1], outer + arc[-2::-1]
        plain = self._turning(np.concatenate([near, axis, far]), delayed=not len(self.delays))
        if plain is None:
            return Count(np.nan)
        points, phase, met = plain
        if not len(self.delays):
            return Count(round(-phase[-1] / np.pi), met)

        # Where the delayed terms are too weak to make a root, they need not be followed.
        on_axis = np.flatnonzero(points.imag == _UP.imag)
        feedback = self._feedback(points[on_axis])
        strength = spectral_radius(
            feedback[:, 0] if len(self.delays) == 1 else np.abs(feedback).sum(axis=1)
        )
        if not strength[-1] < 0.99:
            return Count(np.inf if len(self.delays) == 1 and strength[-1] > 1 else np.nan)
        last = int(np.flatnonzero(~(strength < 0.99)).max(initial=-1)) + 1
        top = points[on_axis[last]].real
        turns = np.exp(top) * self.delays.max()
        if 4 * turns * self.present.size > _MOST_WORK:
            return Count(np.nan)
        even = np.log(np.arange(0.5, turns, 0.5) / self.delays.max())
        axis = np.union1d(points[on_axis[: last + 1 : 4]].real, [*even[even > inner], top]) + _UP
        if (whole := self._turning(np.concatenate([near, axis]), delayed=True)) is None:
            return Count(np.nan)
        loop = np.tensordot(np.exp(-1j * np.exp(top) * self.delays), feedback[last], 1)
        rest = phase[-1] - phase[on_axis[last]] - np.angle(1 - np.linalg.eigvals(loop)).sum()
        return Count(round(-(whole[1][-1] + rest) / np.pi), whole[2])


def _wrapped(logs: Array) -> Array:
    """Differences of logarithms, with their phases between -pi and pi."""
    return logs.real + 1j * ((logs.imag + np.pi) % (2 * np.pi) - np.pi)  # type: ignore[no-any-return]
