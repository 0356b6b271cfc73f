"""`tbsim.control` against direct collocation in CasADi with IPOPT, each to 1e-6 of the cost.

CasADi gets the coarsest mesh that reaches 1e-6, found beforehand, and a first guess that solves the
equations. It is timed with the building of its problem, as its user waits for it, and without.
tbsim's time is that of the whole call: set-up, four starts, refining and the proof.
"""

import json
from collections.abc import Callable
from functools import partial
from typing import Any

import casadi
import numpy as np
from equations import slope_of
from harness import ROOT, best_times, heading, report
from scipy.special import beta, betainc, gamma

import tbsim

CASES = json.loads((ROOT / "tests/reference/control.json").read_text())
GOAL, STAGES = 1e-6, 4
QUIET = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes", "tol": 1e-6}}


def two_strain(y: list[Any], u: list[Any]) -> tuple[list[Any], Any]:
    s, l1, i1, l2, i2, t = y
    first, second, mu, kept = 13 * i1 / 3e4, 0.029 * i2 / 3e4, 0.0143, 1 - u[1]
    return [
        429 - (first + second + mu) * s,
        first * (s + t) - (mu + 0.5 + 2 * u[0] + second) * l1 + 0.4 * kept * i1,
        0.5 * l1 - (mu + 1) * i1,
        0.1 * kept * i1 - (mu + 1) * l2 + second * (s + l1 + t),
        l2 - mu * i2,
        2 * u[0] * l1 + (1 - 0.5 * kept) * i1 - (first + second + mu) * t,
    ], l2 + i2 + 25 * u[0] ** 2 + 250 * u[1] ** 2


def tb(y: list[Any], u: list[Any]) -> tuple[list[Any], Any]:
    cost = y[4] + y[5] + y[6] + 10 * u[0] ** 2 + 10 * u[1] ** 2 + 100 * u[2] ** 2 + 200 * u[3] ** 2
    return slope_of(14, *y, treatment=u), cost


def _integrals(alpha: float, edges: Any, nodes: Any, t: Any) -> Any:
    """[time, node]: the fractional integral of each node's Lagrange polynomial."""
    h, k = np.diff(edges), np.arange(STAGES)
    x = np.maximum((t[:, None] - edges[:-1]) / h, 1e-300)[..., None]
    moments = x ** (alpha + k) * beta(k + 1, alpha) * betainc(k + 1, alpha, np.minimum(1 / x, 1))
    found = moments @ np.linalg.inv(np.vander(nodes, increasing=True)) * h[:, None] ** alpha
    return found.reshape(len(t), -1) / gamma(alpha)


def collocate(
    model: Callable[..., Any], name: str, start: list[float], steps: int
) -> Callable[[], float]:
    """A solver by Gauss collocation; below order 1, of the integral equation."""
    config = CASES[name]["config"]
    alpha, bounds = config.get("derivative", {}).get("alpha", 1), config["control"]["controls"]
    low, high = np.array([[b["low"], b["high"]] for b in bounds.values()]).T
    n, m, count, size = len(start), len(low), steps * STAGES, sum(start)
    y, u = casadi.SX.sym("y", n), casadi.SX.sym("u", m)
    slope, cost = model(casadi.vertsplit(size * y), casadi.vertsplit(u))
    rates = casadi.Function("rates", [y, u], [casadi.vertcat(*slope) / size, cost]).map(count)
    nodes, weights = np.polynomial.legendre.leggauss(STAGES)
    nodes, edges = (
        (nodes + 1) / 2,
        config["t_end"] * np.linspace(0, 1, steps + 1) ** (1.5 if alpha == 1 else 2),
    )
    h, first = np.diff(edges), np.array(start)[:, None] / size
    t, weights = (edges[:-1, None] + h[:, None] * nodes).ravel(), np.outer(h, weights / 2).ravel()
    # More unknowns keep the matrices sparse: the state at each edge, or f at each node.
    extra = steps if alpha == 1 else count
    states, controls, more = (casadi.MX.sym("x", *s) for s in ((n, count), (m, count), (n, extra)))
    f, costs = rates(states, controls)
    if alpha == 1:
        own = casadi.sparsify(
            casadi.DM(np.kron(np.diag(h), _integrals(1, np.arange(2), nodes, nodes)).T)
        )
        spread = casadi.sparsify(casadi.DM(np.kron(np.eye(steps), np.ones(STAGES))))
        before = casadi.horzcat(first, more[:, :-1])
        gaps = [
            states - before @ spread - f @ own,
            more - before - (f @ casadi.diag(weights)) @ spread.T,
        ]
    else:
        matrix = casadi.sparsify(casadi.DM(_integrals(alpha, edges, nodes, t).T), 1e-200)
        gaps = [states - np.tile(first, count) - more @ matrix, more - f]
    problem = {
        "x": casadi.veccat(states, more, controls),
        "f": costs @ weights / 100,
        "g": casadi.veccat(*gaps),
    }
    solver = casadi.nlpsol("solver", "ipopt", problem, QUIET | {"expand": alpha == 1})
    middle = dict(zip(bounds, ((low + high) / 2).tolist(), strict=True))
    run = tbsim.simulate(tbsim.load(config | {"parameters": middle}))["run"]
    guess, at_edges = (
        np.array([np.interp(x, run.t, c) for c in run.y.T]) / size for x in (t, edges[1:])
    )
    others = at_edges if alpha == 1 else rates(guess, (low + high) / 2)[0]
    free = np.full(n * (count + extra), np.inf)
    solve = partial(
        solver,
        x0=casadi.veccat(guess, others, np.tile((low + high) / 2, count)),
        lbx=[*-free, *np.tile(low, count)],
        ubx=[*free, *np.tile(high, count)],
        lbg=0,
        ubg=0,
    )
    return lambda: float(solve()["f"]) * 100


def afresh(*problem: Any) -> float:
    return collocate(*problem)()


def main() -> None:
    heading("CasADi's time over tbsim's")
    races = {
        "two-strain": (two_strain, [19000, 9000, 1000, 500, 250, 250], 1),
        "tb-0.85": (tb, [5000, 50, 50, 50, 30, 30, 30, 60], 20),
    }
    for name, (model, start, target) in races.items():
        exact, experiment = CASES[name]["cost"], tbsim.load(CASES[name]["config"])
        for steps in (6, 8, 10, 12, 14, 16, 20, 24, 32):
            rival = collocate(model, name, start, steps)
            error = abs(rival() / exact - 1)
            if error <= GOAL:
                break
        ours = partial(tbsim.control, experiment)
        whole, solving, own = best_times(partial(afresh, model, name, start, steps), rival, ours)
        print(f"  {name}: CasADi has the error {error:.0e} at {steps} steps, and tbsim", end=" ")
        print(f"{abs(ours()['run']['cost'] / exact - 1):.0e} in {own:.3g} s")
        report("building and solving", whole / own, ">=", target, f"[{whole:.3g} s]")
        report("solving alone", solving / own, ">=", target, f"[{solving:.3g} s]")


if __name__ == "__main__":
    main()
