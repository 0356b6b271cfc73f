"""What `run` and `sweep` say about the error and the meaning of their numbers."""

import json
import re

import numpy as np
import pytest
import yaml

import tbsim
from tests.helpers import CONFIGS, ROOT, table

TUTORIAL = re.search(
    r"# mine.yaml\n(.*?)```", (ROOT / "docs/tutorial.md").read_text("utf-8"), re.S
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
