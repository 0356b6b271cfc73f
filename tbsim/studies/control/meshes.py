"""Where a control problem's steps begin and end."""

from collections.abc import Sequence

import numpy as np

from tbsim.arrays import Array
from tbsim.errors import refuse
from tbsim.solvers.galerkin.mesh import Mesh
from tbsim.studies.control.problem import Problem

MOST_STEPS = 400
_FIRST_STEPS, _ECHOES, _MOST_JUNCTIONS = 10, 3, 60
_GRADING = 0.2
_SHORTEST, _EARLIEST = 1e-11, 1e-60


def marked(errors: Array, share: float = 0.9) -> Array:
    """The fewest steps that hold a share of the error."""
    order = np.argsort(-errors)
    return order[: np.searchsorted(errors[order].cumsum(), share * errors.sum()) + 1]


class Meshes:
    """The model's own breaks, the edges that refining has added, and the controls' junctions."""

    def __init__(self, problem: Problem) -> None:
        system, self.end = problem.controlled.system, problem.end
        delays = [
            *system.delays[0],
            *(system.registers[0, s] for _, s in system.controls if s >= 0),
        ]
        self.delays = np.unique([delay for delay in delays if 0 < delay < self.end])
        switches = problem.free.switches(self.end)
        echoes = np.append(0.0, np.outer(self.delays, np.arange(1, _ECHOES + 1)))
        jumps = np.append(0.0, switches.jumps)[:, None] + echoes
        self.breaks = self._distinct(
            [jumps.ravel(), self.end - echoes, switches.kinks, switches.turns]
        )
        if not switches.complete or len(self.breaks) > MOST_STEPS / 2:
            raise refuse(
                problem.case.place("t_end"),
                f"the model switches or turns more than {MOST_STEPS // 2} times before t_end, and "
                "that is more time steps than the search for controls can take.",
                "Shorten t_end, or use the average of a parameter that switches fast.",
            )
        self.remembers, h = problem.case.remembers, self.end / _FIRST_STEPS
        graded = h * _GRADING ** np.arange(1, 4 if self.remembers else 2)
        ending = self.end - graded if self.remembers else graded[:0]
        even = np.linspace(0, self.end, _FIRST_STEPS + 1)
        self.added = np.concatenate([self._clear_of(even, self.breaks), graded, ending])
        self.junctions = self.switches = self.guards = np.empty(0)
        self._found = self._misses = self._moves = np.empty(0)

    def _distinct(self, parts: Sequence[Array]) -> Array:
        times, least = np.sort(np.concatenate(parts)), _SHORTEST * self.end
        times = times[(times > _EARLIEST * self.end) & (times < self.end - least)]
        return np.array([0.0, *times[np.diff(times, prepend=0.0) > _SHORTEST * times], self.end])

    def _clear_of(self, edges: Array, others: Array) -> Array:
        """The edges that would not leave a sliver of a step beside one of the others."""
        edges = self._distinct([edges])
        room = np.minimum(np.diff(edges)[:-1], np.diff(edges)[1:]) / 4
        apart = np.abs(edges[1:-1, None] - others).min(axis=1, initial=np.inf)
        return edges[1:-1][apart > room]  # type: ignore[no-any-return]

    def mesh(self) -> Mesh:
        """With all of them."""
        moving = np.concatenate([self.junctions, self.guards])
        return Mesh(self._distinct([self.breaks, moving, self._clear_of(self.added, moving)]))

    def split(self, mesh: Mesh, steps: Array) -> None:
        """Halve some steps. With memory, the solution is steep after a jump, and the adjoint before
        the end, so those steps are graded too.
        """
        first, h = mesh.edges[steps], mesh.h[steps]
        jumps = np.concatenate([self.breaks, self.switches])
        after, before = (
            self.remembers & (np.abs(side[:, None] - jumps).min(axis=1) <= _SHORTEST * side)
            for side in (first, first + h)
        )
        grades = _GRADING ** np.array([[1], [2]])
        more = [first + h / 2, (first + h * grades)[:, after], (first + h - h * grades)[:, before]]
        if self.remembers and 0 in steps:  # At a low order, an outbreak can be over by t = 1e-10.
            more.append(mesh.h[0] * _GRADING ** np.arange(3, 6))
        self.added = np.concatenate([self.added, *map(np.ravel, more)])

    def follow(self, mesh: Mesh, junctions: Array, found: Array) -> float:
        """Put edges at the junctions, and at the switches that were found on a mesh.

        Returns how far a switch is from its edge, as a share of t_end. Moving the edge moves the
        switch too, so it is placed by the secant method, with short steps on both sides.
        """
        found = np.unique(found)
        if len(junctions) > _MOST_JUNCTIONS:
            junctions = found = np.empty(0)
        placed, misses = found, np.full(len(found), np.inf)
        if len(found) == len(self.switches):
            misses = found - self.switches
            with np.errstate(all="ignore"):
                secant = self._moves / (self._misses - misses)
            placed = self.switches + misses * np.where(secant > 0, np.minimum(secant, 2.0), 1.0)
            placed = placed if (np.diff([0.0, *placed, self.end]) > 0).all() else found
        self._moves = placed - self.switches if len(found) == len(self.switches) else 0 * found
        self._misses, self._found, self.switches = misses, found, placed
        apart = np.abs(junctions[:, None] - found).min(axis=1, initial=np.inf) > 1e-6 * self.end
        echoes = (placed[:, None] + self.delays).ravel()
        self.junctions = np.concatenate([junctions[apart], placed, echoes])
        reach = np.clip(5 * np.abs(misses), 2e-4 * self.end, mesh.h.max() / 10)
        reach = np.array([reach, np.minimum(10 * reach, mesh.h.max() / 5)])
        self.guards = np.concatenate([placed - reach, placed + reach], axis=None)
        return float(np.abs(misses).max(initial=0.0)) / self.end

    def warped(self, t: Array) -> Array:
        """The times at which to read the last controls, so that they switch at the new edges."""
        return np.interp(t, [0, *self.switches, self.end], [0, *self._found, self.end])  # type: ignore[no-any-return]
