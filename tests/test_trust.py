"""What `run` and `sweep` say about the error and the meaning of their numbers."""

import json
import re

import numpy as np
import pytest
import yaml

import tbsim
from tests.helpers import CONFIGS, ROOT, table

TUTORIAL = re.search(
    r"# mine.yaml\n(.*?)```", (ROOT / "docs/guides/first-run.md").read_text("utf-8"), re.S
)[1]
CAMPAIGN = """\
model: {compartments: {V: 1}, flows: {jab: {to: V, rate: "10*(mod(t + 0.1, 1) < 0.1)"}}}
h: 0.1
t_end: 40
"""


def summary(command, path, *options):
    return json.loads(command("run", path, "--json", "--no-plots", *options).stdout)


@pytest.mark.parametrize(
    ("h", "warned"), [(0.1, True), (0.02, True), (0.005, False), (0.001, False)]
)
def test_the_estimate_is_near_the_measured_error(command, write, h, warned):
    found = summary(command, write(TUTORIAL), "--set", "scheme=nsfd", "--set", f"h={h}", "--check")
    case = found["cases"]["baseline"]
    assert case["error_estimate"]["error"] == pytest.approx(case["check"]["error"], rel=0.25)
    assert any("% of the peak of" in text for text in found["warnings"]) == warned


@pytest.mark.parametrize(
    "text",
    [CAMPAIGN, "model: {compartments: {A: 1}, flows: {a: {to: A, rate: 15}, "
     "b: {from: A, rate: 14.9}}}\n"
     "scheme: sfd\nh: 0.1\nt_end: 40"],
)  # fmt: skip
def test_a_run_is_not_blamed_for_the_faults_of_twice_its_step(command, write, text):
    found = summary(command, write(text))
    assert (found["warnings"], found["cases"]["run"]["error_estimate"]["second_h"]) == ([], 0.05)


def test_without_a_scheme_or_a_step_the_run_is_adaptive():
    schemes = [
        tbsim.load({"t_end": 1} | more).resolved()["scheme"]
        for more in (
            {},
            {"h": 1},
            {"derivative": {"alpha": 0.5, "definition": "grunwald-letnikov"}},
        )
    ]
    assert schemes == ["adaptive", "nsfd", "nsfd"]


def test_the_tutorials_cases_agree_until_year_five():
    baseline, treated = tbsim.simulate(tbsim.load(yaml.safe_load(TUTORIAL))).values()
    np.testing.assert_allclose(treated.y[treated.t <= 5], baseline.y[baseline.t <= 5], rtol=1e-7)
    assert treated["Ix"][-1] < baseline["Ix"][-1] / 10


def test_totals_under_different_derivatives_are_not_compared(command):
    result = command("run", CONFIGS / "fig2.yaml", "--no-plots")
    assert "averted" not in result.stdout
    assert "not a count of people" in result.stderr
    rows = [row for row in table("outputs/fig2/comparison.csv") if row["case"] != "alpha-1"]
    assert all(row["total"] and not row["averted"] for row in rows)


def test_one_derivative_written_in_two_ways_is_compared():
    cases = [{"derivative": {"alpha": 0.5}}, {"derivative": {"q": "delta(alpha - 1/2)"}}]
    rows = tbsim.compare(tbsim.simulate(tbsim.load({"h": 0.1, "t_end": 1, "cases": cases})))
    assert [row["averted"] for row in rows] == [0] * 6


def test_sweep_explains_its_verdict_and_marks_a_negative_run(command, write):
    path = write("parameters: {t2: 17}\nderivative: {alpha: 0.5}\nh: 1\nt_end: 100")
    result = command("sweep", path, "--h", "1", "--schemes", "nsfd,nsfd-published", "--no-plots")
    assert "ends near the model" in result.stderr
    assert result.stdout.count("went negative") == 1
    assert [row["negative"] for row in table("outputs/mine/sweep.csv")] == ["False", "True"]


def study(ensemble, **more):
    config = {"model": "sir", "t_end": 20, "ensemble": ensemble} | more
    return tbsim.ensemble(tbsim.load(config))["run"]


@pytest.mark.parametrize("samples", [8, 13, 800])
@pytest.mark.parametrize("copies", [1, 3])
def test_repeated_draws_count_once(samples, copies):
    draws = {"beta": [1, 2, 3, 4, 5, 6, 7, 8] * copies, "gamma": [1, 2, 1, 3, 2, 5, 4, 3] * copies}
    found = study({"draws": draws, "samples": samples * copies}, h=0.1, t_end=1)
    low, high, p = (found["prcc"]["R0"]["beta"][key] for key in ("low", "high", "p_value"))
    assert (round(low, 2), round(high, 2), round(p, 3)) == (0.24, 0.98, 0.018)


@pytest.mark.parametrize("solver", [{"h": 0.001}, {"h": 0.0001}, {"rtol": 1e-3}, {"rtol": 1e-13}])
def test_the_solvers_noise_gets_no_indices(solver):
    outputs = {"gap": {"formula": "N - 1000"}, "slight": {"formula": "1000 + 1e-3*beta"}}
    vary = {"beta": {"low": 2, "high": 4}, "mu": {"low": 0.01, "high": 0.03}}
    settings = {"vary": vary, "samples": 32, "sobol_indices": True, "outputs": ["N", *outputs]}
    found = study(settings, model={"extends": "sir", "outputs": outputs}, **solver)
    for name in ("N", "gap"):
        assert np.isnan(found["sobol"][name]["mu"]["total"])
        assert found["prcc"][name]["mu"]["prcc"] == 0
        assert any(note.startswith(f"{name} varies by no more") for note in found["notes"])
    assert found["sobol"]["slight"]["beta"]["total"] == pytest.approx(1, abs=0.35)


def test_an_error_that_follows_a_setting_is_no_effect_of_it():
    """x = exp(-t) whatever w is, but w sets the steps, and so the error of x."""
    equations = {"x": "-x", "u": "w*v", "v": "-w*u"}
    starts = {"x": 1, "u": {"initial": 1e-9, "people": False}, "v": {"people": False}}
    model = {"compartments": starts, "parameters": {"w": 1}, "equations": equations}
    settings = {"vary": {"w": {"low": 1, "high": 9}}, "samples": 64, "outputs": ["x"]}
    assert study(settings, model=model, t_end=3, rtol=1e-3)["prcc"]["x"]["w"]["prcc"] == 0


@pytest.mark.parametrize(("h", "warned"), [(0.2, True), (0.002, False)])
def test_an_ensemble_estimates_its_fixed_steps_error(h, warned):
    settings = {"vary": {"beta": {"low": 2.9, "high": 3}}, "samples": 16, "outputs": ["I"]}
    fixed, exact = study(settings, h=h, output_step=0.2), study(settings, output_step=0.2)
    curves = [found["bands"]["I"]["median"] for found in (fixed, exact)]
    error = np.abs(curves[0] - curves[1]).max() / curves[1].max()
    assert fixed["error_estimate"]["error"] == pytest.approx(error, rel=0.3)
    assert bool(fixed["warnings"]) == warned
    assert exact["error_estimate"] is None


def test_an_ensemble_says_that_its_fractional_totals_are_no_counts():
    settings = {"vary": {"derivative.alpha": {"low": 0.6, "high": 0.9}}, "samples": 8}
    notes = study(settings, model="tb", derivative={"alpha": 1})["notes"]
    assert any("not a count of people" in note for note in notes)
