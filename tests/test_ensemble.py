import json
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import tbsim
from tbsim.config.study_schema import EnsembleSettings
from tbsim.studies.ensemble.sensitivity import prcc
from tbsim.studies.sampling import design
from tests.helpers import CONFIGS, PROGRAM, scalar, solve, table, wait_for

EXAMPLE = CONFIGS / "examples" / "uncertainty.yaml"
LONG = [EXAMPLE, "--samples", "400", "--set", "h=0.001", "--no-plots"]
TABLES = ("samples.csv", "bands.csv", "prcc.csv")


def study(config, **options):
    return tbsim.ensemble(tbsim.load(config), **options)["run"]


def function_study(formula, vary, **settings):
    """An ensemble whose output f is a known function of its parameters."""
    model = scalar(
        {"from": "y", "rate": 0}, **{name: {"value": 0, "kind": "number"} for name in vary}
    )
    model["outputs"] = {"f": {"formula": formula, "headline": True}}
    return study({"model": model, "h": 1, "t_end": 1, "ensemble": {"vary": vary} | settings})


def contents(folder):
    return [Path(folder, name).read_bytes() for name in TABLES]


def chunks(folder):
    return list(Path(folder).rglob("*chunk*.npz"))


@pytest.mark.parametrize(
    ("spec", "law"),
    [
        ({"low": 2, "high": 5}, stats.uniform(2, 3)),
        ({"distribution": "Log-Uniform", "low": 0.1, "high": 10}, stats.loguniform(0.1, 10)),
        ({"distribution": "normal", "mean": 3, "sd": 2}, stats.norm(3, 2)),
        ({"distribution": "normal", "mean": 0, "sd": 2, "low": 0}, stats.halfnorm(0, 2)),
        ({"distribution": "lognormal", "median": 3, "sigma": 0.5}, stats.lognorm(0.5, scale=3)),
        ({"distribution": "beta", "a": 2, "b": 5, "low": 1, "high": 3}, stats.beta(2, 5, 1, 2)),
        ({"distribution": "triangular", "low": 0, "mode": 1, "high": 4}, stats.triang(0.25, 0, 4)),
    ],
)
@pytest.mark.parametrize("sampling", ["latin-hypercube", "sobol"])
def test_each_stratum_of_a_distribution_gets_one_sample(spec, law, sampling):
    values = design(EnsembleSettings(vary={"x": spec}, samples=64, sampling=sampling))[:, 0]
    assert sorted((64 * law.cdf(values)).astype(int)) == list(range(64))


def test_sobol_indices_of_ishigamis_function():
    vary = {name: {"low": "-pi", "high": "pi"} for name in "abc"}
    found = function_study(
        "sin(a) + 7*sin(b)^2 + 0.1*c^4*sin(a)",
        vary,
        samples=4096,
        sampling="sobol",
        sobol_indices=True,
    )
    exact = {"first": [0.3139, 0.4424, 0], "total": [0.5576, 0.4424, 0.2437]}
    for kind, values in exact.items():
        for index, value in zip(found["sobol"]["f"].values(), values, strict=True):
            assert index[kind] == pytest.approx(value, abs=0.01)
            assert (
                value - 0.08 < index[f"{kind}_low"] < value < index[f"{kind}_high"] < value + 0.08
            )


def test_prcc_of_a_monotone_function_of_normals():
    """Normal variables with correlation r have the rank correlation 6/pi asin(r/2)."""
    vary = {name: {"distribution": "normal", "mean": 0, "sd": 1} for name in "abc"}
    found = function_study("exp(2*a - b)", vary, samples=20_000)
    a, b = 6 / np.pi * np.arcsin(np.array([2, -1]) / np.sqrt(5) / 2)
    exact = [a / np.sqrt(1 - b**2), b / np.sqrt(1 - a**2), 0]
    assert [entry["prcc"] for entry in found["prcc"]["f"].values()] == pytest.approx(
        exact, abs=0.015
    )
    assert found["summary"]["f"]["high"] == pytest.approx(np.exp(1.96 * np.sqrt(5)), rel=0.1)


def test_prcc_is_the_correlation_of_the_ranks_residuals():
    inputs = np.random.default_rng(0).random((50, 3))
    output = inputs @ [1, 2, 0] + np.sin(9 * inputs[:, 2])
    ranks = stats.rankdata(np.column_stack([inputs, output]), axis=0)
    others = np.column_stack([np.ones(50), ranks[:, 1:3]])
    left = ranks[:, [0, 3]] - others @ np.linalg.lstsq(others, ranks[:, [0, 3]], rcond=None)[0]
    assert prcc(inputs, output, 0.95)[0, 0] == pytest.approx(np.corrcoef(left.T)[0, 1])


@pytest.mark.parametrize("scheme", ["nsfd", "sfd", "nsfd-published", "adaptive"])
def test_each_sample_is_the_run_with_its_values(scheme):
    shared = {"scheme": scheme, "t_end": 2, "scaling": "rates"}
    found = tbsim.ensemble(tbsim.load(EXAMPLE, shared | {"ensemble.samples": 9}))["run"]
    inputs, outputs = found["samples"]["inputs"], found["samples"]["outputs"]
    curves = []
    for index, (beta, rate, epsilon, start, order, delay) in enumerate(
        zip(*inputs.values(), strict=True)
    ):
        values = {"beta": beta, "t2m": rate, "t2x": rate, "epsilon": epsilon}
        config = shared | {
            "parameters": values,
            "initial": {"Ix": start},
            "derivative": {"alpha": order},
            "delay": delay,
            "h": 0.02,
        }
        run = solve(config, output_step=0.02)
        curves.append(run["incidence_per_100k"])
        assert outputs["cumulative_deaths"][index] == pytest.approx(
            run["cumulative_deaths"][-1], rel=1e-8
        )
        assert outputs["R0"][index] == pytest.approx(tbsim.r0(tbsim.load(config))["run"]["r0"])
    band = list(found["bands"]["incidence_per_100k"].values())
    np.testing.assert_allclose(band, np.quantile(curves, [0.025, 0.5, 0.975], axis=0), rtol=1e-8)


def test_failed_samples_are_counted_and_do_not_end_the_study(command, write):
    vary = "{t2s: {low: -1, high: 3}, beta: {distribution: log-uniform, low: 1, high: 3000}}"
    path = write(f"scheme: sfd\nh: 0.05\nt_end: 5\nensemble: {{samples: 40, vary: {vary}}}")
    result = command("ensemble", path, "--json")
    counts, rows = json.loads(result.stdout)["counts"], table("outputs/mine/samples.csv")
    assert counts["failed"] == 10
    assert min(counts["diverged"], counts["ok"]) > 0
    assert "10 of 40 runs failed" in result.stderr
    assert all(
        (row["status"] == "failed") == ("cannot be negative" in row["message"]) for row in rows
    )
    assert all(row["median"] for row in table("outputs/mine/bands.csv"))


def test_a_rate_that_turns_negative_midway_fails_its_sample_alone():
    config = {"parameters": {"t2m": "t2s - t"}, "initial": {}, "h": 0.1, "t_end": 0.8}
    found = study(config | {"ensemble": {"grid": {"t2s": [0.35, 2]}}})["samples"]
    assert found["status"] == ["failed", "ok"]
    assert "t2m is -0.05 at t = 0.4" in found["message"][0]


@pytest.mark.parametrize(
    "grid", ["{beta: [7, 14]}", "{beta: [7, 14], d: {low: 0.38, high: 1, points: 3, log: true}}"]
)
def test_a_grid_gives_curves_or_heat_maps(command, write, grid):
    command("ensemble", write(f"h: 0.1\nt_end: 2\nensemble: {{grid: {grid}}}"))
    rows = [row for row in table("outputs/mine/samples.csv") if row.get("d", "0.38") == "0.38"]
    assert [float(row["R0"]) for row in rows] == pytest.approx([9.3257646, 18.651529])
    assert Path("outputs/mine/grid.png").stat().st_size > 10_000


def test_one_seed_gives_the_same_bytes_whatever_the_workers(command):
    for workers, seed in ((1, 5), (3, 5), (2, 6)):
        command(
            "ensemble",
            EXAMPLE,
            "--samples",
            50,
            "--seed",
            seed,
            "--workers",
            workers,
            "--out",
            workers,
            "--no-plots",
        )
    assert contents("1") == contents("3") != contents("2")


def test_limits(command):
    assert "at most 2e+06" in command("ensemble", EXAMPLE, "--samples", "1e12", status=2).stderr
    assert (
        "limit of 2,000,000"
        in command("ensemble", EXAMPLE, "--samples", 10**6, "--sobol", status=2).stderr
    )
    assert "no `ensemble` section" in command("ensemble", CONFIGS / "fig2.yaml", status=2).stderr


def test_a_killed_study_resumes_to_the_same_result(command):
    command("ensemble", *LONG, "--out", "whole")
    with subprocess.Popen(
        [*PROGRAM, "ensemble", *LONG, "--out", "cut", "--workers", "1"]
    ) as process:
        wait_for(lambda: len(chunks("cut")) >= 2)
        process.kill()
    assert not Path("cut/samples.csv").exists()
    chunks("cut")[0].write_bytes(b"cut short")
    changed = command("ensemble", *LONG, "--out", "cut", "--resume", "--set", "t_end=19", status=2)
    assert "the config has changed since the study began: t_end" in changed.stderr
    assert "Resuming with" in command("ensemble", *LONG, "--out", "cut", "--resume").stderr
    assert contents("cut") == contents("whole")
    assert not chunks("cut")


def test_a_cluster_that_loses_a_worker_gives_the_same_result(command, tmp_path):
    distributed = pytest.importorskip("distributed")
    command("ensemble", *LONG, "--out", "local")
    card, quiet = tmp_path / "scheduler.json", {"stderr": subprocess.DEVNULL}
    local = [
        "--host",
        "127.0.0.1",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
        "--scheduler-file",
        card,
    ]
    dask = [sys.executable, "-m", "dask"]
    processes = [subprocess.Popen([*dask, "scheduler", "--port", "0", *local], **quiet)]
    try:
        wait_for(lambda: card.exists() and card.read_text().rstrip().endswith("}"))
        address = json.loads(card.read_text())["address"]
        worker = [*dask, "worker", "--nthreads", "1", "--no-nanny", *local]
        processes += [subprocess.Popen(worker, **quiet) for _ in range(2)]
        with distributed.Client(address) as client:
            client.wait_for_workers(2, timeout=120)
        processes.append(
            subprocess.Popen([*PROGRAM, "ensemble", *LONG, "--out", "far", "--scheduler", address])
        )
        wait_for(lambda: len(chunks("far")) >= 2)
        assert processes[-1].poll() is None
        processes[1].send_signal(signal.SIGKILL)
        assert processes[-1].wait(180) == 0
    finally:
        for process in processes:
            process.kill()
            process.wait()
    assert contents("far") == contents("local")


def test_final_values_are_those_at_t_end_though_the_last_step_passes_it():
    config = {"model": "sir", "h": 3, "t_end": 10}
    study = {"draws": {"beta": [3, 3]}, "outputs": ["cumulative_incidence"]}
    found = tbsim.ensemble(tbsim.load(config | {"ensemble": study}))["run"]["samples"]["outputs"]
    run = tbsim.simulate(tbsim.load(config))["run"]
    expected = np.interp(10, run.t, run["cumulative_incidence"])
    assert found["cumulative_incidence"] == pytest.approx([expected] * 2)


def test_a_models_own_r0_does_not_replace_the_reproduction_number():
    model = {"extends": "sir", "outputs": {"R0": {"compartments": ["R"], "headline": True}}}
    config = {"model": model, "h": 0.1, "t_end": 10, "ensemble": {"draws": {"beta": [2, 4]}}}
    found = tbsim.ensemble(tbsim.load(config))["run"]["samples"]["outputs"]
    assert found["reproduction number"] == pytest.approx([2 / 1.02, 4 / 1.02])
    assert found["R0"].min() > 100


def test_a_negative_history_fails_its_sample():
    config = {"h": 0.1, "t_end": 1, "delay": 0.2, "ensemble": {"draws": {"history.Im": [3, -100]}}}
    assert tbsim.ensemble(tbsim.load(config))["run"]["samples"]["status"] == ["ok", "failed"]
