"""The state that a population settles at without the disease, and R0 there."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from tbsim.arrays import Array, solve_each
from tbsim.model.infection import infection_of
from tbsim.model.model import Model
from tbsim.system.next_generation import reproduction_at
from tbsim.system.rhs import RightHandSide
from tbsim.system.system import System

_NONLINEAR_STEPS = 300


class DiseaseFree(NamedTuple):
    """Each variant's disease-free state, or NaN if it has none."""

    y: Array
    growth: Array
    """The rate at which the population grows or shrinks for ever. Then `y` has its shares."""


@lru_cache(maxsize=64)
def unused(model: Model, live: tuple[int, ...]) -> Array:
    """Which compartments no live term depends on, such as a count of the dead."""
    shapes = {model.terms[index].shape.key: model.terms[index].shape for index in live}
    used = set[int]().union(*map(model.state.depends_on, shapes.values()))
    return ~np.isin(np.arange(model.size), list(used))


class _Uninfected:
    """The part of a model that is left without infection, for one set of live terms."""

    def __init__(self, model: Model, live: tuple[int, ...]) -> None:
        self.model, infection, size = model, infection_of(model, live), model.size
        terms, infected = [model.terms[index] for index in live], set(infection.compartments)
        self.imports = infection.imports
        self.people, self.unused = np.isin(np.arange(size), model.people), unused(model, live)
        self.infected = np.isin(np.arange(size), infection.compartments)
        self.solved = np.flatnonzero(~self.infected & (self.people | ~self.unused))
        gone = [model.state.vanishes(term.shape, infected) for term in terms]
        self.linear = all(g or term.is_linear for g, term in zip(gone, terms, strict=True))
        self.left = [index for index, vanishes in zip(live, gone, strict=True) if not vanishes]
        self.steady = [index for index in live if not model.terms[index].shape.factors]
        self.risks = np.zeros((len(model.terms), size + 1))
        for index, term, vanishes in zip(live, terms, gone, strict=True):
            self.risks[index, term.source] = vanishes and term.source in term.mentioned

        joined = np.eye(size + 1)
        joined[[term.origin for term in terms], [term.target for term in terms]] = 1
        joined = (joined + joined.T)[:size, :size] * np.outer(self.people, self.people)
        for _ in range(size.bit_length()):
            joined = np.sign(joined @ joined)
        self.joined = joined
        self.naive = ~np.isin(np.arange(size), list(model.downstream(infected, terms)))

    def start(self, rhs: RightHandSide, initial: Array) -> Array:
        """Each group's people as if nobody had been infected. It decides what the flows leave open.

        A compartment that the recovered enter holds susceptibles only if it gives no protection.
        """
        joined, healthy = self.joined, ~self.infected
        risk = (rhs.at(np.ones_like(initial)).amounts @ self.risks)[:, :-1] * healthy
        naive_risk = np.zeros_like(risk)
        for group in np.unique(joined, axis=0) > 0:
            naive_risk[:, group] = risk[:, group & self.naive].max(axis=1, initial=0.0)[:, None]
        chosen = self.naive | (healthy & (risk > 0) & (risk >= naive_risk))
        chosen = np.where(chosen @ joined, chosen, healthy)
        start = np.where((initial * chosen) @ joined > 0, initial * chosen, chosen)
        start = np.nan_to_num(start * (initial @ joined) / (start @ joined))
        return np.where(self.people, start, initial * healthy)

    def is_shared(self, rhs: RightHandSide, start: Array) -> bool:
        """Whether the variants differ only in terms that vanish without infection."""
        if not all(self.model.terms[index].is_product for index in self.left):
            return False
        rates = rhs.rates[self.left]
        return bool((rates == rates[:, :1]).all() and (start == start[:1]).all())

    def block(self, jacobian: Array) -> tuple[Array, Array]:
        """The Jacobian among the solved compartments, and a rate far below its slowest."""
        block = jacobian[:, self.solved[:, None], self.solved]
        outflow = np.abs(np.diagonal(block, axis1=1, axis2=2))
        slowest = np.where(outflow > 0, outflow, np.inf).min(axis=1, initial=1.0)
        return block, 1e-4 * slowest[:, None, None]

    def settled(self, rhs: RightHandSide, y: Array, slow: Array, growth: Array) -> Array:
        found, sizes = rhs.at(y), np.abs(y).sum(axis=1, keepdims=True)
        turnover = np.abs(found.amounts).sum(axis=1, keepdims=True) + 1e-2 * slow[:, 0] * sizes
        if not self.linear:  # A term such as r*S*(1 - S/K) is 0 only to the rounding of its parts.
            turnover += 1e-3 * np.abs(found.jacobian * y[:, None]).sum(axis=(1, 2))[:, None]
        still = np.abs(found.change - growth[:, None] * y) <= 1e-9 * turnover
        sound = (still | self.unused) & ((y >= 0) | ~self.people)
        return sound.all(axis=1) & ~found.amounts[:, self.imports].any(axis=1)  # type: ignore[no-any-return]

    def solve_linear(self, rhs: RightHandSide, start: Array) -> DiseaseFree:
        """Backward Euler with a huge step gets there at once, and keeps what the flows conserve."""
        found, y, solved = rhs.at(start), start.copy(), self.solved
        block, slow = self.block(found.jacobian)
        inflow = (found.amounts[:, self.steady] @ rhs.table.change[self.steady])[:, solved, None]
        unit = np.broadcast_to(np.eye(len(solved)), block.shape)
        inverse, state = solve_each(slow * unit - block, unit), start[:, solved, None]
        for _ in range(8):
            state = inverse @ (slow * state + inflow)
        y[:, solved], growth = state[..., 0], np.zeros(len(y))
        y[np.abs(y) < 1e-15 * np.abs(y).sum(axis=1, keepdims=True)] = 0.0  # Rounding has any sign.
        closed, total = ~inflow.any(axis=(1, 2)), start @ self.people
        y[closed & (np.abs(y).sum(axis=1) < 1e-12 * np.abs(start).sum(axis=1))] = 0.0
        changing = closed & (total > 0) & ~(self.settled(rhs, y, slow, growth) & y.any(axis=1))
        rows = np.flatnonzero(changing & np.isfinite(block).all(axis=(1, 2)))
        if len(rows) and self.model.strains:
            # With births in proportion to N, the shares settle though N does not.
            growth[rows] = np.linalg.eigvals(block[rows]).real.max(axis=1)
            shift, state = growth[rows, None, None] + slow[rows], start[rows][:, solved, None]
            inverse = solve_each(shift * unit[rows] - block[rows], unit[rows])
            for _ in range(8):
                state = inverse @ (slow[rows] * state)
            y[rows[:, None], solved] = state[..., 0]
            y[rows] *= (total[rows] / (y[rows] @ self.people))[:, None]
        return DiseaseFree(np.where(self.settled(rhs, y, slow, growth)[:, None], y, np.nan), growth)

    def solve_nonlinear(self, rhs: RightHandSide, start: Array) -> DiseaseFree:
        """Backward Euler with steps that grow, but never outrun a mode that is still growing."""
        y, solved, shift = start.copy(), self.solved, None
        going: Any = np.ones(len(y), bool)
        for _ in range(_NONLINEAR_STEPS):
            found = rhs.at(y)
            block, slow = self.block(np.nan_to_num(found.jacobian, posinf=0.0, neginf=0.0))
            modes = np.linalg.eigvals(block)[..., None]
            fastest = np.abs(modes).max(axis=1, keepdims=True, initial=0.0)
            shift = fastest if shift is None else shift / 2
            shift = np.fmax(
                shift, np.fmax(slow, 2 * modes.real.max(axis=1, keepdims=True, initial=0.0))
            )
            matrix, now = shift * np.eye(len(solved)) - block, y[:, solved]
            step = solve_each(matrix, found.change[:, solved, None])[..., 0]
            step[(now == 0) & (step < 0) & self.people[solved]] = 0.0
            falls = np.where((step < 0) & self.people[solved], -step / now, 0.0)
            step /= np.fmax(falls.max(axis=1, initial=0.0) / 0.99, 1.0)[:, None]
            y[:, solved] += step * going[:, None]
            sizes = np.abs(y).sum(axis=1, keepdims=True)
            y[
                np.abs(y) < 1e-16 * np.fmax(sizes, 1e-6 * np.abs(start).sum(axis=1, keepdims=True))
            ] = 0.0
            going &= (np.abs(step) > 1e-13 * sizes).any(axis=1) | (shift > slow).ravel() & step.any(
                axis=1
            )
            if not going.any():
                break
        growth = np.zeros(len(y))
        return DiseaseFree(np.where(self.settled(rhs, y, slow, growth)[:, None], y, np.nan), growth)


_uninfected = lru_cache(maxsize=64)(_Uninfected)


@np.errstate(all="ignore")
def disease_free(model: Model, rhs: RightHandSide, initial: Array) -> DiseaseFree:
    """Where each variant's population settles without the disease."""
    found = DiseaseFree(np.empty_like(initial), np.zeros(len(initial)))
    for live, rows in rhs.by_live_terms():
        part, own = _uninfected(model, live), rhs.select(rows)
        solve = part.solve_linear if part.linear else part.solve_nonlinear
        start = part.start(own, initial[rows])
        if part.is_shared(own, start):
            own, start = own.select(slice(1)), start[:1]
        found.y[rows], found.growth[rows] = solve(own, start)
    return found


def reproduction_numbers(system: System, time: float, by_strain: bool = True) -> Array:
    """[variant, 1 + strain]: R0 in all, then each strain's. NaN without a disease-free state."""
    model, rhs = system.case.model, system.rhs([time])
    y, growth = disease_free(model, rhs, system.initial)
    strains = [None, *(model.strains if by_strain else ())]
    numbers = reproduction_at(model, rhs, y, strains)
    if growth.any():  # Shares give an R0 only if the population's size does not matter.
        larger = reproduction_at(model, rhs, 1e3 * y, strains)
        numbers[(growth != 0) & ~np.isclose(numbers, larger, rtol=1e-9).all(axis=1)] = np.nan
    nobody = ~y.any(axis=1, keepdims=True) & model.uses_shares
    return np.where(np.isnan(y).any(axis=1, keepdims=True) | nobody, np.nan, numbers)
