"""The roots of det(A(s) I - J0 - J1 exp(-s tau)) in the right half-plane."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tbsim.arrays import Array, first_change, solve_each
from tbsim.derivatives.operator import Symbol

LOG_RANGE = 690.0
"""The exponential of anything within this is a finite float."""
_ENTRIES_AT_ONCE = 2_000_000


@dataclass(frozen=True, eq=False)
class Boundary:
    """The curve A(i omega), right of which an eigenvalue is unstable without a delay."""

    symbol: Symbol

    def on_axis(self, log_frequency: Array) -> Array:
        """A(i omega)."""
        return self.symbol(log_frequency + 0.5j * np.pi)

    def _memory(self, log_frequency: Array) -> Array:
        return self.symbol.memory(log_frequency + 0.5j * np.pi)

    def log_frequency(self, heights: Array) -> Array:
        """ln(omega) at which Im M(i omega), which only rises, has the given heights."""
        if len(orders := self.symbol.orders) == 1:
            with np.errstate(divide="ignore"):
                logs = np.log(heights / self._memory(np.zeros(1)).imag) / orders[0]
            return np.clip(logs, -LOG_RANGE, LOG_RANGE)  # type: ignore[no-any-return]
        ends = np.full(len(heights), LOG_RANGE)
        return first_change(lambda x: self._memory(x).imag >= heights[:, None], -ends, ends)

    def margins(self, eigenvalues: Array) -> Array:
        """How far right of the curve A(i omega) each eigenvalue lies; above 0 is unstable.

        A bounded kernel's curve turns back on itself. But A(s) is an eigenvalue exactly when the
        memory M(s) is eigenvalue/(1 - instant eigenvalue), and M maps the right half-plane one to
        one onto the region right of its own curve, since Re M' > 0 there. At a constant order
        this is Matignon's |arg| < alpha pi/2.
        """
        eigenvalues = eigenvalues / (1 - self.symbol.instant * eigenvalues)
        margins = eigenvalues.real.copy()
        # The curve lies right of the imaginary axis, so only these need a closer look.
        near = (margins > -1e-9 * np.abs(eigenvalues)) & (eigenvalues.imag != 0)
        if near.any():
            margins[near] -= self._memory(self.log_frequency(np.abs(eigenvalues.imag[near]))).real
        return margins


class Crossings(NamedTuple):
    """The pairs of roots that reach the imaginary axis as the delay grows."""

    first_delay: Array
    frequency: Array
    direction: Array
    """+1 into the right half-plane, and -1 out of it; the same at every repeat."""

    def gained(self, delay: float) -> int:
        """The roots that the right half-plane has gained by this delay."""
        turns = (delay - self.first_delay) * self.frequency / (2 * np.pi)
        return int(2 * (self.direction * np.clip(np.ceil(turns), 0, 1e15)).sum())


def crossings(boundary: Boundary, present: Array, delayed: Array, points: int = 1500) -> Crossings:
    """Scan the imaginary axis.

    i omega is a root when an eigenvalue mu of (A I - J0)^-1 J1 is exp(i omega tau). The roots then
    move right if |mu| falls with omega (Cooke and van den Driessche, Funkcial. Ekvac. 29, 1986).
    Counting them this way equals the argument principle, and needs no finer grid at a long delay.
    """
    left, sizes, right = np.linalg.svd(delayed)
    rank = int((sizes > 1e-14 * sizes.max(initial=0.0)).sum())
    if rank == 0:
        return Crossings(np.empty(0), np.empty(0), np.empty(0))
    left, right, unit = left[:, :rank] * sizes[:rank], right[:rank], np.eye(len(present))

    def multipliers(logs: Array) -> Array:
        """The mu at each frequency, by size."""
        if logs.size > 1 and logs.size * unit.size > _ENTRIES_AT_ONCE:
            parts = [multipliers(half) for half in np.array_split(logs.ravel(), 2)]
            return np.concatenate(parts).reshape(*logs.shape, rank)
        matrices = boundary.on_axis(logs)[..., None, None] * unit - present
        solved = solve_each(matrices, np.broadcast_to(left + 0j, (*logs.shape, *left.shape)))
        mu = np.linalg.eigvals(np.nan_to_num(right @ solved, nan=1e30))
        return np.take_along_axis(mu, np.argsort(np.abs(mu), axis=-1), axis=-1)

    reach = 1.01 * (np.linalg.norm(present, 2) + sizes[0])
    # A lightly damped mode makes a narrow peak, so the grid gets points at each.
    modes = np.concatenate([np.linalg.eigvals(present), np.linalg.eigvals(present + delayed)])
    heights = np.abs(modes.imag[np.abs(modes.imag) > 1e-10 * reach])
    ends = boundary.log_frequency(np.array([1e-10 * reach, reach, *heights]))
    logs = np.union1d(np.linspace(ends[0], ends[1], points), ends[2:])
    outside = np.abs(multipliers(logs)) > 1
    cells, which = np.nonzero(outside[1:] != outside[:-1])
    if not len(cells):
        return Crossings(np.empty(0), np.empty(0), np.empty(0))
    before, rows = outside[cells, which], np.arange(len(cells))

    def changed(trial: Array) -> Array:
        return (np.abs(multipliers(trial)[rows, :, which]) > 1) != before[:, None]  # type: ignore[no-any-return]

    found = first_change(changed, logs[cells], logs[cells + 1])
    phase, frequency = np.angle(multipliers(found)[rows, which]) % (2 * np.pi), np.exp(found)
    return Crossings(phase / frequency, frequency, np.where(before, 1, -1))
