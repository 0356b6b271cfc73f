"""The best controls on one mesh: L-BFGS-B, within an augmented Lagrangian for the budgets."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import Bounds, minimize

from tbsim.arrays import Array
from tbsim.solvers.galerkin.discrete import Discrete
from tbsim.studies.control.problem import Problem

_NUDGE = 1e-4
_LINEAR = 1e-7
"""A curvature below this share of the slope over the range is rounding."""
_ITERATIONS, _RESTARTS, _UPDATES = 60, 6, 15
_STEEPEST = 1e8
FIRST_PENALTY = 30.0


@dataclass(frozen=True, kw_only=True)
class Lagrangian:
    """cost/scale, with a penalty on each (spent - target)/size."""

    scale: float
    targets: Array
    sizes: Array
    multipliers: Array
    penalty: float = FIRST_PENALTY
    weight: float = 1.0
    """Of the cost; 0 to ask only whether the budgets can be kept."""

    def excess(self, outcomes: Array) -> Array:
        """How far each budget is overspent."""
        return (outcomes[1:] - self.targets) / self.sizes  # type: ignore[no-any-return]

    def __call__(self, outcomes: Array) -> tuple[float, Array]:
        """Its value, and its slopes by the outcomes."""
        pushed = np.maximum(self.multipliers + self.penalty * self.excess(outcomes), 0.0)
        extra = (pushed @ pushed - self.multipliers @ self.multipliers) / (2 * self.penalty)
        weight = self.weight / self.scale
        return weight * outcomes[0] + extra, np.append(weight, pushed / self.sizes)


@dataclass(frozen=True, kw_only=True)
class Point:
    """Controls as [control, node], with the Hamiltonian's slope and curvature by them."""

    u: Array
    value: float
    outcomes: Array
    slope: Array
    curvature: Array
    """0 where it is negative."""
    concave: bool = False


def best_moves(problem: Problem, point: Point) -> tuple[Array, Array]:
    """At each node, the move that minimises the Hamiltonian's quadratic model, and its gain.

    By Pontryagin's principle both are 0 at an optimum.
    """
    with np.errstate(all="ignore"):
        wanted = np.where(point.slope == 0, 0.0, -point.slope / point.curvature)
    move = np.clip(wanted, problem.low - point.u, problem.high - point.u)
    return move, -move * (point.slope + point.curvature * move / 2)


class Optimiser:
    """For one problem on one mesh."""

    def __init__(self, problem: Problem, discrete: Discrete, count: Callable[[], None]) -> None:
        self.problem, self.discrete, self.mesh = problem, discrete, discrete.mesh
        self._count = count

    def _slope(self, gradient: Array) -> Array:
        # A root of a control has an infinite slope at 0, which only has to point the right way.
        steepest = _STEEPEST / (self.problem.range * self.mesh.end)
        slope = gradient / self.mesh.weights
        return (
            slope
            if np.isfinite(slope).all()
            else np.clip(np.nan_to_num(slope), -steepest, steepest)
        )

    @np.errstate(all="ignore")
    def at(self, u: Array, lagrangian: Lagrangian, curvature: Array | None = None) -> Point | None:
        """None if the run cannot be solved."""
        problem, discrete = self.problem, self.discrete
        self._count()
        if (ends := discrete.solve(u)) is None:
            return None
        outcomes, slopes = problem.outcomes(ends)
        value, weights = lagrangian(outcomes)
        if not np.isfinite(value):
            return None
        slope = self._slope(discrete.gradient(weights @ slopes))
        concave = False
        if curvature is None:
            nudges = _NUDGE * problem.range * np.where(u < problem.low + problem.range / 2, 1, -1)
            alone = np.eye(len(u))[..., None]
            moved = [self._slope(discrete.gradient_at(u + nudges * own)) for own in alone]
            curvature = (np.einsum("iij->ij", moved) - slope) / nudges
            typical = np.abs(slope) @ self.mesh.weights / self.mesh.end
            concave = bool((curvature * problem.range < -1e-3 * typical[:, None]).any())
            curvature *= curvature * problem.range > _LINEAR * typical[:, None]
            curvature += 0.0  # No -0, which would turn a move round.
        return Point(
            u=u, value=value, outcomes=outcomes, slope=slope, curvature=curvature, concave=concave
        )

    def spending_slopes(self, u: Array) -> Array | None:
        """[budget, control, node]."""
        if (ends := self.discrete.solve(u)) is None:
            return None
        return np.array(
            [self._slope(self.discrete.gradient(row)) for row in self.problem.outcomes(ends)[1][1:]]
        )

    def gap(self, point: Point) -> float:
        """What the controls could still gain, as a share of the cost."""
        return float(best_moves(self.problem, point)[1].sum(axis=0) @ self.mesh.weights)

    def _descend(self, start: Point, lagrangian: Lagrangian, goal: float) -> Point:
        """Scaled so that the Hessian is near the identity, which saves nine gradients in ten."""
        problem, weights, best = self.problem, self.mesh.weights, start
        steepness = np.abs(start.slope) / problem.range
        floor = (
            1e-3 * (steepness @ weights / self.mesh.end)[:, None]
            + 1e-12 / problem.range**2 / self.mesh.end
        )
        floor = np.where(start.curvature > 0, 1e-3 * floor, floor)
        units = np.sqrt(weights * np.maximum(np.maximum(start.curvature, steepness), floor))
        first, top = ((start.u - problem.low) * units).ravel(), (problem.range * units).ravel()

        def objective(x: Array) -> tuple[float, Array]:
            nonlocal best
            shares = (x / top).reshape(units.shape)
            u = np.where(shares < 1, problem.low + shares * problem.range, problem.high)
            point = start if np.array_equal(x, first) else self.at(u, lagrangian, start.curvature)
            if point is None:  # A value above the best makes the line search step back.
                return best.value + 1 + abs(best.value), np.zeros_like(x)
            best = point if point.value <= best.value + 1e-15 else best
            return point.value, (point.slope * weights / units).ravel()

        def stop_if_done(_: Any) -> None:
            if self.gap(best) <= goal:
                raise StopIteration

        options = {"maxiter": _ITERATIONS, "ftol": 0.0, "gtol": 0.0, "maxcor": 20}
        bounds = Bounds(np.zeros_like(top), top)
        minimize(
            objective,
            first,
            jac=True,
            method="L-BFGS-B",
            bounds=bounds,
            callback=stop_if_done,
            options=options,
        )
        return best

    def minimise(self, u: Array, lagrangian: Lagrangian, goal: float) -> Point | None:
        """Until the gap is below `goal`, or nothing more is gained."""
        point = self.at(u, lagrangian)
        for _ in range(_RESTARTS):
            if point is None or self.gap(point) <= goal:
                break
            last, point = (
                point,
                self.at(self._descend(point, lagrangian, goal).u, lagrangian) or point,
            )
            if last.value - point.value < goal:
                break
        return point

    def within_budgets(
        self, u: Array, lagrangian: Lagrangian, goal: float, slack: float
    ) -> tuple[Point | None, Lagrangian]:
        """As `minimise`, until each budget is met to within `slack` or does not bind."""
        worst = np.inf
        for _ in range(_UPDATES):
            close = lagrangian.penalty * max(slack, min(worst, 1.0) * 1e-3) ** 2 / 20
            point = self.minimise(
                u, lagrangian, min(goal, close) if len(lagrangian.sizes) else goal
            )
            if point is None or not len(lagrangian.sizes):
                break
            u, pushed = point.u, lagrangian(point.outcomes)[1][1:] * lagrangian.sizes
            last, worst = worst, np.abs(pushed - lagrangian.multipliers).max() / lagrangian.penalty
            raised = min(lagrangian.penalty * (10 if worst > last / 10 else 1), 1e8)
            lagrangian = replace(lagrangian, multipliers=pushed, penalty=raised)
            if worst <= slack:
                break
        return point, lagrangian
