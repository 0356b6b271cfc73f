"""The arrays that the adaptive kernels work in."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from tbsim.arrays import Array
from tbsim.derivatives.spectrum import fading_rates
from tbsim.formulas.operations import JUMPS, KINKS, Op
from tbsim.formulas.program import Program
from tbsim.solvers.adaptive import explicit
from tbsim.solvers.adaptive.explicit import Explicit
from tbsim.solvers.adaptive.linear import Factors
from tbsim.solvers.adaptive.modes import Modes
from tbsim.solvers.adaptive.past import Past
from tbsim.solvers.adaptive.radau import BASIS, ROWS, SHIFTS, STAGES, method
from tbsim.solvers.adaptive.runs import CLOCK_ENTRIES, OFFSET, STOP, Runs
from tbsim.solvers.adaptive.stages import Derivatives, Stages
from tbsim.solvers.kernels.common import Operators, operators_of
from tbsim.solvers.kernels.lanes import as_floats, zeros
from tbsim.solvers.kernels.terms import Terms, slopes_of, terms_of
from tbsim.solvers.kernels.unrolled import MOST_TERMS, unroll
from tbsim.system.system import System

_FIRST_ROOM = 256
_MOST_KEPT = 40
"""A workspace for more unknowns takes much memory, and little time beside its runs."""
_NO_QUEUE: Any = None


class Kind(NamedTuple):
    """What runs must share to be solved in one workspace."""

    width: int
    delayed: tuple[bool, ...]
    totals: bool
    shortest: float
    """The time scale that the memories resolve; 0 if there are none."""
    end: float
    rtol: float

    @property
    def rates(self) -> tuple[Array, float]:
        """Those of the fading memories, and their spacing."""
        if not self.shortest:
            return np.empty(0), 0.0
        return fading_rates(self.shortest, self.end, min(self.rtol, 1e-4) / 10, self.width)

    @property
    def first_step(self) -> float:
        """The size at which a run's first step is tried."""
        return 10 / self.rates[0][-1] if self.shortest else 1e-2 * min(self.end, 1.0)


def _derivatives(system: System, delayed: tuple[bool, ...]) -> Derivatives:
    """A system's slopes, and what can make its terms unsmooth."""
    table, program, (slopes, slope_steps) = (
        system.solved_terms,
        system.program,
        slopes_of(system, delayed),
    )
    steps = program.ancestors([*table.driver.tolist(), *table.factor.tolist()], program.of_state)
    inputs = {*table.rate.tolist(), *system.history_slots.ravel().tolist()}
    inputs |= {slot for step in steps for slot in step.operands}
    switches = [step.target for step in steps if step.op in JUMPS and step.op is not Op.MOD]
    return Derivatives(
        slopes=slopes,
        steps=slope_steps,
        forcing=np.array(sorted(inputs & program.varying - program.of_state), np.uint32),
        switches=np.array(switches, np.uint32),
        kinked=any(step.op in (*JUMPS, *KINKS) for step in steps),
    )


def _runs(system: System, terms: Terms, width: int, rows: int, degree: int) -> Runs:
    model, size, room = system.case.model, len(system.groups), _FIRST_ROOM * bool(len(terms.delays))
    totals = len(model.cumulative) - len(model.counters)
    return Runs(
        terms=terms,
        queue=_NO_QUEUE,
        past=Past(
            stored=np.zeros(width, np.int64),
            spans=np.empty((width, room, 3)),
            polynomials=np.empty((width, room, degree + 1, model.size)),
        ),
        numbers=np.zeros(width, np.int64),
        stops=np.zeros(width, np.int64),
        clock=zeros(width, CLOCK_ENTRIES),
        registers=zeros(width, rows, len(system.program.values)),
        y=zeros(width, size),
        offset=zeros(width, size),
        totals=zeros(width, totals),
        atols=zeros(width, 2, size),
        atol=zeros(width, size),
        delays=zeros(width, len(terms.delays)),
        polynomial=zeros(width, degree + 1, size + totals),
        row=zeros(width, size + totals),
    )


@cache
def _dormand_prince() -> dict[str, Array]:
    from scipy.integrate import RK45

    weights = np.zeros((explicit.STAGES, explicit.STAGES))
    weights[:-1, :-2], weights[-1, :-1] = RK45.A, RK45.B
    return {
        "nodes": np.append(RK45.C, 1),
        "weights": weights,
        "errors": RK45.E,
        "powers": RK45.P.T.copy(),
    }


def _explicit(system: System, terms: Terms, width: int) -> Explicit:
    runs = _runs(system, terms, width, 1, explicit.DEGREE)
    slopes = zeros(width, explicit.STAGES, runs.polynomial.shape[1] + 1)
    return Explicit(runs=runs, **_dormand_prince(), slopes=slopes, ahead=zeros(width, len(runs.y)))


def _modes(system: System, operators: Operators, width: int) -> Modes:
    size, kinds, count = len(system.groups), len(system.operators), len(operators.rates)
    varying = system.varies(system.orders)
    return Modes(
        operators=operators,
        method=method(),
        varying=varying,
        gaps=zeros(width, size, count),
        weights=zeros(width, kinds, ROWS if varying else 1, count + 1),
        basis=zeros(width, ROWS, count),
        blends=zeros(width, ROWS, count),
        sums=zeros(width, ROWS),
        factors=zeros(width, BASIS),
        scratch=zeros(width, count + 1),
        matrices=zeros(width, kinds, ROWS, STAGES),
        history_term=zeros(width, size, ROWS),
        symbols=zeros(width, kinds, SHIFTS, 2),
    )


def _implicit(
    system: System, terms: Terms, derivatives: Derivatives, operators: Operators, width: int
) -> Stages:
    size, delays, n = len(system.groups), len(terms.delays), len(terms.people)
    runs = _runs(system, terms, width, ROWS if terms.varying else 1, STAGES)
    first, second, third = (
        Factors(
            real=zeros(width, size, size),
            imaginary=zeros(width, size, size),
            is_complex=shift > 0,
            pivots=zeros(width, size),
            weights=zeros(width, size),
            x=zeros(width, 2, size),
        )
        for shift in range(SHIFTS)
    )
    increments = zeros(width, STAGES, size)
    return Stages(
        runs=runs,
        modes=_modes(system, operators, width),
        derivatives=derivatives,
        increments=increments,
        moves=zeros(width, STAGES, size) if operators.bounded else increments,
        lagged=zeros(width, ROWS, delays, n),
        coupling=zeros(width, ROWS, delays, STAGES),
        coupled=np.zeros(delays, bool),
        changes=zeros(width, ROWS, size + 1),
        defects=zeros(width, ROWS, size),
        slopes=zeros(width, len(derivatives.slopes)),
        jacobians=zeros(width, delays + 1, size + 1, n + 1),
        first=first,
        second=second,
        third=third,
        scale=zeros(width, size),
        units=zeros(width, size),
        time_rounding=zeros(width, 1),
        sides=zeros(width, len(derivatives.switches)),
        flows=zeros(width, STAGES, len(runs.totals)),
        state=np.zeros(size),
    )


class Workspace:
    """Both methods' arrays, each made when first needed. They lack only a queue."""

    def __init__(self, system: System, kind: Kind) -> None:
        self._system, self._kind = system.select(np.arange(0)), kind
        self._terms = terms_of(system, kind.delayed, per_head=False, totals=kind.totals)
        if kind.width > 1 and len(self._terms.products) <= MOST_TERMS:
            products = tuple(map(tuple, self._terms.products.tolist()))
            self._terms = self._terms.replace(unrolled=unroll(products, len(system.groups)))
        self._derivatives = _derivatives(system, kind.delayed)
        operators = [slots.operator for slots in system.operators]
        self.is_ordinary = all(
            not o.is_bounded and o.gain == 1.0 and o.weights.tolist() == [1] for o in operators
        ) and not (kind.shortest or any(kind.delayed) or self._derivatives.kinked)

    @cached_property
    def explicit(self) -> Explicit:
        """For the explicit method, which solves only ordinary differential equations."""
        return _explicit(self._system, self._terms, self._kind.width)

    @cached_property
    def implicit(self) -> Stages:
        """For the implicit method."""
        operators = operators_of(self._system, *self._kind.rates)
        return _implicit(self._system, self._terms, self._derivatives, operators, self._kind.width)


@lru_cache(maxsize=64)
def _idle(program: Program, kind: Kind) -> list[Workspace]:
    return []


@contextmanager
def borrowed(system: System, kind: Kind) -> Iterator[Workspace]:
    """Making one takes longer than a run. One that an exception leaves in use is dropped."""
    idle = _idle(system.program, kind)
    try:
        space = idle.pop()
    except IndexError:
        space = Workspace(system, kind)
    yield space
    if len(system.groups) <= _MOST_KEPT:
        idle.append(space)


def times_reached(runs: Runs) -> Array:
    """In each lane."""
    return as_floats(runs.clock)[[STOP, OFFSET]].sum(axis=0)  # type: ignore[no-any-return]


def with_room(runs: Runs) -> Past:
    """Forget the steps that the delays have passed, and leave as much room again as is in use."""
    past, kept = runs.past, []
    oldest = times_reached(runs) * (1 - 1e-9) - as_floats(runs.delays).max(axis=0)
    for spans, stored, time in zip(past.spans, past.stored, oldest, strict=True):
        kept.append(
            slice(max(np.searchsorted(spans[:stored, :2].sum(axis=1), time) - 2, 0), stored)
        )
    stored = np.array([part.stop - part.start for part in kept], np.int64)
    room = stored.max() + max(stored.max(), _FIRST_ROOM)
    spans, polynomials = (
        np.empty((len(kept), room, *a.shape[2:])) for a in (past.spans, past.polynomials)
    )
    for lane, part in enumerate(kept):
        spans[lane, : stored[lane]] = past.spans[lane, part]
        polynomials[lane, : stored[lane]] = past.polynomials[lane, part]
    return Past(stored=stored, spans=spans, polynomials=polynomials)
