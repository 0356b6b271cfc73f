import json
import re
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

import tbsim
from tests.helpers import CONFIGS, DERIVATIVES, distance_to_rows, reference, scalar, table


def sweep(config, h, schemes):
    return tbsim.sweep(tbsim.load(config | {"sweep": {"h": h, "schemes": schemes}}))


@pytest.fixture(scope="module")
def claims():
    return tbsim.reproduce()


def test_fig2_is_the_reference():
    cases = [p.values[0] for p in reference("recursions") if p.id.startswith("fig2")]
    for solution, case in zip(
        tbsim.simulate(tbsim.load(CONFIGS / "fig2.yaml")).values(), cases, strict=True
    ):
        assert distance_to_rows(solution, case["rows"]) < 1e-10


def test_38_of_the_40_verdicts_agree(claims):
    verdicts = [c for c in claims if re.match("Table [45]", c["claim"])]
    assert Counter(c["verdict"] for c in verdicts) == {"agrees": 38, "differs": 2}
    assert {c["claim"] for c in verdicts if c["verdict"] == "differs"} == {"Table 4: sfd at h = 1"}


def test_table_2_agrees_to_every_digit(claims):
    rows = [c for c in claims if c["claim"].startswith("Table 2")]
    assert sum(len(c["printed"].split(", ")) for c in rows) == 32
    assert all(c["printed"] == c["recomputed"] for c in rows)


@pytest.mark.parametrize(
    ("paper", "start", "recomputed", "verdict"),
    [
        ("variable", "Eigenvalues at", "-2.0882, -1.2268", "agrees"),
        ("variable", "Least t2x", "10.4227", "agrees"),
        ("variable", "Least t1s", "6.7532", "differs"),
        ("variable", "NSFD keeps", "-640", "differs"),
        ("variable", "NSFD approximates", "474.1", "differs"),
        ("constant", "Endemic eigenvalues", "-9.1156", "nearly agrees"),
        ("delay", "Endemic S, Lx, Ix, R, with tb-lost", "338.2, 2233.8, 4820.6, 62.0", "agrees"),
        ("delay", "Endemic S, Lx, Ix, R, with tb-delay", "5054.2", "differs"),
        ("delay", "Lemma 2, at β", "every delay", "agrees"),
        ("delay", "Lemma 2, at t2s", "0.0766", "differs"),
        ("delay", "A longer delay", "mean R", "agrees"),
    ],
)
def test_numbers_and_claims(claims, paper, start, recomputed, verdict):
    (claim,) = (c for c in claims if c["paper"].startswith(paper) and c["claim"].startswith(start))
    assert recomputed in claim["recomputed"]
    assert claim["verdict"] == verdict


def test_the_page_shows_each_figure_and_claim(command):
    command("reproduce", "--paper", "Distributed-Order", "--out", "page")
    page = Path("page/index.html").read_text(encoding="utf-8")
    images = re.findall('<img src="([^"]+)"', page)
    assert len(images) == 6
    assert all(Path("page", image).stat().st_size > 10_000 for image in images)
    assert page.count("352.7115") == 2


@pytest.mark.parametrize("derivative", DERIVATIVES)
def test_only_the_published_scheme_keeps_its_error(derivative):
    config = {"derivative": derivative | {"definition": "caputo"}, "t_end": 5}
    rows = sweep(config, [0.001, 0.002], ["sfd", "nsfd", "nsfd-published"])
    assert [row["order"] for row in rows[::2]] == pytest.approx([1, 1, 0], abs=0.06)
    assert rows[4]["error"] > 30 * rows[2]["error"]


def test_the_error_is_the_true_one_and_the_verdict_needs_200_steps():
    decay = {"model": scalar({"from": "y", "rate": 1}), "t_end": 2}
    small, slowly_unstable = sweep(decay, [0.01, 2.02], ["sfd"])
    n = np.arange(1, 201)
    assert small["error"] == pytest.approx(np.abs(0.99**n - np.exp(-0.01 * n)).mean(), rel=1e-6)
    assert (small["verdict"], slowly_unstable["verdict"]) == ("convergent", "divergent")
    assert sweep(decay, [2], ["sfd"])[0]["verdict"] == "divergent"  # It flips between 1 and -1.


def test_an_unsettled_run_converges_and_the_clock_is_held():
    config = {"derivative": {"alpha": "0.9 - 0.5*t"}, "parameters": {"t2s": "1.5 - t"}, "t_end": 1}
    assert [row["verdict"] for row in sweep(config, [0.002, 100], ["nsfd"])] == ["convergent"] * 2


def test_the_sweep_command(command):
    arguments = ["--h", "1/10,1", "--schemes", "SFD,nsfd", "--markdown", "--latex", "--json"]
    printed = json.loads(command("sweep", CONFIGS / "table5.yaml", *arguments).stdout)
    rows = table("outputs/table5/sweep.csv")
    assert list(rows[0])[:7] == ["case", "scheme", "h", "verdict", "minimum", "error", "order"]
    assert (
        [row["verdict"][0] for row in rows]
        == [row["verdict"][0] for row in printed["rows"]]
        == list("cdcc")
    )
    assert "| run | sfd | 1 | divergent |" in Path("outputs/table5/sweep.md").read_text()
    assert "run & sfd & $1$ & divergent &" in Path("outputs/table5/sweep.tex").read_text()
    assert command("sweep", CONFIGS / "table5.yaml", "--h", "1e-13", status=2).stderr.startswith(
        "--h: "
    )


def test_a_sweeps_record_repeats_it():
    sweep = {"h": [0.1], "schemes": ["nsfd", "nsfd-published"]}
    first = tbsim.load({"derivative": {"alpha": 0.8}, "t_end": 10, "sweep": sweep})
    errors = [
        [row["error"] for row in tbsim.sweep(e)] for e in (first, tbsim.load(first.resolved()))
    ]
    assert errors[0] == errors[1]
