"""Fit egypt.yaml to every country of WHO's burden file: countries.py TB_burden_countries.csv"""

import csv
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from harness import ROOT, heading

import tbsim


def outcome(country: str) -> list[str]:
    """The lines of the summary that a country counts towards."""
    experiment = tbsim.load(ROOT / "configs/examples/egypt.yaml", {"fit.draws": 0})
    try:
        found = tbsim.fit(experiment, sys.argv[1], country=country, workers=1)
    except (tbsim.InputError, tbsim.RunError) as error:
        print(f"  {country}: {str(error).splitlines()[0].partition(': ')[2]}", flush=True)
        return ["refused with a message"]
    count = found["agreement"]["incidence_per_100k"]
    large = found["fitted_config"]["parameters"]["population"] >= 1e6
    well = count["inside"] >= 0.8 * count["with_bounds"]
    lines = {
        "fitted": True,
        "inside the bounds in every year": count["inside"] == count["with_bounds"],
        "inside in at least 80% of the years": well,
        "with a million people or more": large,
        "of those, inside in at least 80% of the years": large and well,
        "a fractional order is favoured": "favours" in found["conclusion"],
        "warned of the step": any("The step h" in warning for warning in found["warnings"]),
    }
    return [name for name, counts in lines.items() if counts]


def main() -> None:
    heading("WHO's countries")
    with Path(sys.argv[1]).open(encoding="utf-8", newline="") as file:
        countries = list(dict.fromkeys(row["country"] for row in csv.DictReader(file)))
    with ProcessPoolExecutor() as pool:
        lines = Counter(name for names in pool.map(outcome, countries) for name in names)
    print(*(f"  {name}: {count}" for name, count in lines.items()), sep="\n")


if __name__ == "__main__":
    main()
