"""How often a fit's 95% intervals hold the truth: intervals.py [profile|posterior] [REPEATS]"""

import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from harness import ROOT, heading

import tbsim

sys.path.insert(0, str(ROOT))
from tests.outbreaks import outbreak

KINDS = [
    (n, noise, 1.0) for n in (300, 100_000) for noise in ("poisson", "overdispersed", "correlated")
]
KINDS += [(100_000, "overdispersed", 0.85)]


def hits(posterior: bool, kind: tuple[int, str, float], seed: int) -> list[bool]:
    text, config, truth = outbreak(seed, *kind)
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "cases.csv")).write_text(text)
        found = tbsim.fit(tbsim.load(config), path, workers=1, posterior=posterior)["estimates"]
    return [found[name]["low"] <= value <= found[name]["high"] for name, value in truth.items()]


def main() -> None:
    method, repeats = [*sys.argv[1:], "profile"][0], int([*sys.argv[2:], 200][0])
    heading(f"Of {repeats} {method} intervals for each setting, the per cent that hold the truth")
    with ProcessPoolExecutor() as pool:
        for kind in KINDS:
            found = list(pool.map(partial(hits, method == "posterior", kind), range(repeats)))
            shares = ", ".join(f"{100 * share:.1f}" for share in np.mean(found, axis=0))
            print("  {:,} people, {} counts, order {:g}:".format(*kind), shares, flush=True)


if __name__ == "__main__":
    main()
