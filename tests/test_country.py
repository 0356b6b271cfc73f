"""The country model, on data that it made itself and on WHO's."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

import tbsim
from tests.helpers import CONFIGS, PUBLISHERS, solve, table

COUNTRY = CONFIGS / "examples/country.yaml"
QUICK = ["--set", "fit.holdout=0", "--set", "fit.starts=1", "--workers", 1]


def test_r0_is_the_sum_over_a_cases_possible_courses():
    fast, stabilise, late, relapse, settle, leave = 0.1, 0.872, 0.001, 0.03, 0.5, 1 / 70
    from_remote = late / (late + leave)
    from_recent = (fast + stabilise * from_remote) / (fast + stabilise + leave)
    again = (relapse + settle * from_remote) / (relapse + settle + leave)
    expected = {
        strain: transmission * from_recent / (1 / 3 + leave + care - again * (1 / 6 + cured * care))
        for strain, transmission, care, cured in (("s", 5, 1, 0.96 * 0.995), ("r", 3.5, 0.55, 0.96))
    }
    found = tbsim.r0(tbsim.load({"model": "tb-country", "parameters": {"import_level": 1}}))["run"]
    assert found["strains"] == pytest.approx(expected, rel=1e-9)


def test_the_population_grows_at_its_given_rate():
    run = solve(model="tb-country", t_end=30, parameters={"growth": -0.01})
    np.testing.assert_allclose(run["N"], 1e7 * np.exp(-0.01 * run.t), rtol=1e-6)


def test_a_fitted_country_goes_into_every_other_command(command, write):
    lines = [
        f"{year},{5e6 * 1.01**n:.0f},{(x := 200 * 0.97**n):.0f},{0.8 * x:.0f},{1.25 * x:.0f}"
        for n, year in enumerate(range(2000, 2025))
    ]
    header = "year,population,incidence_per_100k,incidence_per_100k_low,incidence_per_100k_high"
    data = write("\n".join([header, *lines]), "mine.csv")
    said = command("fit", COUNTRY, "--data", data, "--out", "o", *QUICK).stderr
    assert all(f"WHO's {name} file" in said for name in ("notifications", "outcomes", "MDR/RR"))
    rows = table("o/fit.csv")
    assert {row["observable"] for row in rows} == {"incidence_per_100k"}
    assert all(abs(float(r["fitted"]) / float(r["observed"]) - 1) < 0.05 for r in rows)
    answers = json.loads(Path("o/fit.json").read_text())["answers"]

    def result(name, *more):
        return json.loads(command(name, "o/fitted.yaml", "--json", "--no-plots", *more).stdout)

    found = result("r0", "--at", 2024)
    assert found["r0"] == pytest.approx(answers["r0"]["best_fit"], rel=1e-6)
    threshold = answers["threshold_detection"]["best_fit"]
    assert found["thresholds"]["detection"] == pytest.approx(threshold, rel=1e-3)
    run = tbsim.simulate(tbsim.load("o/fitted.yaml"))["run"]
    yearly = 1e5 * np.diff(run["cumulative_incidence"][::2]) / run["N"][1::2]
    np.testing.assert_allclose(yearly[:25], [float(row["fitted"]) for row in rows], rtol=1e-3)
    assert yearly[-1] == pytest.approx(answers["incidence_per_100k"]["best_fit"], rel=1e-3)
    assert result("ensemble", "--workers", 1)["counts"]["ok"] == 50
    control = "control={controls: {detection: {low: 0.5, high: 3}}, cost: Is + 500*detection^2}"
    found = result("control", "--set", control)
    assert found["cost"] < found["cost_without"]
    page = Path("o/fit.html").read_text(encoding="utf-8")
    assert page.count("<img") == 2 and not re.search(r'(src|href)="(?!data:|#)', page)
    assert all(words in page for words in ("End TB", "Detection doubled", "deaths"))


@pytest.mark.parametrize(("country", "warned"), [("GBR", "born abroad"), ("ZAF", "have HIV")])
def test_whos_countries(country, warned):
    stems = ("TB_burden_countries", "TB_notifications", "TB_outcomes", "MDR_RR")
    if len(files := [path for stem in stems for path in PUBLISHERS.glob(f"{stem}*.csv")]) < 4:
        pytest.skip("It needs WHO's files.")
    experiment = tbsim.load(COUNTRY, {"fit.holdout": 0, "fit.starts": 1})
    found = tbsim.fit(experiment, files, country=country, workers=1)
    assert found["agreement"]["incidence_per_100k"]["inside"] >= 20
    assert (found["answers"]["r0"]["value"] < 1) == (country == "GBR")
    assert any(warned in warning for warning in found["warnings"])
