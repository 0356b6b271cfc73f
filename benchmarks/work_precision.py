"""The adaptive solver against pycaputo at order 0.8, and against SciPy at order 1.

Errors are against values that tbsim did not compute: a peer's at t = 20, and tbsim's the worst at
t = 1, 5 and 20. tbsim's times are those of the whole `simulate` call, without compilation.
Writes docs/figures/work-precision.png.
"""

import json
from functools import partial

import numpy as np
from equations import START, Vector, distance, jacobian, slope
from harness import ROOT, best_times, heading, report
from matplotlib.figure import Figure
from pycaputo.controller import make_graded_controller
from pycaputo.derivatives import CaputoDerivative
from pycaputo.events import StepCompleted
from pycaputo.fode.caputo import Trapezoidal
from pycaputo.stepping import evolve
from scipy.integrate import solve_ivp

import tbsim
from tbsim.output.plots.style import line

REFERENCE = json.loads((ROOT / "tests/reference/converged.json").read_text())
TOLERANCES = np.logspace(-2, -10, 17).tolist()
Curves = dict[str, Vector]


def load(rtol: float, **derivative: object) -> tbsim.Experiment:
    config = {"scheme": "adaptive", "rtol": rtol, "t_end": 20, "output_step": 1}
    return tbsim.load(config | {"derivative": derivative})


def ours(rtol: float, **derivative: object) -> partial[Vector]:
    experiment = load(rtol, **derivative)
    return partial(lambda: tbsim.simulate(experiment)["run"].y[[1, 5, 20]])


def split(alpha: float) -> None:
    """Part a run's time into its set-up and its steps, by a line through all the tolerances."""
    jobs = [partial(tbsim.simulate, load(rtol, alpha=alpha)) for rtol in TOLERANCES]
    tries = [run.steps + run.rejected for run in (job()["run"] for job in jobs)]
    step, start = np.polyfit(tries, best_times(*jobs, rounds=50), 1)
    print(f"  order {alpha}: {1e3 * start:.2f} ms to set up, and {1e6 * step:.1f} µs a step")


def trapezoidal(steps: int) -> Vector:
    method = Trapezoidal(
        ds=(CaputoDerivative(0.8),) * 8,
        control=make_graded_controller(0.0, 20.0, nsteps=steps, r=2.0),
        source=slope,
        source_jac=jacobian,
        y0=(START,),
    )
    events = evolve(method, dtinit=20 / steps**2)
    return [event.y for event in events if isinstance(event, StepCompleted)][-1][None]


def scipy_run(method: str, rtol: float) -> Vector:
    exact = {"jac": jacobian} if method in ("Radau", "BDF", "LSODA") else {}
    return solve_ivp(slope, (0, 20), START, method, rtol=rtol, atol=rtol * 5e-3, **exact).y.T[-1:]


def measure(jobs: dict[str, list[partial[Vector]]], case: str, rounds: int) -> Curves:
    """Each solver's errors and times."""
    exact = np.array(REFERENCE[case]["rows"])[:, 1:]
    every = [job for group in jobs.values() for job in group]
    errors = {job: distance(rows := job(), exact[-len(rows) :]) for job in every}
    times = dict(zip(every, best_times(*every, rounds=rounds, warm=False), strict=True))
    return {
        name: np.array([(errors[j], times[j]) for j in group]).T for name, group in jobs.items()
    }


def time_to(curve: Vector, error: float) -> float:
    """The quickest run that is at least that accurate."""
    return float(curve[1][curve[0] <= error].min(initial=np.inf))


def draw(panels: dict[str, Curves]) -> None:
    figure = Figure((9, 3.6), layout="constrained")
    for axes, (title, curves) in zip(figure.subplots(1, 2), panels.items(), strict=True):
        for index, (name, (errors, times)) in enumerate(curves.items()):
            axes.loglog(errors, times, marker="o", markersize=3, label=name, **line(index))
        axes.set(title=title, xlabel="Relative error", ylabel="Time (s)", xlim=(1e-2, 1e-11))
        axes.legend(fontsize=8, ncols=2, frameon=False)
    figure.savefig(ROOT / "docs/figures/work-precision.png", dpi=110)


def main() -> None:
    heading("Work and precision")
    peer = [partial(trapezoidal, steps) for steps in (550, 1100, 2200, 3000, 3600, 4400, 5400)]
    jobs = {"tbsim": [ours(rtol, alpha=0.8) for rtol in TOLERANCES], "pycaputo": peer}
    fractional = measure(jobs, "constant", rounds=3)
    theirs, own = (time_to(fractional[name], 1e-6) for name in ("pycaputo", "tbsim"))
    report(
        "pycaputo over tbsim, to 1e-6",
        theirs / own,
        ">=",
        200,
        f"[{theirs:.2f} s, {1e3 * own:.2f} ms]",
    )

    methods = ("RK45", "DOP853", "LSODA", "Radau", "BDF")
    jobs = {"tbsim": [ours(rtol) for rtol in TOLERANCES]}
    jobs |= {m: [partial(scipy_run, m, rtol) for rtol in np.logspace(-2, -11, 19)] for m in methods}
    integer = measure(jobs, "integer", rounds=7)
    for error in (1e-3, 1e-6, 1e-9):
        best = min(methods, key=lambda method: time_to(integer[method], error))
        ratio = time_to(integer[best], error) / time_to(integer["tbsim"], error)
        report(f"SciPy's best ({best}) over tbsim at order 1, to {error:g}", ratio, ">=", 1)

    kinds = {"alpha": 0.8}, {"alpha": "0.95 - 0.01*t"}, {"q": "6*alpha*(1 - alpha)"}
    constant, variable, distributed = best_times(*(ours(1e-8, **kind) for kind in kinds), rounds=50)
    report("variable order over constant, at rtol 1e-8", variable / constant, "<=", 3)
    report("distributed order over constant, at rtol 1e-8", distributed / constant, "<=", 3)
    split(1)
    split(0.8)
    draw({"Order 0.8": fractional, "Order 1": integer})


if __name__ == "__main__":
    main()
