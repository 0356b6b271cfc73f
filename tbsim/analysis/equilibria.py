"""Equilibria, by Newton's method on each face.

The unknowns are the logarithms of the occupied compartments, and each equation is ln(gains/losses).
In that form Newton's method does not depend on the population's scale, cannot fall into the
disease-free state, and finds unstable states as readily as stable ones.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tbsim.analysis.conservation import Conservation, echelon
from tbsim.analysis.disease_free import disease_free
from tbsim.analysis.faces import MOST_FACES, Faces, may_cancel
from tbsim.arrays import Array, Sums, solve_each
from tbsim.model.infection import infection_of
from tbsim.system.rhs import RightHandSide
from tbsim.system.system import System

_LEAST = -60.0
"""A share whose logarithm is below this is nobody."""
_ITERATIONS = 70
_LARGE = 40
"""Beyond this many occupied compartments, each start is costly, and fewer are tried."""


class Equilibrium(NamedTuple):
    """A state, with its face and its coordinates there."""

    y: Array
    face: Array
    point: Array
    isolated: bool
    """False if it stands for a whole line of equilibria."""


class Variant(NamedTuple):
    """One variant's right-hand side, and what its conserved sums must come to."""

    rhs: RightHandSide
    weights: Array
    in_transit: Array
    totals: Array


@dataclass(frozen=True)
class Found:
    """The equilibria, and whether every face was searched."""

    equilibria: list[Equilibrium]
    complete: bool


class EquilibriumProblem:
    """f(y) = 0 for the variants of a system that share one variant's structure."""

    def __init__(self, system: System, time: float) -> None:
        self.time, self.model, rhs = time, system.case.model, system.rhs([time])
        model, table, live = self.model, rhs.table, rhs.live[0]
        self.conservation = Conservation.of(system, time)
        infection = infection_of(model, tuple(np.flatnonzero(live).tolist()))
        self.infected = np.isin(np.arange(model.size), infection.compartments)
        self.signed = (table.people == 0) & ~self.infected
        either_way = np.array(
            [may_cancel(t) or self.signed[t.mentioned].any() for t in model.terms], bool
        )
        either_way = live & (either_way | (rhs.rates[:, 0, 0] < 0))
        self.faces = Faces(model, live, self.signed, either_way, self.conservation.sinks)
        self._irregular = self.signed | table.change[either_way].any(axis=0)
        self._sources, self._targets = (
            Sums((end,), (model.size + 1,)) for end in (table.source, table.target)
        )

        self.free = disease_free(model, rhs, system.initial)
        sizes = [
            np.abs(y[0, ~self.conservation.sinks]).sum() for y in (self.free.y, system.initial)
        ]
        self.scale = float(next((size for size in sizes if size > 0), 1.0))

    def variant(self, system: System) -> Variant:
        """For a batch of one."""
        return Variant(system.rhs([self.time]), *self.conservation.constraints(system, self.time))

    def state(self, points: Array, face: Array) -> tuple[Array, Array]:
        """The states at some points, and the derivatives of their occupied parts."""
        y, signed = np.zeros((len(points), len(face))), self.signed[face]
        # What may have any sign is linear near 0, and logarithmic far from it.
        y[:, face] = self.scale * np.where(signed, 1e-3 * np.sinh(points), np.exp(points))
        return y, np.where(signed, 1e-3 * self.scale * np.cosh(points), y[:, face])

    def point(self, y: Array, face: Array) -> Array:
        """The inverse of `state`."""
        shares = y[..., face] / self.scale
        with np.errstate(all="ignore"):
            return np.where(self.signed[face], np.arcsinh(1e3 * shares), np.log(shares))

    def _redundant(self, face: Array) -> tuple[list[int], list[int]]:
        """The sums that are independent on a face, and the equations that they replace."""
        sums = self.conservation.sums[:, face]
        chosen = echelon(sums.T, np.arange(len(sums)))[1] if sums.size else []
        return chosen, echelon(sums[chosen], np.argsort(self.infected[face], kind="stable"))[1]

    @np.errstate(all="ignore")
    def linearise(self, variant: Variant, points: Array, face: Array) -> tuple[Array, Array, Array]:
        """For each point: the state, the residual, and that residual's Jacobian."""
        (y, stretch), table = self.state(points, face), variant.rhs.table
        found = variant.rhs.at(y)
        forward, back = np.maximum(found.amounts, 0).T, np.maximum(-found.amounts, 0).T
        gains, losses = self._targets(forward).T, self._sources(forward).T
        if back.any():
            gains, losses = gains + self._sources(back).T, losses + self._targets(back).T
        regular = (gains > 0) & (losses > 0) & ~np.append(self._irregular, True)
        by_gain, by_loss = (np.where(regular, 1 / side, 1.0) for side in (gains, losses))
        ends = [
            np.where(found.amounts >= 0, first[:, end], second[:, end])
            for first, second, end in (
                (by_gain, by_loss, table.target),
                (-by_loss, -by_gain, table.source),
            )
        ]
        jacobian = (
            found.weighted_jacobians(*ends).sum(axis=1)[:, face][:, :, face] * stretch[:, None]
        )
        gains, losses, regular = (side[:, :-1][:, face] for side in (gains, losses, regular))
        # The other equations are f/y, in units of the sizes of their parts.
        change = np.where(regular, 0.0, gains - losses)
        units = np.where(regular, 1.0, np.abs(jacobian).sum(axis=2) + gains + losses + 1e-300)
        jacobian -= np.eye(face.sum()) * (change * ~self.signed[face])[:, None]
        residual = np.where(regular, np.log(gains / losses), change / units)
        jacobian /= units[..., None]

        chosen, rows = self._redundant(face)
        if chosen:
            weights, in_transit, totals = (part[chosen] for part in variant[1:])
            units = np.abs(y) @ np.abs(weights).T + np.abs(totals) + 1e-300
            residual[:, rows] = (y @ weights.T + found.amounts @ in_transit.T - totals) / units
            slopes = np.broadcast_to(weights, (len(y), *weights.shape))
            if in_transit.any():
                slopes = slopes + in_transit @ found.term_jacobian
            jacobian[:, rows] = slopes[..., face] * stretch[:, None] / units[..., None]
        return y, residual, jacobian

    def newton(
        self, variant: Variant, points: Array, face: Array
    ) -> tuple[list[Equilibrium], list[Array]]:
        """The distinct equilibria reached from some points, and the faces that others fell to."""
        found, smaller, signed = list[Equilibrium](), list[Array](), self.signed[face]
        for _ in range(_ITERATIONS):
            y, residual, jacobian = self.linearise(variant, points, face)
            misfit = np.abs(residual).max(axis=1, initial=0.0)
            # The small shift keeps the step finite along a line of equilibria.
            shift = np.fmin(1e-6 * misfit, 1e-10)[:, None, None] * np.eye(len(signed))
            step = solve_each(jacobian - shift, -residual[..., None])[..., 0]
            length = np.abs(step).max(axis=1, initial=0.0)
            done = (misfit < 1e-14) | ((misfit < 1e-11) & (length < 1e-10))
            for index in np.flatnonzero(done):
                self._note(
                    found,
                    variant,
                    Equilibrium(y[index], face, points[index], True),
                    jacobian[index],
                )
            with np.errstate(all="ignore"):
                points = points + step * np.minimum(1, 2 / length)[:, None]
            # A huge step down means that the residual is flat, and a strain is on its way out.
            gone = ((points < _LEAST) | (step < -200)) & ~signed
            for row in np.unique(gone[gone.any(axis=1) & ~done], axis=0):
                smaller.append(face.copy())
                smaller[-1][face] = ~row
            going = ~done & ~gone.any(axis=1) & (np.abs(points).max(axis=1, initial=0.0) < -_LEAST)
            # Starts that have met need only one of them followed.
            points = points[going][np.unique(points[going].round(2), axis=0, return_index=True)[1]]
            if not len(points):
                break
        return found, smaller

    def _note(
        self, found: list[Equilibrium], variant: Variant, new: Equilibrium, slope: Array
    ) -> None:
        if any(np.abs(other.point - new.point).max(initial=0.0) < 1e-5 for other in found):
            return
        held = variant.weights @ new.y
        if variant.in_transit.any():
            held = held + variant.in_transit @ variant.rhs.at(new.y[None]).amounts[0]
        if not np.isfinite(slope).all() or not np.allclose(
            held, variant.totals, atol=1e-9 * self.scale
        ):
            return
        # At R0 = 1 the disease-free state itself solves the equations to rounding, and so does a
        # population so large that its births are lost in the rounding.
        isolated = np.linalg.svd(slope, compute_uv=False).min(initial=1.0) > 1e-11
        if isolated or (all(e.isolated for e in found) and np.abs(new.point).max() < 25):
            y = np.where(self.signed & (np.abs(new.y) < 1e-15 * self.scale), 0.0, new.y)
            found.append(new._replace(y=y, isolated=bool(isolated)))

    def _starts(self, face: Array, effort: int) -> Array:
        """Most have a fair share infected, and some hardly anyone."""
        rng, size = np.random.default_rng(1), int(face.sum())
        strain = np.array([self.model.strain_of.get(i, "") for i in np.flatnonzero(face).tolist()])
        labels, which = np.unique(strain, return_inverse=True)
        count = effort * (2 if size > _LARGE else min(len(labels), 4) ** 2 + 2)
        levels = -0.2 - 22 * rng.random((count, len(labels)))[:, which] ** 2.5
        spread = rng.uniform(0, 4, (count, 1)) * rng.standard_normal((count, size))
        points = np.where(self.infected[face], levels, -1.0) + spread - np.log(max(size / 8, 1))
        return np.where(self.signed[face], 4 * rng.standard_normal((count, size)), points)

    def search(
        self, system: System, wanted: Callable[[Array], bool] | None = None, effort: int = 16
    ) -> Found:
        """A single variant's equilibria on the wanted faces."""
        variant, sums = self.variant(system), self.conservation.sums
        held = (sums[variant.totals != 0] != 0).any(axis=0) & ~self.infected
        faces, complete = self.faces.all_from(held, self.model.strains.values())
        seen, found = {face.tobytes() for face in faces}, []
        for face in faces:
            if (wanted and not wanted(face)) or (not face.any() and self.model.uses_shares):
                continue  # With nobody left, a force of infection has no meaning.
            own, smaller = self.newton(variant, self._starts(face, effort), face)
            found += own
            for other in map(self.faces.settle, smaller):
                if other.tobytes() not in seen and len(seen) < 2 * MOST_FACES:
                    seen.add(other.tobytes())
                    faces.append(other)
        return Found(found, complete)

    def follow(self, system: System, y: Array) -> Array | None:
        """A single variant's equilibrium near a state, with the same compartments occupied."""
        face = ((y > 0) | self.signed) & ~self.conservation.sinks
        found = self.newton(self.variant(system), self.point(y[None], face), face)[0]
        return found[0].y if found else None

    def all_states(self, system: System) -> tuple[list[Array], bool]:
        """The disease-free state if there is one, then the others; and whether that is all."""
        found, free = self.search(system), self.free.y[0]
        states = [e.y for e in found.equilibria if e.isolated or e.y[self.infected].any()]
        states.sort(
            key=lambda y: (y[self.infected].any(), np.count_nonzero(y), y[self.infected].sum())
        )
        if (
            np.isnan(free).any()
            or self.free.growth[0]
            or (not free.any() and self.model.uses_shares)
        ):
            return states, found.complete
        free, variant = np.where(self.conservation.sinks, 0.0, free), self.variant(system)
        if (
            not np.allclose(variant.weights @ free, variant.totals, rtol=1e-8)
            or variant.in_transit.any()
        ):
            moved = self.follow(system, free)
            free = free if moved is None else moved
        others = [y for y in states if y[self.infected].any() or not self._joins(variant, y, free)]
        return [free, *others], found.complete

    def _joins(self, variant: Variant, first: Array, second: Array) -> bool:
        """Whether two equilibria are the same, or lie on one line of them."""
        if np.abs(first - second).max() <= 1e-6 * self.scale:
            return True
        shares = np.array([[0.37], [0.71]])
        found = variant.rhs.at(shares * first + (1 - shares) * second)
        change = np.abs(found.change[:, ~self.conservation.sinks]).max(axis=1, initial=0.0)
        return bool((change <= 1e-10 * np.abs(found.amounts).sum(axis=1)).all())
