"""What users rely on. These lists may grow, and never shrink."""

import inspect
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import tbsim
from tbsim.cli import cli
from tests.helpers import ROOT, solve, table

STORED = ROOT / "tests" / "stored"
FUNCTIONS = {
    "load": "source overrides",
    "simulate": "experiment engine progress",
    "compare": "solutions",
    "check_error": "solution progress",
    "sweep": "experiment progress",
    "r0": "experiment vary at contour formula",
    "stability": "experiment at vary span progress delay axis",
    "ensemble": "experiment workers scheduler checkpoint resume progress",
    "fit": "experiment data country decimal workers progress "
    "columns where posterior checkpoint resume",
    "control": "experiment progress",
    "report": "experiment workers progress",
    "reproduce": "papers progress",
    "describe": "source",
    "check": "source overrides",
    "schema": "kind",
    "init": "folder",
}
RESULT = "--out --format --no-plots --json"
OPTIONS = {
    "run": f"--set --vary --check --strict {RESULT}",
    "sweep": f"--set --h --schemes --markdown --latex {RESULT}",
    "r0": f"--set --vary --contour --range --at --latex --no-formula {RESULT}",
    "stability": f"--set --vary --range --delay --axis --at {RESULT}",
    "ensemble": f"--set --samples --seed --sobol --workers --scheduler --resume {RESULT}",
    "fit": f"--set --data --country --decimal --seed --workers {RESULT} "
    "--column --where --posterior --resume",
    "control": f"--set --subsets --seed {RESULT}",
    "report": f"--set --workers {RESULT}",
    "reproduce": f"--paper {RESULT}",
    "model": f"--set --latex {RESULT}",
    "init": "--json",
    "check": "--set --json",
    "schema": "--json",
}
KEYS = """title model parameters initial derivative scaling delay history scheme h rtol atol
max_steps t_end start_year end_year output_step time_unit cases plots sweep ensemble fit control
figures"""
COLUMNS = """t S Ls Lm Lx Is Im Ix R N incidence incidence_per_100k cumulative_incidence incidence_s
incidence_s_per_100k incidence_m incidence_m_per_100k incidence_x incidence_x_per_100k
resistant_incidence resistant_incidence_per_100k prevalence prevalence_per_100k deaths
deaths_per_100k cumulative_deaths resistant_share treatments treatments_per_100k
cumulative_treatments Rt"""


@pytest.mark.parametrize(("name", "arguments"), FUNCTIONS.items())
def test_functions_keep_their_arguments(name, arguments):
    promised = arguments.split()
    assert list(inspect.signature(getattr(tbsim, name)).parameters)[: len(promised)] == promised


@pytest.mark.parametrize(("name", "options"), OPTIONS.items())
def test_commands_keep_their_options(name, options):
    assert set(options.split()) <= {
        flag for option in cli.commands[name].params for flag in option.opts
    }


def test_keys_and_columns_stay():
    assert set(KEYS.split()) <= set(tbsim.schema()["properties"])
    assert solve(h=1, t_end=1).columns[: len(COLUMNS.split())] == tuple(COLUMNS.split())


def test_a_stored_config_and_a_stored_summary_give_the_stored_rows():
    rows = table(STORED / "run.csv")
    for source in (
        STORED / "study.yaml",
        json.loads((STORED / "summary.json").read_text())["config"],
    ):
        solution = tbsim.simulate(tbsim.load(source))["run"]
        for name in rows[0]:
            np.testing.assert_allclose(
                solution[name], [float(row[name]) for row in rows], rtol=1e-10
            )


def test_a_stored_checkpoint_resumes(tmp_path, caplog):
    caplog.set_level("INFO", "tbsim")
    folder, experiment = (
        shutil.copytree(STORED / "checkpoint", tmp_path / "c"),
        tbsim.load(STORED / "study.yaml"),
    )
    samples = tbsim.ensemble(experiment, checkpoint=folder, resume=True)["run"]["samples"]
    assert "Resuming with 2 of 8" in caplog.text
    np.testing.assert_allclose(samples["outputs"]["R0"], 3 / (samples["inputs"]["gamma"] + 0.02))


def test_a_stored_results_folder_is_still_known_as_ours(command, write):
    write((STORED / "manifest").read_bytes(), "o/.tbsim/run/manifest")
    write((STORED / "run.csv").read_bytes(), "o/run.csv")
    command("run", write("h: 1\nt_end: 1\ncases: [{name: new}]"), "--out", "o", "--no-plots")
    assert [path.name for path in Path("o").glob("*.csv")] == ["new.csv"]


def test_stored_equations_controls_and_fits_give_their_stored_results():
    folder = STORED / "equations"
    stored = json.loads((folder / "control.json").read_text())
    for source in (folder / "study.yaml", stored["config"]):
        assert tbsim.control(tbsim.load(source))["run"]["cost"] == pytest.approx(
            stored["cost"], rel=2e-6
        )
    run = tbsim.simulate(tbsim.load(folder / "controlled.yaml"))["run"]
    rows = table(folder / "with-controls.csv")
    np.testing.assert_allclose(run["I"], [float(row["I"]) for row in rows], rtol=1e-6)


def test_stored_lists_priors_and_their_fit_give_their_stored_results(tmp_path, caplog):
    caplog.set_level("INFO", "tbsim")
    runs = tbsim.simulate(STORED / "lists.yaml")
    assert list(runs) == [f"alpha-{a}_beta-{b}" for a in (1, 0.8) for b in (2, 3)]
    folder = shutil.copytree(STORED / "priors", tmp_path / "p")
    totals = tbsim.simulate(folder / "fitted.yaml")["run"](range(11), "cumulative_incidence")
    stored = [float(row["fitted"]) for row in table(folder / "fit.csv")]
    np.testing.assert_allclose(np.diff(totals), stored, rtol=1e-6)
    found = tbsim.fit(folder / "study.yaml", folder / "cases.csv", checkpoint=folder, resume=True)
    assert "Resuming" in caplog.text
    assert [row["fitted"] for row in found["rows"]] == pytest.approx(stored, rel=1e-3)


def test_a_stored_sampler_resumes(tmp_path, caplog):
    caplog.set_level("INFO", "tbsim")
    folder = shutil.copytree(STORED / "posterior", tmp_path / "p")
    experiment = tbsim.load(folder / "study.yaml")
    found = tbsim.fit(experiment, folder / "cases.csv", checkpoint=folder, resume=True)
    assert "Resuming" in caplog.text
    assert found["estimates"]["level"]["value"] == pytest.approx(10, abs=0.3)
