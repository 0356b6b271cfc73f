"""Timing side by side. Rivals take turns, so that a busy machine slows both alike."""

import os
import platform
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

ROOT = Path(__file__).parents[1]
PROGRAM = [sys.executable, "-m", "tbsim"]


def best_times(*jobs: Callable[[], object], rounds: int = 5, warm: bool = True) -> list[float]:
    """Each job's least time in seconds. A first, untimed call takes any compilation."""
    times = [float("inf")] * len(jobs)
    for turn in range(-warm, rounds):
        for index, job in enumerate(jobs):
            started = time.perf_counter()
            job()
            if turn >= 0:
                times[index] = min(times[index], time.perf_counter() - started)
    return times


def call(*arguments: object, cwd: str) -> None:
    """Run a command quietly."""
    subprocess.run(list(map(str, arguments)), cwd=cwd, check=True, capture_output=True)


def peak_memory(*arguments: object, cwd: str) -> float:
    """The most memory that a tbsim command holds, in MB (Linux)."""
    # Through a small parent, since a child's peak starts from that of the process that forks it.
    script = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, "
        "capture_output=True); print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    command = [sys.executable, "-c", script, *PROGRAM, *map(str, arguments)]
    return int(subprocess.check_output(command, cwd=cwd)) / 1024


def heading(title: str) -> None:
    """Say what is measured, and where."""
    machine = f"{os.cpu_count()} cores, {platform.machine()}"
    print(f"{title} ({machine}, Python {platform.python_version()})")


def report(what: str, value: float, bound: str, target: float, detail: str = "") -> None:
    """One figure against its target; `bound` is "<=" or ">="."""
    met = value <= target if bound == "<=" else value >= target
    print(
        f"  {what}: {value:.3g} (target {bound} {target:g}, {'met' if met else 'MISSED'}) {detail}"
    )
