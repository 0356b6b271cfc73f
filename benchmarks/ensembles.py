"""Ensembles: the gain from a second core, and the memory that a million runs take."""

import tempfile
from functools import partial
from pathlib import Path

from harness import ROOT, best_times, heading, peak_memory, report

import tbsim

EXAMPLE = ROOT / "configs/examples/uncertainty.yaml"


def cluster_memory(*arguments: object, cwd: str) -> float:
    """The peaks of the command, of a local scheduler and of two workers, added up, in MB."""
    from distributed import Client, LocalCluster

    with (
        LocalCluster(n_workers=2, threads_per_worker=1, dashboard_address="127.0.0.1:0") as cluster,
        Client(cluster) as client,
    ):
        own = peak_memory(*arguments, "--scheduler", cluster.scheduler_address, cwd=cwd)
        return own + _peak() + sum(client.run(_peak).values())


def _peak() -> float:
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith("VmHWM")) / 1024


def main() -> None:
    heading("Ensembles of 1,000 steps a run")
    with tempfile.TemporaryDirectory() as folder:
        million = "ensemble", EXAMPLE, "--samples", 1_000_000
        report("MB for a million runs", peak_memory(*million, cwd=folder), "<=", 1000)
        report("MB for them on a local cluster", cluster_memory(*million, cwd=folder), "<=", 1000)
    experiment = tbsim.load(EXAMPLE, {"ensemble.samples": 20_000})
    one, two = (partial(tbsim.ensemble, experiment, workers=count) for count in (1, 2))
    single, double = best_times(one, two, rounds=3)
    report("speed of two cores over one", single / double, ">=", 1.7, f"[{single:.1f} s on one]")


if __name__ == "__main__":
    main()
