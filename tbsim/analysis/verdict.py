"""Whether one equilibrium is stable under a case's derivative and delays."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from tbsim.analysis.conservation import Conservation
from tbsim.analysis.roots import Boundary, Crossings, crossings
from tbsim.analysis.snapshot import Snapshot
from tbsim.analysis.winding import Characteristic, Count
from tbsim.arrays import Array
from tbsim.derivatives.operator import Symbol
from tbsim.system.system import System

_FROZEN_ORDERS = 7
_NO_SLOPE = "a term has an infinite slope at this state, so the equations cannot be linearised."
_UNCOUNTED = (
    "the roots of its characteristic equation could not be counted, since too many lie near the "
    "imaginary axis. To see how it behaves, start a run close to it."
)


@dataclass(frozen=True, kw_only=True)
class Verdict:
    """What the linearised equations say of an equilibrium."""

    word: Literal["stable", "unstable", "neutral", "undecided"]
    unstable_roots: int | None = None
    inertia: tuple[int, int, int] | None = None
    """The unstable, neutral and stable roots without the delays."""
    reason: str = ""
    """Why it is undecided."""


def frozen_symbols(snapshot: Snapshot, system: System) -> list[list[Symbol]]:
    """Each compartment's symbol; for a variable order, at times across the range that it takes."""
    if not system.varies(system.orders):
        return [system.symbols(snapshot.time)]
    times = system.scan(max(snapshot.case.settings.t_end or 0.0, snapshot.time))
    chosen: set[float] = set()
    for orders in np.unique(system.at(times).stack(system.orders)[0].T, axis=0):
        if np.ptp(orders) or not chosen:
            levels = np.linspace(orders.min(), orders.max(), _FROZEN_ORDERS)
            chosen |= {float(times[np.abs(orders - level).argmin()]) for level in levels}
    return sorted(map(system.symbols, chosen), key=lambda symbols: symbols[0].key)


@dataclass(frozen=True, eq=False)
class Linearised:
    """A model's Jacobians at an equilibrium, without the compartments that only collect."""

    jacobians: Array
    delays: Array
    conservation: Conservation
    tried: list[list[Symbol]]
    """Each compartment's symbol, at each order that is tried."""
    autonomous: bool

    @classmethod
    def of(
        cls, snapshot: Snapshot, system: System, conservation: Conservation, y: Array
    ) -> "Linearised":
        """For a batch of one."""
        kept = ~conservation.sinks
        jacobians = system.rhs([snapshot.time]).at(y[None]).jacobians[0][:, kept][:, :, kept]
        tried = [
            [s for s, k in zip(symbols, kept, strict=True) if k]
            for symbols in frozen_symbols(snapshot, system)
        ]
        gains = np.array([slots.gain for slots in system.operators])
        return cls(jacobians, system.delays[0], conservation, tried, not system.varies(gains))

    @cached_property
    def eigenvalues(self) -> Array:
        """Without the delays."""
        steady = self.jacobians.sum(axis=0)
        return (
            np.sort_complex(np.linalg.eigvals(steady))
            if np.isfinite(steady).all()
            else np.empty(0, complex)
        )

    @cached_property
    def _sums(self) -> Array:
        return self.conservation.sums[:, ~self.conservation.sinks]

    @cached_property
    def _reduced(self) -> Array:
        """A conserved sum gives an eigenvalue 0 that no disturbance within the model can excite."""
        if not len(self._sums):
            return self.jacobians
        basis = np.linalg.svd(self._sums)[2][len(self._sums) :]
        return basis @ self.jacobians @ basis.T  # type: ignore[no-any-return]

    @cached_property
    def _free(self) -> Array:
        if not len(self._sums):
            return self.eigenvalues
        return np.linalg.eigvals(self._reduced.sum(axis=0)).astype(complex)

    @property
    def is_common(self) -> bool:
        """Whether all compartments have the same derivative."""
        return all(len({symbol.key for symbol in symbols}) == 1 for symbols in self.tried)

    @property
    def has_instant(self) -> bool:
        """Whether any kernel is bounded."""
        return any(symbol.instant for symbol in self.tried[0])

    @property
    def is_simple(self) -> bool:
        """Whether there is one delay, whose crossings of the imaginary axis can be listed."""
        plain = self.is_common and not self.has_instant and self.autonomous
        return plain and len(self.delays) == 1 and not self.conservation.in_transit.any()

    @property
    def critical_order(self) -> float | None:
        """The constant order above which, without a delay, a complex pair is unstable."""
        if not (len(self.eigenvalues) and self.is_common) or self.has_instant:
            return None
        real = np.abs(self._free.imag) <= 1e-6 * np.abs(self._free)
        if real.all() or (self._free.real[real] > 0).any():
            return None
        return float(2 / np.pi * np.abs(np.angle(self._free[~real])).min())

    def crossings(self, symbols: list[Symbol], points: int = 1500) -> Crossings:
        """Where roots cross the imaginary axis as the one delay grows."""
        return crossings(Boundary(symbols[0]), self._reduced[0], self._reduced[1], points)

    def _characteristic(self, symbols: list[Symbol]) -> Characteristic:
        positive, position = self.delays > 0, np.cumsum(~self.conservation.sinks) - 1
        return Characteristic(
            symbols=symbols,
            present=self.jacobians[np.append(True, ~positive)].sum(axis=0),
            delayed=self.jacobians[1:][positive],
            delays=self.delays[positive],
            sums=self._sums,
            pivots=position[self.conservation.pivots].tolist(),
        )

    def _obstacle(self) -> str:
        """Why no test applies, if none does."""
        if not np.isfinite(self.jacobians).all():
            return _NO_SLOPE
        if not self.autonomous and (self.delays.any() or not self.is_common):
            return (
                "the derivative changes with time, and with a delay or with several orders no "
                "test covers that."
            )
        if self.has_instant:
            present = self._characteristic(self.tried[0]).present
            instants = np.array([symbol.instant for symbol in self.tried[0]])
            if (reach := np.linalg.eigvals(instants[:, None] * present).real.max()) >= 1:
                return (
                    f"(1 - alpha)/B times the growth rate here is {reach:.3g}, and must be below "
                    "1. Otherwise the equation with this derivative is singular, and makes an "
                    "outbreak look stable. Use an order nearer 1, or the Caputo derivative."
                )
        return ""

    def _inertia(self, symbols: list[Symbol]) -> tuple[int, int, int] | None:
        size, noise = len(self._free), 1e-12 * np.abs(self._free).max(initial=0.0)
        if self.is_common:
            margins = Boundary(symbols[0]).margins(self._free)
            unstable, neutral = int((margins > noise).sum()), int((abs(margins) <= noise).sum())
        else:
            count = replace(self, delays=0 * self.delays)._characteristic(symbols).count()
            if not np.isfinite(count.roots):
                return None
            unstable = int(count.roots)
            neutral = int((np.abs(self._free) <= noise).sum()) + 2 * count.on_axis
        return unstable, neutral, max(size - unstable - neutral, 0)

    def verdict(self, quick: bool = False) -> Verdict:
        """The worst verdict over the frozen orders. `quick` scans the imaginary axis coarsely."""
        if reason := self._obstacle():
            return Verdict(word="undecided", reason=reason)
        if not self.tried[0]:
            return Verdict(word="neutral", unstable_roots=0, inertia=(0, 0, 0))
        roots, neutral, worst = 0.0, False, (0, 0, 0)
        at_zero = (np.abs(self._free) <= 1e-12 * np.abs(self._free).max(initial=0.0)).any()
        for symbols in self.tried:
            inertia = self._inertia(symbols)
            if inertia is None:
                return Verdict(word="undecided", reason=_UNCOUNTED)
            if not self.delays.any():
                count = Count(inertia[0], inertia[1] > 0)
            elif self.is_simple and (at_zero or not inertia[1]):
                gained = self.crossings(symbols, 300 if quick else 1500).gained(self.delays[0])
                count = Count(inertia[0] + gained)
            else:
                count = self._characteristic(symbols).count()
            if np.isnan(count.roots):
                return Verdict(word="undecided", reason=_UNCOUNTED)
            roots, worst = max(roots, count.roots), max(worst, inertia)
            neutral |= count.on_axis or at_zero
        return Verdict(
            word="unstable" if roots else "neutral" if neutral else "stable",
            unstable_roots=int(roots) if roots < np.inf else None,
            inertia=worst,
        )
