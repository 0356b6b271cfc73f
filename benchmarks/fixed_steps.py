"""The fixed-step schemes: growth with the steps, memory, the kinds of order, and fodeint."""

import tempfile
from functools import partial

import fodeint
import numpy as np
from equations import START, slope
from harness import ROOT, best_times, heading, peak_memory, report

import tbsim


def run(steps: float, **derivative: object) -> partial[object]:
    """nsfd to t = 20."""
    config = {"derivative": derivative, "h": 20 / steps, "t_end": 20, "output_step": 1}
    return partial(tbsim.simulate, tbsim.load(config))


def repeat(job: partial[object], count: int) -> None:
    for _ in range(count):
        job()


def main() -> None:
    heading("Fixed steps")
    # Short runs are repeated to the same length, or only they could fit into a quiet moment.
    repeats = {1e5: 100, 1e6: 10, 1e7: 1}
    jobs = [partial(repeat, run(steps, alpha=0.8), count) for steps, count in repeats.items()]
    times = np.divide(best_times(*jobs, rounds=3), list(repeats.values()))
    report("1e6 steps over 1e5", times[1] / times[0], "<=", 12)
    report("1e7 steps over 1e6", times[2] / times[1], "<=", 12, f"[1e7 steps: {times[2]:.1f} s]")

    constant, variable, distributed = best_times(
        run(1e6, alpha=0.8),
        run(1e6, alpha="0.95 - 0.01*t"),
        run(1e6, q="6*alpha*(1 - alpha)"),
        rounds=7,
    )
    report("variable order over constant", variable / constant, "<=", 3)
    report("distributed order over constant", distributed / constant, "<=", 1.1)

    with tempfile.TemporaryDirectory() as folder:
        base = [
            "run",
            ROOT / "configs/table5.yaml",
            "--no-plots",
            "--set",
            "output_step=1",
            "--set",
        ]
        few, many = (peak_memory(*base, f"h={h}", cwd=folder) for h in (1e-3, 1e-5))
    report("memory at 1e7 steps over 1e5", many / few, "<=", 1.05, f"[{many:.0f} MB]")

    grid = np.linspace(0, 20, 100_001)
    (ours,) = best_times(run(1e5, alpha=0.8), rounds=9)
    (theirs,) = best_times(
        lambda: fodeint.caputoEuler(0.8, lambda y, t: slope(t, y), START, grid),
        rounds=1,
        warm=False,
    )
    report(
        "fodeint over tbsim at 1e5 steps",
        theirs / ours,
        ">=",
        500,
        f"[{theirs:.1f} s, {ours:.3f} s]",
    )


if __name__ == "__main__":
    main()
