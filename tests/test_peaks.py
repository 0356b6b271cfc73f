"""Peaks between the rows, and sensitivity over time."""

import json

import numpy as np
import pytest
from scipy import optimize, stats
from scipy.integrate import quad

import tbsim
from tests.helpers import table

SIR = {"model": "sir", "parameters": {"mu": 0, "beta": 3, "gamma": 1}, "t_end": 40}


def sir_peak(beta, gamma=1.0, s0=990.0, n=1000.0):
    rho = gamma * n / beta

    def infected(s):
        return n - s + rho * np.log(s / s0)

    return infected(rho), quad(lambda s: n / (beta * s * infected(s)), rho, s0, epsrel=1e-12)[0]


@pytest.fixture
def summary(command, write):
    def run(config, status=0):
        path = write(json.dumps(config))
        said = command("run", path, "--json", "--no-plots", status=status)
        return json.loads(said.stdout)["cases"]["run"]

    return run


def of_formula(formula, **more):
    model = {
        "compartments": {"y": 1},
        "equations": {"y": "-y"},
        "outputs": {"f": {"formula": formula}},
    }
    return {"model": model} | more


@pytest.mark.parametrize("more", [{}, {"output_step": 40}, {"t_end": 1e5}])
def test_an_outbreaks_peak_is_the_exact_one(summary, more):
    found, (height, time) = summary(SIR | more), sir_peak(3)
    assert found["peak_I"] == pytest.approx(height, rel=1e-8)
    assert found["peak_time_I"] == pytest.approx(time, rel=1e-6)
    assert (found["peak_S"], found["peak_time_S"], found["peak_time_N"]) == (990, 0, 0)
    assert found["peak_time_R"] == (SIR | more)["t_end"]


@pytest.mark.parametrize(("h", "output_step"), [(0.05, None), (0.05, 7), (1e-3, 10), (1e-3, 0.05)])
def test_a_fixed_steps_peak_is_that_of_all_its_steps(summary, h, output_step):
    config = SIR | {"h": h, "derivative": {"alpha": 0.8}}
    found, every = (
        summary(config | {"output_step": output_step}),
        tbsim.simulate(tbsim.load(config))["run"],
    )
    for name in ("I", "R", "incidence"):
        assert found[f"peak_{name}"] == pytest.approx(every[name].max(), rel=1e-9)
        assert found[f"peak_time_{name}"] == every.t[every[name].argmax()]


def test_the_highest_of_many_nearly_equal_waves_is_found(summary):
    def wave(t):
        return np.sin(9 * t) * (1 - 1e-5 * (t - 30) ** 2)

    best = optimize.minimize_scalar(lambda t: -wave(t), (30.1, 30.2, 30.3), tol=1e-12)
    found = summary(of_formula("sin(9*t)*(1 - 1e-5*(t - 30)^2)", t_end=50))
    assert [found["peak_f"], found["peak_time_f"]] == pytest.approx([-best.fun, best.x], rel=1e-7)


@pytest.mark.parametrize(
    ("formula", "peak", "time"),
    [
        ("t*(t < 3.21)", 3.21, 3.21),
        ("5 - abs(t - pi)", 5, np.pi),
        ("y + 9*(t > 7.0001)*(t < 7.0002)", 9 + np.exp(-7.0001), 7.0001),
        ("2*exp(-1e8*(t - 6.54321)^2) + y", 2 + np.exp(-6.54321), 6.54321),
    ],
)
def test_jumps_kinks_and_pulses(summary, formula, peak, time):
    found = summary(of_formula(formula, t_end=10))
    assert [found["peak_f"], found["peak_time_f"]] == pytest.approx([peak, time], rel=1e-7)


def test_a_run_that_stops_has_no_peak(summary):
    model = {"compartments": {"y": 1}, "equations": {"y": "9*y"}}
    assert summary({"model": model, "t_end": 10})["peak_y"] is None


def test_an_ensembles_peaks_are_the_exact_ones():
    section = {"vary": {"beta": {"low": 0.5, "high": 9}}, "samples": 50}
    config = SIR | {"ensemble": section | {"outputs": ["peak_I", "peak_time_I"]}}
    found = tbsim.ensemble(tbsim.load(config))["run"]
    outputs, betas = found["samples"]["outputs"], found["samples"]["inputs"]["beta"]
    heights, times = np.transpose([sir_peak(b) if b > 1 / 0.99 else (10, 0) for b in betas])
    np.testing.assert_allclose(outputs["peak_I"], heights, rtol=1e-7)
    np.testing.assert_allclose(outputs["peak_time_I"], times, rtol=1e-5)
    assert found["prcc"]["peak_I"]["beta"]["prcc"] > 0.99 and list(found["bands"]) == ["I"]


def test_sensitivity_over_time_is_that_of_the_exact_solution(command, write):
    model = {
        "compartments": {"y": "a"},
        "parameters": {"a": 1, "b": 1},
        "equations": {"y": "b - y"},
    }
    model["outputs"] = {"same": {"formula": "(y - a*exp(-t))/b + exp(-t)"}}
    section = {"vary": {n: {"low": 1, "high": 2} for n in "ab"}, "outputs": ["y", "same"]}
    config = {"model": model, "t_end": 5, "ensemble": section | {"samples": 200}}
    command("ensemble", write(json.dumps(config)), "--out", "o", "--no-plots")
    a, b = np.array([[float(row[n]) for row in table("o/samples.csv")] for n in "ab"])
    rows = table("o/prcc-over-time.csv")
    assert {float(row["prcc"]) for row in rows if row["output"] == "same"} == {0}
    rows = [row for row in rows if (row["output"], row["setting"]) == ("y", "a")][1:]
    for row in rows:
        ranks = stats.rankdata([a, b + (a - b) * np.exp(-float(row["t"])), b], axis=1)
        inverse = np.linalg.inv(np.corrcoef(ranks))
        expected = -inverse[0, 1] / np.sqrt(inverse[0, 0] * inverse[1, 1])
        assert float(row["prcc"]) == pytest.approx(expected, abs=1e-4)
    assert len(rows) == 50


@pytest.mark.parametrize(
    ("beta", "waning", "more"),
    [
        (150, 2, {"h": 0.002, "output_step": 1}),
        ("60 + 90*(t > 300.2)", 2, {"h": 0.002, "output_step": 1}),
        ("60 + 90*(t > 300.2)", 2, {"h": 0.002, "output_step": 10}),
        ("60 + 90*(t > 300.2)", 10, {"scheme": "adaptive"}),
        ("105 + 45*tanh(50*(t - 300.2))", 10, {"scheme": "adaptive"}),
    ],
)
def test_an_outbreak_of_weeks_is_found_in_a_run_of_centuries(summary, beta, waning, more):
    equations = {"S": "w*R - b*S*I/N", "I": "b*S*I/N - 52*I", "R": "52*I - w*R"}
    model = {
        "compartments": {"S": 999, "I": 1, "R": 0},
        "parameters": {"b": beta, "w": waning},
        "equations": equations,
    }
    config = {"model": model, "t_end": 600} | more
    found = summary(config)
    dense = tbsim.simulate(tbsim.load(config | {"output_step": 0.002}))["run"]
    assert found["peak_I"] >= dense["I"].max() * (1 - 1e-9)
    assert found["peak_I"] == pytest.approx(dense["I"].max(), rel=1e-9 if "h" in more else 2e-3)
    assert found["peak_time_I"] == pytest.approx(dense.t[dense["I"].argmax()], abs=0.002)
