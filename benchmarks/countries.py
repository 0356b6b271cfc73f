"""The country model on all of WHO's countries.

    countries.py PART BURDEN.csv NOTIFICATIONS.csv OUTCOMES.csv MDR.csv

`fits` fits every country. `forecasts` holds out 2015-19 and 2020-24, and `orders` does so under a
fitted order too. `truths` fits data that the model made, and `posteriors` times the sampler.
"""

import argparse
import csv
import json
import tempfile
import time
import traceback
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import yaml
from harness import ROOT, heading

import tbsim
from tbsim.arrays import no_progress
from tbsim.studies.fit.bayesian.draws import interval
from tbsim.studies.fit.bayesian.forecast import curves
from tbsim.studies.fit.bayesian.mode import find_mode
from tbsim.studies.fit.bayesian.problem import problem_of
from tbsim.studies.fit.bayesian.refits import drawn_from
from tbsim.studies.fit.bayesian.reproduction import numbers_of
from tbsim.studies.fit.setup import read_for, set_up

INCIDENCE, WINDOWS = "incidence_per_100k", (2014, 2019)
CONFIG = ROOT / "configs/examples/country.yaml"
ASYMPTOMATIC = {
    "model": str(ROOT / "benchmarks/asymptomatic.yaml"),
    "fit.priors.onset": {"median": 1, "sigma": 0.4},
    "fit.priors.regression": {"median": 0.7, "sigma": 0.5},
    "fit.priors.silent": {"median": 0.5, "sigma": 0.5, "high": 1},
    "fit.run_in.sets.first_transmission": "outside_risk*N/infectious"
    "/(Is + silent*As + fitness*(Ir + silent*Ar))",
}
SAMPLED = ["EGY", "IND", "GBR", "RUS", "ZAF", "BRA", "PHL", "NGA"]


def split(files: list[Path], folder: Path) -> dict[str, float]:
    """Small files for each country, which are quicker to read. Returns the populations.

    A country without a recent estimate of incidence gets 0, so that it is fitted but not scored.
    """
    people = {}
    for index, path in enumerate(files):
        with path.open(encoding="utf-8", newline="") as file:
            header, *rows = csv.reader(file)
        by_country = defaultdict(list)
        for row in rows:
            by_country[code := row[header.index("iso3")]].append(row)
            if index == 0:
                estimated = row[header.index("e_inc_100k")] and row[header.index("year")] >= "2020"
                people[code] = float(row[header.index("e_pop_num")]) * bool(estimated)
        for code, own in by_country.items():
            with (folder / f"{code}-{index}.csv").open("w", encoding="utf-8", newline="") as file:
                csv.writer(file).writerows([header, *own])
    return people


def files_of(args, code: str) -> list[Path]:
    return sorted(args.folder.glob(f"{code}-*.csv"))


def load(args, **changes) -> tbsim.Experiment:
    given = {key: yaml.safe_load(value) for key, value in (s.split("=", 1) for s in args.set)}
    return tbsim.load(CONFIG, (ASYMPTOMATIC if args.asymptomatic else {}) | given | changes)


def best_fit(args, code: str, until: int | None, fractional: bool = False):
    experiment = load(args)
    settings = experiment.config.fit
    if fractional:
        prior = type(settings.priors["fast"])(low=0.5, high=1)
        priors = settings.priors | {"derivative.alpha": prior}
        settings = settings.model_copy(update={"priors": priors})
    ready = set_up(experiment, *read_for(experiment, files_of(args, code), code, None), until)
    if INCIDENCE not in ready.observations.names:
        raise tbsim.RunError(f"WHO has no estimate of incidence up to {until}.")
    problem = problem_of(experiment, ready, settings, until and until + 5)
    return find_mode(problem, 1, 0, 1, no_progress)[0], ready.data.series[INCIDENCE]


def first_stage_draws(mode, count: int) -> np.ndarray:
    starts = np.tile(mode.optima[0].point, (count, 1))
    points, found = drawn_from(mode.optima[:1], starts, [0], no_progress)
    return mode.problem.inputs(points[found])


def fits(args, code: str) -> dict:
    experiment = load(args, **{"fit.holdout": 0, "fit.draws": 0, "fit.starts": 1})
    found = tbsim.fit(experiment, files_of(args, code), country=code, workers=1)
    inside = defaultdict(list)
    for row in found["rows"]:
        near = abs(row["fitted"] - row["observed"]) <= 0.1 * row["observed"]
        within = row["low"] <= row["fitted"] <= row["high"]
        inside[row["observable"]].append(near if np.isnan(row["low"]) else within)
    return {
        "inside": inside,
        **{
            n: [found["answers"][n][key] for key in ("low", "value", "high")]
            for n in ("r0", "r0_s")
        },
        "converged": found["converged"],
        "warnings": found["warnings"],
    }


def show_fits(large: dict, every: dict) -> None:
    small = {code: own for code, own in every.items() if code not in large}
    for title, group in (("a million or more", large), ("fewer", small)):
        for name in dict.fromkeys(name for own in group.values() for name in own["inside"]):
            years = [year for own in group.values() for year in own["inside"].get(name, [])]
            print(f"  {title}: {name} is inside in {np.mean(years):.1%} of {len(years)} years")
    for key, name in (("r0", "R0"), ("r0_s", "the sensitive strain's R0")):
        width = np.median([own[key][2] / own[key][0] for own in large.values()])
        print(f"  the interval of {name} is a factor of {width:.2f} at the median")
    print("  not converged:", [code for code, own in every.items() if not own["converged"]])
    for code in ("GBR", "USA", "EGY", "IND"):
        print(f"  R0 of {code}:", np.round(every.get(code, {}).get("r0", []), 2))


def held_out(mode, series, until: int, count: int) -> dict:
    """Incidence's errors in the five years after `until`, and which are inside the band."""
    problem, best = mode.problem, mode.problem.inputs(mode.point[None])
    inputs = np.vstack([best, first_stage_draws(mode, count)]) if count else best
    errors, (years, values) = problem.errors[0], curves(problem, inputs)[0]
    later = (series.years > until) & (series.years <= until + 5) & (series.values > 0)
    at, truth = np.searchsorted(years, series.years[later]), series.values[later]
    found = {"model": errors.as_published(years, values[:1], None)[0, at]}
    for name, first in (("all years", 0), ("five years", until - 4)):
        own = (series.years >= first) & (series.years <= until) & (series.values > 0)
        line = np.polyfit(series.years[own], np.log(series.values[own]), 1)
        found[name] = np.exp(np.polyval(line, series.years[later]))
    scores = {name: float(np.abs(own / truth - 1).mean()) for name, own in found.items()}
    if count:
        rng = np.random.default_rng(0)
        band = interval(errors.as_published(years, np.tile(values[1:], (4, 1)), rng)[:, at])
        scores["inside"] = ((band["low"] <= truth) & (truth <= band["high"])).tolist()
    return scores


def forecasts(args, code: str) -> dict:
    return {u: held_out(*best_fit(args, code, u), u, args.draws) for u in WINDOWS}


def show_forecasts(large: dict, _) -> None:
    for until in WINDOWS:
        own = [scores[until] for scores in large.values()]
        names = ("model", "all years", "five years")
        medians = ", ".join(f"{n} {np.median([s[n] for s in own]):.1%}" for n in names)
        inside = [year for scores in own for year in scores.get("inside", [np.nan])]
        print(f"  {until + 1}-{until + 5}: {medians}; in the band {np.mean(inside):.1%}")


def orders(args, code: str) -> dict:
    found = {}
    for until in WINDOWS:
        (plain, series), (other, _) = (best_fit(args, code, until, f) for f in (False, True))
        problem, aic = other.problem, []
        for mode in (plain, other):
            misses = mode.problem.residuals(mode.point[None])[0, : len(problem.observations)]
            aic.append(float(misses @ misses) + 2 * mode.informed)
        values = problem.scores.values(other.point[None])[0]
        found[until] = {
            "errors": [held_out(mode, series, until, 0)["model"] for mode in (plain, other)],
            "aic": aic,
            "order": values[problem.scores.names.index("derivative.alpha")],
            "converged": other.converged,
        }
    return found


def show_orders(large: dict, _) -> None:
    errors, aic = (
        np.array([[own[until][key] for until in WINDOWS] for own in large.values()])
        for key in ("errors", "aic")
    )
    codes, better = np.array(list(large)), errors[..., 1] < errors[..., 0]
    lower = aic[..., 1] < aic[..., 0] - 2
    print(
        "  median errors [window, integer or fitted]:", np.median(errors, axis=0).round(3).tolist()
    )
    print(f"  a better forecast in each window: {better.sum(axis=0)}; both: {better.all(1).sum()}")
    print(f"  AIC lower by 2 in each window: {lower.sum(axis=0)}; both: {lower.all(1).sum()}")
    print("  all four:", *codes[(better & lower).all(axis=1)])
    print(f"  expected by chance: {lower.all(1).sum() * better.all(1).mean():.1f}")
    print("  median order:", np.median([own[2019]["order"] for own in large.values()]).round(2))
    print(
        "  not converged:", sum(not w["converged"] for own in large.values() for w in own.values())
    )


def truths(args, code: str) -> dict:
    """A draw from the country's fit is the truth, and new data are made with its errors."""
    mode, rng = best_fit(args, code, None)[0], np.random.default_rng(list(code.encode()))
    problem, truth, errors = mode.problem, first_stage_draws(mode, 6)[:1], []
    fitted = problem.observations.split(problem.runner.predict(truth, problem.prediction))
    for own, values in zip(problem.errors, fitted, strict=True):
        series = own.observed.series
        new = own.as_published(series.years, values, rng)[0]
        scale = new / np.maximum(series.values, 1e-9)
        series = replace(series, values=new, low=series.low * scale, high=series.high * scale)
        errors.append(replace(own, observed=replace(own.observed, series=series)))
    again = find_mode(replace(problem, errors=tuple(errors)), 1, 0, 1, no_progress)[0]
    inputs = np.vstack([truth, first_stage_draws(again, 200)])
    values = {name: inputs[:, problem.column(name)] for name in problem.scores.priors}
    values["R0"] = numbers_of(problem.runner, inputs, 24.0)[:, 0]
    return {name: float(np.mean(own[1:] < own[0])) for name, own in values.items()}


def show_truths(large: dict, _) -> None:
    ranks = np.array([rank for own in large.values() for rank in own.values()])
    for name, own in (("settings", ranks), ("R0", np.array([r["R0"] for r in large.values()]))):
        shares = [np.mean(np.abs(own - 0.5) <= level / 2) for level in (0.95, 0.5)]
        print(
            f"  {name}: {shares[0]:.1%} of {len(own)} in the 95% interval, {shares[1]:.1%} in 50%"
        )


def posteriors(args, code: str) -> dict:
    found = {}
    for kind in ("preview", "posterior"):
        started, sampled = time.perf_counter(), kind == "posterior"
        own = tbsim.fit(load(args), files_of(args, code), country=code, posterior=sampled)
        found[kind] = {"seconds": round(time.perf_counter() - started)} | {
            name: [round(own["answers"][name][key], 2) for key in ("low", "value", "high")]
            for name in ("r0", "percent_averted_incidence: Detection doubled")
        }
    return found | {key: round(own["posterior"][key], 3) for key in ("r_hat", "ess", "steps")}


def show_posteriors(large: dict, _) -> None:
    print(*(f"  {code}: {own}" for code, own in large.items()), sep="\n")


def attempt(args, code: str) -> dict | None:
    try:
        return globals()[args.part](args, code)
    except (tbsim.InputError, tbsim.RunError) as error:
        print(f"  {code}: {str(error).splitlines()[0]}", flush=True)
    except Exception:
        print(f"  {code} FAILED: {traceback.format_exc()}", flush=True)
    return None


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["fits", "forecasts", "orders", "truths", "posteriors"])
    parser.add_argument("files", type=Path, nargs="+")
    parser.add_argument("--asymptomatic", action="store_true", help="with such a stage")
    parser.add_argument("--set", action="append", default=[])
    parser.add_argument("--every", type=int, default=1, help="take every n-th country")
    parser.add_argument("--draws", type=int, default=160, help="for a forecast's band")
    parser.add_argument("--workers", type=int)
    parser.add_argument("--save", type=Path, help="a JSON file for each country's figures")
    args = parser.parse_args()
    heading(f"WHO's countries: {args.part}")
    with tempfile.TemporaryDirectory() as folder:
        args.folder = Path(folder)
        people = split(args.files, args.folder)
        codes = [c for c in people if args.part == "fits" or people[c] >= 1e6][:: args.every]
        codes, workers = (SAMPLED, 1) if args.part == "posteriors" else (codes, args.workers)
        with ProcessPoolExecutor(workers) as pool:
            results = zip(codes, pool.map(partial(attempt, args), codes), strict=True)
            every = {code: own for code, own in results if own}
    if args.save:
        args.save.write_text(json.dumps(every, default=lambda value: value.item()))
    large = {code: own for code, own in every.items() if people[code] >= 1e6}
    print(f"  {len(every)} of {len(codes)} were fitted; {len(large)} have a million people or more")
    globals()[f"show_{args.part}"](large, every)


if __name__ == "__main__":
    main()
