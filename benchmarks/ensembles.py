"""Ensembles: the cost beside the bare kernel's, the gain from a second core, and memory."""

import tempfile
from functools import partial

import numpy as np
from harness import ROOT, best_times, heading, peak_memory, report

import tbsim
from tbsim.solvers.simulate import solve
from tbsim.system.building import build_system

EXAMPLE = ROOT / "configs/examples/uncertainty.yaml"


def main() -> None:
    heading("Ensembles of 1,000 steps a run")
    experiment = tbsim.load(EXAMPLE, {"ensemble.samples": 10_000})
    one, two = (partial(tbsim.ensemble, experiment, workers=count) for count in (1, 2))
    # The same runs in one batch, with no rows between the ends, no outputs and no statistics.
    inputs, case = two()["run"]["samples"]["inputs"], experiment.cases[0]
    system = build_system(case, tuple(map(case.setting, inputs))).batch(
        np.column_stack(list(inputs.values()))
    )
    kernel, single, double = best_times(
        partial(solve, system, 20, 20, "compiled"), one, two, rounds=3, warm=False
    )
    report(
        "10,000 runs on one core over the kernel", single / kernel, "<=", 1.5, f"[{single:.1f} s]"
    )
    report("speed of two cores over one", single / double, ">=", 1.7)
    with tempfile.TemporaryDirectory() as folder:
        report(
            "MB for 100,000 runs",
            peak_memory("ensemble", EXAMPLE, "--samples", 100_000, cwd=folder),
            "<=",
            1000,
        )


if __name__ == "__main__":
    main()
