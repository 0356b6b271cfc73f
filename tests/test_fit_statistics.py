"""Periods, likelihoods, priors and posteriors, against exact answers and independent data."""

import json
from pathlib import Path

import numpy as np
import pytest
import yaml
from scipy import optimize, stats
from scipy.integrate import solve_ivp

import tbsim
from tbsim.studies.fit import calibration
from tests.helpers import table
from tests.outbreaks import outbreak

QUICK = {"starts": 2, "holdout": 0, "draws": 0, "compare_orders": False}
LEVEL = {
    "compartments": {"P": 1},
    "parameters": {"level": 5},
    "flows": {"onset": {"to": "P", "rate": "level"}},
    "outputs": {"cases": {"flows": ["onset"]}},
}
DECAY = {
    "compartments": {"A": 1000},
    "parameters": {"k": 0.2, "k2": 0.1, "t0": 5},
    "flows": {"leave": {"from": "A", "rate": "k + k2*(t >= t0)"}},
}
COUNTS = np.random.default_rng(0).poisson(10, 40)


def csv(write, header, *columns):
    rows = (",".join(map(str, row)) for row in zip(*columns, strict=True))
    return write("\n".join([header, *rows]), "data.csv")


def fit(config, path, **settings):
    return tbsim.fit(tbsim.load(config | {"fit": QUICK | settings}), path, workers=1)


def level(write, values, header="year,cases", prior=None, more=(), **settings):
    path = csv(write, header, 2000 + np.arange(len(values)), values, *more)
    estimate = {"level": {"low": 0.1, "high": 100} | ({"prior": prior} if prior else {})}
    return fit({"model": LEVEL}, path, estimate=estimate, **settings)


def ends(found, name="level"):
    return [found["estimates"][name][key] for key in ("low", "value", "high")]


def infections(times):
    def slope(_, y):
        new = 1.2 * y[0] * y[1] / 1e5
        return [0.02 * (1e5 - y[0]) - new, new - 0.52 * y[1], new]

    return solve_ivp(slope, (0, 16), [99900, 100, 0], t_eval=times, rtol=1e-11, atol=1e-9).y[2]


YEARS, MONTHS = np.arange(16), np.arange(181)
PERIODS = {
    "years": ("year,incidence", 2000 + YEARS[:-1], np.diff(infections(YEARS))),
    "rates": ("year,incidence_per_100k", 2000 + YEARS[:-1], np.diff(infections(YEARS))),
    "running": ("year,cumulative_incidence", 2000 + YEARS[:-1], infections(YEARS)[1:]),
    "months": (
        "date,cases",
        [f"{2000 + n // 12}-{n % 12 + 1:02}-01" for n in MONTHS[:-1]],
        np.diff(infections(MONTHS / 12)),
    ),
    "decimal": ("year,cases", (2000 + MONTHS[:-1] / 12).round(4), np.diff(infections(MONTHS / 12))),
}


@pytest.mark.parametrize(("header", "times", "values"), PERIODS.values(), ids=PERIODS)
def test_a_count_is_compared_with_its_periods_total(write, header, times, values):
    config = {"model": "sir", "initial": {"S": 99900, "I": 100}}
    estimate = {"beta": {"low": 0.2, "high": 5}, "gamma": {"low": 0.05, "high": 3}}
    found = fit(config, csv(write, header, times, values.round()), estimate=estimate)
    assert (ends(found, "beta")[1], ends(found, "gamma")[1]) == pytest.approx((1.2, 0.5), rel=2e-3)


def test_a_formula_is_compared_with_its_mean_or_on_request_its_total(write):
    model = LEVEL | {"outputs": {"cases": {"formula": "level*t"}}}
    path = csv(write, "quarter,cases", range(1, 9), 20 * (2 * np.arange(8) + 1) // 2)
    estimate = {"level": {"low": 1, "high": 1000}}
    mean, total = (
        fit({"model": model}, path, estimate=estimate, take=t) for t in ({}, {"cases": "total"})
    )
    assert (ends(mean)[1], ends(total)[1]) == pytest.approx((80, 320), rel=1e-5)
    assert any("take: {cases: total}" in warning for warning in mean["warnings"])


def test_poisson_counts_give_their_mean_and_the_likelihood_ratio_interval(write):
    mean = COUNTS.mean()

    def rise(x):
        return (
            2 * (stats.poisson.logpmf(COUNTS, mean) - stats.poisson.logpmf(COUNTS, x)).sum()
            - 3.8415
        )

    exact = [optimize.brentq(rise, 1, mean), mean, optimize.brentq(rise, mean, 30)]
    assert ends(level(write, COUNTS, likelihood="poisson")) == pytest.approx(exact, abs=0.01)
    chosen = level(write, COUNTS)
    assert ends(chosen)[1] == pytest.approx(mean)
    assert np.ptp(exact) < np.ptp(ends(chosen)) < 1.15 * np.ptp(exact)
    assert "negative binomial" in chosen["read"][0]


def test_normal_and_log_normal_errors_give_students_interval(write):
    values = np.array([9.1, 10.5, 12.2, 11.3, 7.5, 10.2])
    for name, scale, back in (("normal", np.array, np.array), ("log-normal", np.log, np.exp)):
        low, high = stats.t.interval(0.95, 5, scale(values).mean(), stats.sem(scale(values)))
        exact = back([low, (low + high) / 2, high])
        assert ends(level(write, values, likelihood=name)) == pytest.approx(exact, abs=0.03)


def test_residuals_that_belie_the_likelihood_are_warned_of(write):
    rng = np.random.default_rng(1)
    wide = level(write, rng.negative_binomial(2, 2 / 32, 60), likelihood="poisson")
    slow = level(write, 30 + 5 * np.sin(np.arange(60) / 5) + rng.normal(size=60))
    assert any("as much as Poisson" in warning for warning in wide["warnings"])
    assert any("correlated: true" in warning for warning in slow["warnings"])


@pytest.mark.parametrize("kind", [(300, "overdispersed"), (100_000, "correlated")], ids=str)
def test_profile_intervals_hold_the_truth_and_are_narrow(write, kind):
    hits, betas = [], []
    for seed in range(30):
        text, config, truth = outbreak(seed, *kind)
        found = tbsim.fit(tbsim.load(config), write(text, "data.csv"), workers=1)
        hits += [ends(found, n)[0] <= value <= ends(found, n)[2] for n, value in truth.items()]
        betas.append(ends(found, "beta"))
    assert 0.87 <= np.mean(hits) < 1
    low, estimates, high = np.transpose(betas)
    assert np.median(high - low) < 1.6 * 2 * 1.96 * estimates.std()


def test_a_switch_date_is_found_from_a_fixed_step_config(write):
    t = np.arange(21)
    exact = 1000 * np.exp(-0.02 * t - 0.13 * np.maximum(t - 12.3, 0))
    path = csv(write, "t,A,A_low,A_high", t, exact, 0.98 * exact, 1.02 * exact)
    estimate = {
        "k": {"low": 0, "high": 1},
        "k2": {"low": 0, "high": 1},
        "t0": {"low": 1, "high": 19},
    }
    found = fit({"model": DECAY, "h": 0.01}, path, estimate=estimate, starts=4)
    assert ends(found, "t0") == pytest.approx([12.16, 12.3, 12.43], abs=0.01)
    assert any("uses the scheme adaptive" in note for note in found["notes"])


@pytest.mark.parametrize(("high", "warned"), [(1e7, False), (1e12, False), (900, True)])
def test_only_a_bound_that_binds_is_warned_of(write, high, warned):
    exact = 1000 * np.exp(-0.1 * np.arange(21))
    path = csv(write, "t,A,A_low,A_high", range(21), exact, 0.9 * exact, 1.1 * exact)
    config = {"model": DECAY, "parameters": {"k2": 0}, "initial": {"A": 500}}
    found = fit(
        config, path, estimate={"k": {"low": 0, "high": 1}, "initial.A": {"low": 0, "high": high}}
    )
    assert any("rests on its bound" in warning for warning in found["warnings"]) == warned
    assert warned or ends(found, "initial.A") == pytest.approx([958, 1000, 1042], abs=1)


def test_a_search_that_runs_out_says_so(write, monkeypatch):
    monkeypatch.setattr(calibration, "_MOST_EVALUATIONS", 1)
    found = level(write, COUNTS)
    assert not found["converged"]
    assert any("did not converge" in warning for warning in found["warnings"])


def test_the_posterior_of_poisson_counts_is_the_exact_gamma(write):
    """The prior 1/level is conjugate."""
    few = COUNTS[:4] // 3
    found = level(
        write, few, prior={"distribution": "log-uniform"}, likelihood="poisson", posterior=True
    )
    exact, draws = stats.gamma(few.sum(), scale=1 / 4), found["posterior"]["draws"]["level"]
    assert ends(found) == pytest.approx(exact.ppf([0.025, 0.5, 0.975]), rel=0.04)
    assert stats.kstest(draws, exact.cdf).statistic < 0.04
    band, new = found["posterior"]["bands"]["cases"], stats.nbinom(few.sum(), 4 / 5)
    assert band["predicted_high"] == pytest.approx([new.ppf(0.975)] * 4, abs=1)
    assert found["estimates"]["level"]["r_hat"] < 1.05 < 400 < found["estimates"]["level"]["ess"]


@pytest.mark.parametrize("posterior", [False, True])
def test_a_normal_prior_and_normal_data_give_the_exact_normal(write, posterior):
    values, prior = np.array([9.0, 10.5, 10, 11]), {"distribution": "normal", "mean": 8, "sd": 0.5}
    bounds = values - 1.96, values + 1.96
    found = level(write, values, "year,cases,low,high", prior, bounds, posterior=posterior)
    exact = stats.norm((values.sum() + 8 * 4) / 8, 8**-0.5)
    assert ends(found) == pytest.approx(exact.ppf([0.025, 0.5, 0.975]), abs=0.04)


def test_a_posterior_with_an_unknown_scale_is_students(write):
    values = np.array([9.1, 10.5, 12.2, 11.3, 7.5, 10.2, 8.8, 10.9])
    exact = stats.t(7, values.mean(), stats.sem(values)).ppf([0.025, 0.5, 0.975])
    assert ends(level(write, values, likelihood="normal", posterior=True)) == pytest.approx(
        exact, abs=0.1
    )


def test_a_posterior_is_seeded_resumes_and_goes_into_an_ensemble(command, write):
    text, config, _ = outbreak(0, 100_000, "overdispersed")
    del config["fit"]["draws"]
    arguments = "fit", write(yaml.safe_dump(config)), "--data", write(text, "data.csv"), "--json"
    whole = json.loads(command(*arguments, "--posterior", "--out", "a", "--workers", 1).stdout)
    short = command(*arguments, "--posterior", "--out", "b", "--set", "fit.steps=400", "--no-plots")
    assert "has not converged" in short.stderr
    resumed = command(*arguments, "--resume", "--out", "b", "--no-plots")
    assert "Resuming" in resumed.stderr
    assert json.loads(resumed.stdout)["estimates"] == whole["estimates"]
    assert list(table("a/draws.csv")[0]) == ["beta", "gamma", "incidence.scale"]
    assert {"traces.png", "pairs.png", "posterior.png"} <= {p.name for p in Path("a").iterdir()}
    study = json.loads(command("ensemble", "a/fitted.yaml", "--json", "--no-plots").stdout)
    assert study["runs"] == 1000
    assert study["summary"]["R0"]["low"] < 1.75 < study["summary"]["R0"]["high"]


def test_a_compartment_that_only_collects_is_fitted_by_its_increments(write):
    path = csv(write, "t,P", np.arange(1, 41), COUNTS.cumsum())
    config, estimate = {"model": LEVEL, "initial": {"P": 0}}, {"level": {"low": 1, "high": 100}}
    running = fit(config, path, estimate=estimate, likelihood="poisson")
    assert ends(running) == pytest.approx(
        ends(level(write, COUNTS, likelihood="poisson")), abs=0.01
    )
