"""The sets of compartments that can be the occupied ones at an equilibrium.

A set must hold everything that its members feed. So a village can stay free of an infection that
the town has, but not the other way round if the village infects the town.
"""

from collections.abc import Iterable

import numpy as np

from tbsim.arrays import Array
from tbsim.formulas.operations import Op
from tbsim.formulas.tree import walk
from tbsim.model.model import Model
from tbsim.model.state import name_of
from tbsim.model.terms import Term

MOST_FACES = 130
_CANCELLING = (Op.SUB, Op.NEG, Op.LOG, Op.SIN, Op.COS, Op.TAN)


def may_cancel(term: Term) -> bool:
    """Whether a term's shape can pass through 0, as r*S*(1 - S/K) does."""
    nodes = (node for base, _ in term.shape.factors for node in walk(base))
    return not term.is_product and any(getattr(node, "op", None) in _CANCELLING for node in nodes)


class Faces:
    """A face is a mask of the compartments that are not 0."""

    def __init__(
        self, model: Model, live: Array, signed: Array, either_way: Array, sinks: Array
    ) -> None:
        """`signed` compartments are on every face, and terms `either_way` may be negative."""
        self.model, self.signed, self.sinks, size = model, signed, sinks, model.size
        self.terms = terms = [term for term, alive in zip(model.terms, live, strict=True) if alive]
        self.either_way = either_way[live]
        self.ends = np.array([(t.source, t.target) for t in terms], np.int64).reshape(-1, 2).T
        needs = [
            [
                model.state.index.get(name_of(b) or "", size)
                for b, power in t.shape.factors
                if power > 0
            ]
            for t in terms
        ]
        width = max(map(len, needs), default=0)
        self.needs = np.array([n + [size] * (width - len(n)) for n in needs], np.int64).reshape(
            len(terms), width
        )
        self.others = [index for index, term in enumerate(terms) if not term.is_product]
        self._vanishing: dict[object, bool] = {}

    def active(self, face: Array) -> Array:
        """Which live terms are not 0 on a face."""
        active = np.asarray(np.append(face, True)[self.needs].all(axis=1))
        for index in self.others:
            term = self.terms[index]
            key = term.shape.key, tuple(i for i in term.mentioned if not face[i])
            if active[index] and key[1] and key not in self._vanishing:
                self._vanishing[key] = self.model.state.vanishes(term.shape, key[1])
            active[index] &= not self._vanishing.get(key, False)
        return active

    def _touched(self, ends: Array) -> Array:
        return np.bincount(ends.ravel(), minlength=len(self.signed) + 1)[:-1] > 0

    def settle(self, seeds: Array) -> Array:
        """The seeds with all that they feed, less those that would then only drain."""
        face = (seeds | self.signed) & ~self.sinks
        while (more := self._touched(self.ends[:, self.active(face)]) & ~face & ~self.sinks).any():
            face = face | more
        while True:
            active = self.active(face)
            fed = self._touched(self.ends[1, active]) | self._touched(
                self.ends[0, active & self.either_way]
            )
            if not (
                draining := face & ~fed & ~self.signed & self._touched(self.ends[0, active])
            ).any():
                return face
            face = face & ~draining

    def all_from(self, base: Array, groups: Iterable[list[int]]) -> tuple[list[Array], bool]:
        """The faces that hold `base` and any of the other compartments, and whether that is all."""
        every = np.arange(len(base))
        firsts = [base, np.ones_like(base), *(base | np.isin(every, group) for group in groups)]
        found = {face.tobytes(): face for face in map(self.settle, firsts)}
        waiting = list(found.values())
        for face in waiting:
            for index in np.flatnonzero(~face & ~self.sinks):
                larger = self.settle(face | base | (every == index))
                if larger.tobytes() not in found:
                    if len(found) == MOST_FACES:
                        return waiting, False
                    waiting.append(found.setdefault(larger.tobytes(), larger))
        return waiting, True
