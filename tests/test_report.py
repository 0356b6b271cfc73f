"""R0's formula, and the report."""

import json
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

import tbsim
from tbsim.formulas.parser import parse
from tbsim.formulas.tree import evaluate
from tests.helpers import CONFIGS

ILL = {"initial": 1, "strain": "a"}


def model(equations, parameters, infected="I"):
    compartments = {name: ILL if name in infected else 100 for name in equations}
    return {"compartments": compartments, "parameters": parameters, "equations": equations}


def ages(count):
    groups = range(count)
    force = {i: " + ".join(f"b{i}{j}*I{j}/N" for j in groups) for i in groups}
    equations = {f"S{i}": f"I{i} - S{i}*({force[i]})" for i in groups}
    equations |= {f"I{i}": f"S{i}*({force[i]}) - I{i}" for i in groups}
    rates = {f"b{i}{j}": 1 + i * j * j + 0.3 * j for i in groups for j in groups}
    return model(equations, rates, [f"I{i}" for i in groups])


KNOWN = [
    (CONFIGS / "examples/saturating.yaml", "beta*(k + p*mu)/((k + mu)*(g + d + mu + c))"),
    (CONFIGS / "examples/latent-delay.yaml", "beta*exp(-mu*tau)/(g + d + mu)"),
    (model({"S": "-b*S*I", "I": "b*S*I - (g + u)*I"}, {"b": 0.1, "g": 1, "u": 0}), "b*S_0/(g + u)"),
    (
        model(
            {"S": "r*S*(1 - S/K) - b*S*I - m*S", "I": "b*S*I - I"},
            {"r": 1, "K": 90, "b": 1, "m": 0.1},
        ),
        "b*K*(1 - m/r)",
    ),
    (
        model(
            {
                "S": "L - a*S*W - m*S",
                "I": "a*S*W - m*I",
                "M": "K - b*M*I - n*M",
                "W": "b*M*I - n*W",
            },
            {"L": 1, "a": 0.1, "m": 0.2, "K": 5, "b": 0.3, "n": 2},
            "IW",
        ),
        "sqrt(a*b*L*K)/(m*n)",
    ),
]


@pytest.mark.parametrize(("source", "expected"), KNOWN)
def test_the_formula_is_the_one_derived_by_hand(source, expected):
    found = parse(next(iter(tbsim.r0(source, formula=True).values()))["formula"]["text"])
    known, rng = parse(expected), np.random.default_rng(0)
    values = {name: rng.uniform(0.1, 1, 20) for name in known.names}
    np.testing.assert_allclose(evaluate(found.tree, values.get), evaluate(known.tree, values.get))


def test_f_and_v_give_r0_and_equal_cases_print_once(command):
    said = command("r0", CONFIGS / "fig2.yaml", "--no-plots", "--out", "o").stdout
    assert said.count("Thresholds") == 1 and "Every case: R0 = 18.6515" in said
    found = json.loads(Path("o/r0.json").read_text())["cases"]["alpha-1"]
    new, moves = (np.array(found["next_generation"][key]) for key in "FV")
    assert max(abs(np.linalg.eigvals(new @ np.linalg.inv(moves)))) == pytest.approx(found["r0"])
    assert [part["value"] for part in found["formula"]["parts"]] == pytest.approx(
        [*found["strains"].values()]
    )
    assert r"R_0 = \frac{\beta}{\gamma + \mu} = 2.9412" in command("r0", "sir", "--latex").stdout


@pytest.mark.parametrize(("count", "reason"), [(3, "degree 3"), (9, "too long"), (11, "too large")])
def test_a_formula_is_given_up_with_its_reason(count, reason):
    config = ages(min(count, 9))
    config["compartments"] |= {f"X{n}": ILL for n in range(count - 9)}
    config["equations"] |= {f"X{n}": f"-X{n}" for n in range(count - 9)}
    found = tbsim.r0(config, formula=True)["run"]
    assert found["formula"] is None and reason in found["notes"][-1]


STUDY = """
title: "<script>$x_1$ & 100%"
model: sir
derivative: {alpha: [1, 0.8]}
t_end: 10
ensemble: {vary: {beta: {low: 2, high: 4}}, samples: 16, outputs: [peak_I]}
control: {controls: {gamma: {low: 1, high: 3}}, cost: I + 50*(gamma - 1)^2}
"""


def test_a_report_has_every_part_and_needs_nothing_else(command, write):
    found = json.loads(command("report", write(STUDY), "--out", "o", "--json").stdout)
    page, latex = (Path(f"o/report.{end}").read_text(encoding="utf-8") for end in ("html", "tex"))
    assert found["left_out"] == {} and "does not apply" not in page
    assert "<script" not in page and not re.search(r'(src|href)="(?!data:|#)', page)
    assert page.count("<img") == len(list(Path("o").glob("*.png"))) > 10
    assert page.count("<table>") == latex.count(r"\begin{tabular}") > 15
    assert "<mfrac>" in page and "R0 = 2.94118" in page
    assert f"{found['run']['cases']['alpha-0.8']['peak_I']:.5g}" in latex
    assert 0 < found["run"]["cases"]["alpha-0.8"]["check"]["error"] < 1e-7
    if shutil.which("pdflatex"):
        write(
            rf"\documentclass{{article}}\usepackage{{amsmath}}\begin{{document}}{latex}\end{{document}}",
            "p.tex",
        )
        subprocess.run(["pdflatex", "-halt-on-error", "p.tex"], check=True, capture_output=True)


def test_a_part_that_does_not_apply_says_why(command, write):
    page = tbsim.report(model({"S": "1 - S*I", "I": "S*I - I"}, {}, infected=""))
    assert page.count("This part does not apply") == 4
    assert "t_end" in page
    assert all(f"<code>{key}</code>" in page for key in ("strain", "ensemble", "control"))
    mixed = (
        "cases: [{name: fine, model: sir}, {name: bad, model: sir, parameters: {mu: 0, gamma: 0}}]"
    )
    page = tbsim.report(write(mixed))
    assert "bad: This part does not apply: R0 is infinite" in page and "R0 = 2.94118" in page
    broken = {"model": model({"S": "-1/S"}, {}), "t_end": 1e4}
    assert "Warning" in command("report", write(json.dumps(broken)), "--no-plots", status=1).stderr
