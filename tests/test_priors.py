"""Fits with priors. Where the logarithm is linear in the settings, the posterior is known."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import tbsim
from tests.helpers import refusal, solve

YEARS = np.arange(2000, 2016)
TIMES = YEARS - 2000.0
GROWTH = {
    "compartments": {"y": {"initial": "level", "people": False}},
    "parameters": {name: {"value": 0, "kind": "number"} for name in ("level", "r", "drift")},
    "equations": {"y": "r*y"},
    "outputs": {"seen": {"formula": "y*exp(drift)"}, "twin": {"formula": "2*y"}},
}
PRIORS = {"level": {"median": 40, "sigma": 0.1}, "r": {"mean": 0, "sd": 0.01}}
ERRORS = {"sd": 0.1, "correlation": 0.6, "independent": 0.03}
COVARIANCE = 0.01 * 0.6 ** np.abs(np.subtract.outer(TIMES, TIMES)) + 0.03**2 * np.eye(len(TIMES))
LOGS = np.random.default_rng(1).multivariate_normal(np.log(50) - 0.03 * TIMES, COVARIANCE)
DATA = pd.DataFrame({"year": YEARS, "seen": np.exp(LOGS)})


def config(model=GROWTH, **section):
    own = {"priors": PRIORS, "series": {"seen": ERRORS}, "holdout": 0, "compare_orders": False}
    own |= {"take": {"seen": "instant", "twin": "instant"}, "starts": 1}
    return {"model": model, "fit": own | section}


def fit(data=DATA, model=GROWTH, **section):
    return tbsim.fit(tbsim.load(config(model, **section)), data, workers=1)


def exact():
    """The posterior's mean and covariance of ln(level) and r, and the priors' precision."""
    basis, before = np.column_stack([TIMES**0, TIMES]), np.diag([0.1**-2, 0.01**-2])
    weighted = basis.T @ np.linalg.inv(COVARIANCE)
    after = np.linalg.inv(weighted @ basis + before)
    return after @ (weighted @ LOGS + before @ [np.log(40), 0]), after, before


def scores(entry, mean, sd, scale=lambda x: x):
    return [(scale(entry[key]) - mean) / sd for key in ("low", "value", "high")]


@pytest.mark.parametrize("posterior", [False, True])
def test_the_posterior_is_the_conjugate_one(posterior):
    found, (mean, after, before) = fit(posterior=posterior, draws=1000), exact()
    for name, scale, m, v in zip(PRIORS, (np.log, float), mean, np.diag(after), strict=True):
        own = scores(found["estimates"][name], m, np.sqrt(v), scale)
        assert own == pytest.approx([-1.96, 0, 1.96], abs=0.25)
    fitted = found["fitted_config"]["parameters"]
    assert [np.log(fitted["level"]), fitted["r"]] == pytest.approx(mean, abs=1e-4)
    assert found["informed"] == pytest.approx(2 - np.trace(after @ before), abs=1e-3)
    assert found["converged"] and found["warnings"] == []
    assert not posterior or found["posterior"]["r_hat"] < 1.02


def test_a_forecast_a_target_and_a_scenario_are_the_exact_ones():
    targets = {"since": 2005, "falls": {2025: 0.3}}
    forecast = {"until": 2025, "targets": targets, "averted": ["y"]}
    forecast["scenarios"] = {"Faster": {"r": "r - 0.1"}}
    answers, (mean, after, before) = fit(forecast=forecast, draws=1000)["answers"], exact()
    late = np.array([1.0, 25.0])
    variance = late @ after @ late
    own = scores(answers["seen"], late @ mean, np.sqrt(variance), np.log)
    assert own == pytest.approx([-1.96, 0, 1.96], abs=0.25)
    share = late @ after @ before @ after @ late / variance
    assert answers["seen"]["prior_share"] == pytest.approx(share, abs=1e-3)
    chance = stats.norm.cdf(np.log(0.7) / 20, mean[1], np.sqrt(after[1, 1]))
    assert answers["fall_2025"]["chance"] == pytest.approx(chance, abs=0.05)
    # The data end when 2015 does, and the forecast when 2025 does.
    totals = [np.exp(mean @ [1, 16]) * np.expm1(10 * r) / r for r in (mean[1], mean[1] - 0.1)]
    assert answers["averted_y: Faster"]["best_fit"] == pytest.approx(-np.diff(totals)[0], rel=1e-3)


def test_a_path_is_the_mean_of_its_gaussian_process():
    wavy = LOGS + 0.4 * np.sin(TIMES / 3)
    paths = {"drift": {"sd": 0.08, "every": 4, "correlation": 0.5}}
    found = fit(DATA.assign(seen=np.exp(wavy)), priors={"level": PRIORS["level"]}, paths=paths)
    spent = np.clip(TIMES[:, None] - [0, 4, 8, 12], 0, 4)
    slopes = 0.08**2 * 0.5 ** np.abs(np.subtract.outer(range(4), range(4)))
    kernel = 0.1**2 + spent @ slopes @ spent.T
    expected = np.log(40) + kernel @ np.linalg.solve(kernel + COVARIANCE, wavy - np.log(40))
    assert np.log([row["fitted"] for row in found["rows"]]) == pytest.approx(expected, abs=1e-4)
    again = solve(found["fitted_config"], output_step=1)
    assert np.log(again["seen"][:16]) == pytest.approx(expected, abs=1e-4)


def test_a_later_stage_hardly_pulls_an_earlier_one():
    model = GROWTH | {"outputs": {"seen": {"formula": "y"}, "twin": {"formula": "y*exp(drift)"}}}
    data, rates = DATA.assign(twin=np.exp(LOGS + 0.05 * TIMES)), []
    for stage in (1, 2):
        series = {"seen": ERRORS, "twin": ERRORS | {"stage": stage}}
        priors = PRIORS | {"drift": {"mean": 0, "sd": 1, "stage": stage}}
        rates.append(fit(data, model, series=series, priors=priors)["estimates"]["r"]["value"])
    together, apart = np.abs(np.array(rates) - exact()[0][1])
    assert together > 0.005 and apart < together / 10


def test_a_run_in_gives_the_start_and_sets_parameters():
    run_in = {"length": 20, "initial": {"y": "level"}, "parameters": {"r": "-t/1000"}}
    found = fit(run_in=run_in | {"sets": {"drift": "log(y/level)"}})["fitted_config"]
    assert found["initial"]["y"] == pytest.approx(found["parameters"]["level"] * np.exp(0.2), 1e-5)
    assert found["parameters"]["drift"] == pytest.approx(0.2, rel=1e-5)


def test_a_parameter_follows_a_series_and_later_periods_can_be_left_out():
    data = DATA.assign(rain=0.01 * TIMES**2)
    found = fit(data, from_data={"drift": {"series": "rain", "take": "series"}}, until=2010)
    table = found["fitted_config"]["parameters"]["drift"]
    assert table["years"] == (YEARS[:11] + 0.5).tolist()
    assert table["values"] == pytest.approx(data.rain[:11].tolist())
    assert len(found["rows"]) == 11


def test_held_out_years_do_not_reach_the_fit_that_forecasts_them():
    errors = [
        fit(DATA.assign(seen=DATA.seen * np.where(YEARS > 2012, factor, 1)), holdout=3)
        for factor in (1e3, 1e4)
    ]
    near, far = (1 - found["comparison"][0]["holdout_error"] for found in errors)
    assert near / far == pytest.approx(10, rel=1e-6)
    assert any("as its errors allow" in warning for warning in errors[0]["warnings"])


def test_a_prior_that_the_data_contradict_is_named():
    found = fit(priors=PRIORS | {"level": {"median": 10, "sigma": 0.1}})
    assert any("pull level" in warning for warning in found["warnings"])


SIS = {
    "compartments": {"S": 99000, "I": {"initial": 1000, "strain": "flu"}},
    "parameters": {"beta": 2, "cure": 1, "mu": 0.25, "arrivals": 5},
    "treatments": ["cure"],
    "imports": ["arrivals"],
    "equations": {
        "S": "25000 - beta*S*I/N + cure*I - mu*S",
        "I": "arrivals + beta*S*I/N - (cure + mu)*I",
    },
    "cautions": [
        {"when": "beta > 1.5", "text": "It spreads fast."},
        {"when": "mu > 1", "text": "x"},
    ],
}


def test_r0_and_its_threshold_leave_out_imports():
    truth = solve(model=SIS, t_end=15, output_step=1)
    data = pd.DataFrame({"year": YEARS, "I": truth["I"]})
    priors = {"beta": {"median": 1.8, "sigma": 0.3}, "cure": {"median": 1.2, "sigma": 0.3}}
    model = SIS | {"parameters": SIS["parameters"] | {"beta": 1}}
    found = fit(data, model, priors=priors, series={"I": {"sd": 0.02}}, take={"I": "instant"})
    beta, cure = (found["fitted_config"]["parameters"][name] for name in priors)
    r0, threshold = (found["answers"][name] for name in ("r0", "threshold_cure"))
    assert r0["best_fit"] == pytest.approx(beta / (cure + 0.25), rel=1e-9)
    assert threshold["best_fit"] == pytest.approx(beta - 0.25, rel=1e-3)
    assert r0["low"] < 1.6 < r0["high"] < 1.7 and r0["chance"] == 0
    assert found["warnings"] == ["It spreads fast."]


def test_one_value_of_a_table_is_a_setting():
    table = {"beta": {"times": [0, 5], "values": [2, 3]}}
    experiment = tbsim.load({"model": SIS, "parameters": table, "t_end": 10})
    found = tbsim.r0(experiment, vary=["beta@5"], at=6)["run"]
    assert found["thresholds"]["beta@5"] == pytest.approx(1.25)


def test_an_interrupted_sampler_ends_with_the_same_draws(tmp_path):
    def interrupt(_):
        if list(tmp_path.glob("*chunk*")):
            raise KeyboardInterrupt

    experiment, own = tbsim.load(config(posterior=True)), {"workers": 1, "checkpoint": tmp_path}
    with pytest.raises(KeyboardInterrupt):
        tbsim.fit(experiment, DATA, progress=interrupt, **own)
    resumed = tbsim.fit(experiment, DATA, resume=True, **own)
    assert resumed["estimates"] == tbsim.fit(experiment, DATA, workers=2)["estimates"]


@pytest.mark.parametrize(
    ("section", "words"),
    [
        ({"estimate": {"r": {"low": 0, "high": 1}}}, "either `estimate`"),
        ({"paths": {"level": {"sd": 1, "every": 1}}}, "also set elsewhere"),
        ({"paths": {"drif": {"sd": 1, "every": 1}}}, "drift"),
        ({"priors": {"r@3": PRIORS["r"]}}, "not a table"),
        ({"series": {"sen": {}}}, "seen"),
        ({"likelihood": "poisson"}, "does not go with"),
        ({"run_in": {"length": 5, "parameters": {"r": "rr"}}}, "rr"),
        ({"forecast": {"until": 2030, "scenarios": {"A": {"r": "y"}}}}, "depend on the state"),
    ],
)
def test_a_faulty_section_is_refused(section, words):
    assert words in refusal(config(**section))
