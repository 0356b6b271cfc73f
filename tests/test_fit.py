import json
from pathlib import Path

import numpy as np
import pytest

import tbsim
from tests.helpers import CONFIGS, PUBLISHERS, scalar, solve, table

EGYPT, SYNTHETIC = CONFIGS / "examples" / "egypt.yaml", CONFIGS / "examples" / "synthetic.csv"
SIR = {"model": "sir", "h": 0.05, "t_end": 10, "output_step": 0.5}
TRUTH = {"beta": 2.2, "gamma": 0.7, "derivative.alpha": 0.75}
BOUNDS = {
    "beta": {"low": 0.5, "high": 10, "log": True},
    "gamma": {"low": 0.1, "high": 3},
    "derivative.alpha": {"low": 0.3, "high": 1},
}
QUICK = {"starts": 1, "holdout": 0, "draws": 0, "compare_orders": False}


def published(pattern):
    if not (found := sorted(PUBLISHERS.glob(pattern))):
        pytest.skip("The publishers' files are not here.")
    return found[0]


def series(write, name, times, *columns):
    header = f"t,{name}" + ",low,high" * (len(columns) > 1)
    rows = np.column_stack([times, *columns]).tolist()
    return write("\n".join([header, *(",".join(map(repr, row)) for row in rows)]), "data.csv")


def noisy_epidemic(write, seed, order=0.75, intervals=True):
    run = solve(SIR, parameters={"beta": 2.2, "gamma": 0.7}, derivative={"alpha": order})
    true = run["incidence"][1:]
    seen = true * (1 + 0.03 * np.random.default_rng(seed).standard_normal(len(true)))
    ends = [seen - 1.96 * 0.03 * true, seen + 1.96 * 0.03 * true] if intervals else []
    return series(write, "incidence", run.t[1:], seen, *ends)


def fit(config, path, **settings):
    return tbsim.fit(tbsim.load(config | {"fit": settings}), path, workers=1)


@pytest.mark.parametrize("intervals", [True, False])
def test_intervals_cover_known_values_at_about_the_stated_rate(write, intervals):
    hits, misses = [], []
    for seed in range(50):
        found = fit(
            SIR, noisy_epidemic(write, seed, intervals=intervals), estimate=BOUNDS, **QUICK
        )["estimates"]
        hits += [
            found[name]["low"] <= value <= found[name]["high"] for name, value in TRUTH.items()
        ]
        misses += [found[name]["value"] / value - 1 for name, value in TRUTH.items()]
    assert 0.89 <= np.mean(hits) <= 0.995
    assert abs(np.mean(misses)) < 0.005


@pytest.mark.parametrize("scheme", ["nsfd", "adaptive"])
def test_a_start_a_delay_and_an_order_are_recovered_from_exact_data(write, scheme):
    config = SIR | {"scheme": scheme}
    run = solve(config, initial={"I": 4}, delay=0.33, derivative={"alpha": 0.85})
    bounds = {"initial.I": {"low": 1, "high": 50, "log": True}, "delay": {"low": 0, "high": 1}}
    bounds["derivative.alpha"] = BOUNDS["derivative.alpha"]
    found = fit(
        config, series(write, "I", run.t, run["I"]), estimate=bounds, **QUICK | {"starts": 3}
    )
    assert [e["value"] for e in found["estimates"].values()] == pytest.approx(
        [4, 0.33, 0.85], rel=1e-4
    )


@pytest.mark.parametrize(("order", "words"), [(0.75, "That favours it"), (1, "do not support")])
def test_the_comparison_tells_a_fractional_order_from_an_integer_one(write, order, words):
    bounds = {name: BOUNDS[name] for name in ("beta", "gamma")}
    found = fit(SIR, noisy_epidemic(write, 1, order), estimate=bounds, draws=0)
    plain, fractional, trend = found["comparison"]
    assert words in found["conclusion"]
    assert fractional["order"] == pytest.approx(order, abs=0.02)
    assert fractional["aic"] == pytest.approx(fractional["chi_square"] + 6)
    assert fractional["holdout_error"] < 0.1
    assert fractional["chi_square"] <= min(plain["chi_square"] + 0.01, trend["chi_square"])


def test_the_interval_of_a_mean_is_the_textbook_one(write):
    values = np.array([9.0, 10.5, 10, 11, 9.5, 10.2])
    config = {"model": scalar({"from": "y", "rate": 0}), "h": 1}
    path = series(write, "y", np.arange(6), values, values - 1.96, values + 1.96)
    found = fit(
        config, path, estimate={"initial.y": {"low": 1, "high": 30}}, **QUICK | {"draws": 300}
    )
    entry, half = found["estimates"]["initial.y"], 1.96 / np.sqrt(6)
    assert [entry[k] - values.mean() for k in ("low", "value", "high")] == pytest.approx(
        [-half, 0, half], abs=0.01
    )
    assert np.ptp([found["bands"]["y"][k][0] for k in ("low", "high")]) == pytest.approx(
        2 * half, rel=0.01
    )
    assert np.std(found["fitted_config"]["ensemble"]["draws"]["initial.y"]) == pytest.approx(
        half / 1.96, rel=0.15
    )


def test_what_the_data_do_not_determine_gets_a_warning(write):
    config = {"model": scalar({"from": "y", "rate": "a*b"}, a=1, b=1), "h": 0.01}
    times = np.arange(1, 9) / 4
    bounds = {name: {"low": 0.1, "high": 10, "log": True} for name in ("a", "b", "initial.y")}
    found = fit(
        config,
        series(write, "y", times, *np.outer([1, 0.95, 1.05], np.exp(-times))),
        estimate=bounds,
        **QUICK,
    )
    assert [entry["determined"] for entry in found["estimates"].values()] == [False, False, True]
    assert [warning.split(":")[0] for warning in found["warnings"]] == [
        f"The data do not determine {n}" for n in "ab"
    ]


def test_trials_that_fail_do_not_end_the_fit(write):
    config = {"model": scalar({"from": "y", "rate": "k"}, k=500), "scheme": "sfd", "h": 0.1}
    path = series(write, "y", np.arange(1, 9), 0.95 ** (10 * np.arange(1, 9)))
    bounds = {"k": {"low": 0.01, "high": 1000, "log": True}}
    found = fit(config, path, estimate=bounds, **QUICK | {"starts": 3})
    assert found["estimates"]["k"]["value"] == pytest.approx(0.5, rel=1e-4)
    assert "The step h moves the fit" in found["warnings"][-1]
    with pytest.raises(tbsim.RunError, match="diverges"):
        fit(config, path, estimate={"k": {"low": 100, "high": 1000}}, **QUICK)


def test_the_fitted_config_runs_the_fit_in_every_command(command):
    found = json.loads(command("fit", EGYPT, "--data", SYNTHETIC, "--json", "--out", "fit").stdout)
    level = found["estimates"]["level"]
    assert level["determined"] and level["high"] < 1.3 * level["low"]
    assert any("do not determine transmission" in warning for warning in found["warnings"])
    rows = table("fit/fit.csv")
    assert list(rows[0]) == ["year", "observable", "observed", "low", "high", "fitted"]
    for name in ("run", "r0", "stability", "ensemble"):
        command(name, "fit/fitted.yaml", "--no-plots")
    run = {float(row["year"]): row for row in table("outputs/fitted/run.csv")}
    assert float(run[2000]["N"]) == pytest.approx(5e7)
    for row in rows:
        first, middle, last = (run[int(row["year"]) + share] for share in (0, 0.5, 1))
        cases = float(last["cumulative_incidence"]) - float(first["cumulative_incidence"])
        assert 1e5 * cases / float(middle["N"]) == pytest.approx(float(row["fitted"]))
    band = json.loads(Path("outputs/fitted/ensemble.json").read_text())["summary"][
        "incidence_per_100k"
    ]
    assert float(rows[-1]["low"]) * 0.9 < band["low"] < band["high"] < float(rows[-1]["high"]) * 1.1


def test_the_workers_do_not_change_a_fit(write):
    experiment = tbsim.load(SIR | {"fit": {"estimate": BOUNDS, "starts": 3, "draws": 4}})
    one, three = (tbsim.fit(experiment, noisy_epidemic(write, 0), workers=n) for n in (1, 3))
    assert (one["estimates"], one["fitted_config"]) == (three["estimates"], three["fitted_config"])


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("year,incidence_per_100k\n2000,1\n2001,2\n", "2 values are too few"),
        ("year,incidence_per_100k\n2000,0\n2001,0\n", "is 0 in every year"),
        ("year,incidence\n2000,1\n2001,2\n", "incidence_per_100k is the rate"),
        ("year,cases\n2000,1\n2001,2\n", "incidence_per_100k is the rate"),
        ("year,count\n2000,1\n2001,2\n", "they hold unnamed counts"),
        ("year,value\n2000,84304\n2001,2\n", "they hold value"),
        ("year,mortality_per_100k\n2000,1\n", 'not understood: "mortality_per_100k"'),
    ],
)
def test_data_that_cannot_be_fitted(command, write, rows, message):
    assert message in command("fit", EGYPT, "--data", write(rows, "data.csv"), status=2).stderr


def test_egypt_lies_inside_whos_bounds():
    found = tbsim.fit(tbsim.load(EGYPT), published("TB_burden*"), country="Egypt")
    rows = [row for row in found["rows"] if row["observable"].startswith("incidence")]
    assert [row["low"] <= row["fitted"] <= row["high"] for row in rows] == [True] * 25
    assert "do not support a fractional order" in found["conclusion"]


@pytest.mark.parametrize(
    ("patterns", "country", "count"),
    [(["TB_burden*", "MDR*"], "NA", 34), (["API*"], "egypt", 23), (["incidence*"], "Türkiye", 25)],
)
def test_each_publishers_file_can_be_fitted(patterns, country, count):
    experiment = tbsim.load(EGYPT, {f"fit.{key}": value for key, value in QUICK.items()})
    assert (
        len(tbsim.fit(experiment, list(map(published, patterns)), country=country)["rows"]) == count
    )


def test_a_configs_own_ensemble_is_kept_and_that_is_said(write):
    study = {"vary": {"mu": {"low": 0.01, "high": 0.03}}}
    settings = QUICK | {"estimate": BOUNDS, "observe": ["incidence"], "draws": 5}
    experiment = tbsim.load(SIR | {"fit": settings, "ensemble": study})
    found = tbsim.fit(experiment, noisy_epidemic(write, 0))
    assert list(found["fitted_config"]["ensemble"]) == ["vary"]
    assert any("in place of the fit's draws" in note for note in found["notes"])
