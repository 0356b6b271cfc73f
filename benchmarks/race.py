"""Whole ensembles on one core, against heyoka's batch mode on the integer model.

heyoka (Biscani and Izzo, MNRAS 504, 2021) compiles a Taylor method for the equations themselves.
It has no fractional orders, so its integer run is the unit for all three rows.
"""

from collections.abc import Callable
from functools import partial

import heyoka
import numpy as np
from equations import START, Vector, distance, slope_of
from harness import best_times, heading, report

import tbsim

RUNS, CHECKED, GOAL = 20_000, 16, 1e-6
TIMES = np.arange(21.0)
ROWS = {
    "order 1, adaptive": ({"derivative": {"alpha": 1}, "rtol": GOAL}, 3),
    "order 0.8, adaptive": ({"derivative": {"alpha": 0.8}, "rtol": GOAL}, 10),
    "order 0.8, nsfd, 1,000 steps": ({"derivative": {"alpha": 0.8}, "h": 0.02}, 18),
}


def taylor(tolerance: float) -> Callable[[Vector], Vector]:
    """heyoka's solver, compiled: from the values of beta to [run, row, compartment]."""
    y, width = heyoka.make_vars(*"abcdefgh"), max(heyoka.recommended_simd_size(), 8)
    system = list(zip(y, slope_of(heyoka.par[0], *y), strict=True))
    start, grid = (np.repeat(column[:, None], width, 1) for column in (START, TIMES))
    solver = heyoka.taylor_adaptive_batch(system, start, tol=tolerance, pars=np.ones((1, width)))

    def solve(betas: Vector) -> Vector:
        rows = np.empty((len(betas) // width, len(TIMES), len(START), width))
        for index, batch in enumerate(betas.reshape(-1, width)):
            solver.set_time(0.0)
            solver.state[:], solver.pars[0] = start, batch
            rows[index] = solver.propagate_grid(grid)[1]
        return rows.transpose(0, 3, 1, 2).reshape(len(betas), len(TIMES), -1)

    return solve


def study(config: dict, **ensemble: object) -> tbsim.Experiment:
    return tbsim.load(config | {"t_end": 20, "output_step": 1, "ensemble": ensemble})


def error_of(config: dict, betas: Vector, exact: Vector | None) -> float:
    """Of every compartment and row. A study of one run has that run as its median."""
    names, worst = ["S", "Ls", "Lm", "Lx", "Is", "Im", "Ix", "R"], 0.0
    for index, beta in enumerate(betas.tolist()):
        one = study(config, draws={"beta": [beta]}, outputs=names)
        bands = tbsim.ensemble(one)["run"]["bands"]
        if exact is None:
            tight = {
                "derivative": config["derivative"],
                "rtol": 1e-11,
                "parameters": {"beta": beta},
            }
            expected = tbsim.simulate(tbsim.load(tight | {"t_end": 20, "output_step": 1}))["run"].y
        else:
            expected = exact[index]
        worst = max(worst, distance(np.column_stack([bands[n]["median"] for n in names]), expected))
    return worst


def main() -> None:
    heading(f"{RUNS:,} runs of tb, with beta from 8 to 20, over heyoka's time")
    betas, checked = np.linspace(8, 20, RUNS), np.linspace(8, 20, CHECKED)
    exact = taylor(1e-16)(checked)
    for tolerance in 10.0 ** -np.arange(4, 13, 0.5):  # The loosest that reaches the goal.
        if (error := distance((rival := taylor(tolerance))(checked), exact)) <= GOAL:
            break
    varied = {"vary": {"beta": {"low": 8, "high": 20}}, "samples": RUNS, "outputs": ["Ix"]}
    ours = [partial(tbsim.ensemble, study(c, **varied), workers=1) for c, _ in ROWS.values()]
    unit, *times = best_times(partial(rival, betas), *ours)
    print(f"  heyoka at tol {tolerance:.1g}: {1e6 * unit / RUNS:.1f} us a run, error {error:.1e}")
    for (name, (config, target)), seconds in zip(ROWS.items(), times, strict=True):
        error = error_of(config, checked, exact if config["derivative"]["alpha"] == 1 else None)
        detail = f"[{1e6 * seconds / RUNS:.1f} us a run, error {error:.1e}]"
        report(name, seconds / unit, "<=", target, detail)


if __name__ == "__main__":
    main()
