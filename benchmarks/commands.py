"""Whole commands, as a user waits for them."""

import compileall
import os
import signal
import subprocess
import sys
import tempfile
import time
from functools import partial
from importlib.util import find_spec
from pathlib import Path

from harness import PROGRAM, ROOT, best_times, call, heading, report

EXAMPLES = ROOT / "configs/examples"


def imports_of(*arguments: str, folder: str) -> str:
    """A script that imports the libraries that a command loads, and none of tbsim."""
    command = [sys.executable, "-X", "importtime", "-m", "tbsim", *arguments]
    log = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True).stderr
    names = [line.split("|")[-1].strip() for line in log.splitlines() if "|" in line]
    libraries = ("click", "filelock", "matplotlib", "numpy", "pydantic", "rich", "sympy", "yaml")
    wanted = [name for name in names if name.split(".")[0] in libraries and "._" not in name]
    return f"import {', '.join(name for name in wanted if find_spec(name))}"


def stopping_time(arguments: list[object], folder: str, cache: str | None = None) -> float:
    """The longest time from Ctrl-C to the exit, over several moments of a command."""
    environment, times = os.environ | ({"NUMBA_CACHE_DIR": cache} if cache else {}), []
    for moment in (0.5, 2, 3.5, 5):
        with subprocess.Popen(
            [*PROGRAM, *map(str, arguments)],
            cwd=folder,
            env=environment,
            stderr=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
        ) as process:
            time.sleep(moment)
            process.send_signal(signal.SIGINT)
            started = time.perf_counter()
        times.append(time.perf_counter() - started)
    return max(times)


def main() -> None:
    heading("Commands")
    compileall.compile_dir(ROOT / "tbsim", quiet=1)  # As an installation does.
    with tempfile.TemporaryDirectory() as folder:
        tbsim = partial(partial, call, *PROGRAM, cwd=folder)
        python = partial(partial, call, sys.executable, "-c", cwd=folder)
        for command in (["r0"], ["r0", "--no-plots"], ["r0", "--no-plots", "--no-formula"]):
            imports = python(imports_of(*command, folder=folder))
            own, bare = best_times(tbsim(*command), imports, rounds=9)
            report(f"{' '.join(command)} over its imports", own / bare, "<=", 2, f"[{own:.2f} s]")
        fig2, stability, reproduce = best_times(
            tbsim("run", ROOT / "configs/fig2.yaml"),
            tbsim("stability"),
            tbsim("reproduce"),
            rounds=1,
        )
        report("seconds for fig2", fig2, "<=", 5)
        report("seconds for stability", stability, "<=", 5)
        report("seconds for reproduce", reproduce, "<=", 60)

        long = ["run", ROOT / "configs/fig2.yaml", "--set", "h=1e-7", "--set", "output_step=1"]
        seasons = ["--set", "parameters.beta=14+sin(2*pi*t)", "--set", "t_end=1e5"]
        adaptive = ["run", EXAMPLES / "vaccination.yaml", *seasons]
        fit = ["fit", EXAMPLES / "egypt.yaml", "--data", EXAMPLES / "synthetic.csv"]
        ensemble = ["ensemble", EXAMPLES / "uncertainty.yaml", "--samples", 100_000]
        waits = [stopping_time(a, folder) for a in (long, adaptive, fit, ensemble, ["reproduce"])]
        waits.append(stopping_time(adaptive, folder, cache=str(Path(folder, "empty"))))
        report(
            "most seconds from Ctrl-C to the exit",
            max(waits),
            "<=",
            1,
            str([round(w, 2) for w in waits]),
        )


if __name__ == "__main__":
    main()
