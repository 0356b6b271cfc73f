"""Runs in vector lanes: each is the run that it would be alone."""

import os
import subprocess
import sys

import numpy as np
import pytest

import tbsim
from tbsim.solvers.options import Options
from tbsim.solvers.rows import DIVERGED, DONE, OUT_OF_RANGE
from tbsim.solvers.simulate import solve
from tbsim.system.building import build_system
from tests.helpers import ROOT, TYPED_TB, distance

SWITCHED = {
    "compartments": {"S": 990, "I": {"initial": 10, "strain": "tb"}, "R": 0},
    "parameters": {"beta": 3, "tau": 0.5, "day": 1},
    "equations": {
        "S": "-beta*S*I/N*(1 - 0.5*(t > day))",
        "I": "beta*S*I/N*(1 - 0.5*(t > day)) - min(I, 100) - 0.1*I(t - tau)*I/(1 + I)",
        "R": "min(I, 100) + 0.1*I(t - tau)*I/(1 + I)",
    },
}
ORDER = {"derivative.alpha": (0.3, 1)}
BOUNDED = {"alpha": 0.97, "definition": "atangana-baleanu"}
KINDS = {
    "explicit": ({}, {"beta": (1, 20), "d": (0.1, 1)}),
    "stiff for some": ({}, {"t1s": (1, 3e4)}),
    "typed": ({"model": TYPED_TB, "derivative": {"alpha": 0.8}}, {"beta_x": (8, 20)}),
    "orders": ({}, ORDER),
    "variable": ({"derivative": {"type": "variable", "alpha": "0.9 - 0.02*t"}}, {"beta": (8, 20)}),
    "distributed": ({"derivative": {"type": "distributed", "q": "2*alpha"}}, {"beta": (8, 20)}),
    "bounded": ({"derivative": BOUNDED}, {"beta": (2, 14)}),
    "delays": ({"derivative": {"alpha": 0.9}}, {"delay": (0, 0.4), "beta": (8, 20)}),
    "switches": ({"model": SWITCHED}, {"day": (0.5, 3), "tau": (0.01, 1), "beta": (1, 5)}),
}
SOLVERS = {"adaptive": {"rtol": 1e-7}, "nsfd": {"h": 0.01}}


def run(config, names, values, lanes=True):
    case = tbsim.load(config | {"t_end": 4}).cases[0]
    system = build_system(case, tuple(map(case.setting, names))).batch(np.array(values, float))
    return solve(system, 4.0, 0.5, Options(engine="compiled", lanes=lanes))


def samples(ranges, count=21):
    low, high = np.array(list(ranges.values())).T
    values = low + (high - low) * np.random.default_rng(0).random((count, len(low))) ** 2
    values[3], values[4] = low, high
    return values


@pytest.mark.parametrize("solver", SOLVERS.values(), ids=SOLVERS)
@pytest.mark.parametrize(("config", "ranges"), KINDS.values(), ids=KINDS)
def test_a_run_is_the_same_in_any_lane_and_company(config, ranges, solver):
    values = samples(ranges)
    together = run(config | solver, ranges, values)
    assert (together.reports["outcome"] == DONE).all()
    order = np.random.default_rng(1).permutation(len(values))
    assert np.array_equal(
        run(config | solver, ranges, values[order]).values, together.values[order]
    )
    for index in (0, 3, 4, 20):
        alone = run(config | solver, ranges, values[[index]])
        assert np.array_equal(alone.y[0], together.y[index])
        assert np.array_equal(alone.totals[0], together.totals[index])
        assert alone.reports[0]["steps"] == together.reports[index]["steps"]
    single = run(config | solver, ranges, values, lanes=False)
    assert distance(together.y.reshape(-1, single.y.shape[2]), np.vstack(single.y)) < 2e-6


@pytest.mark.parametrize("solver", SOLVERS.values(), ids=SOLVERS)
@pytest.mark.parametrize("alpha", [1, 0.7])
def test_runs_that_fail_leave_the_others_as_they_are(solver, alpha):
    model = {"compartments": {"y": 1}, "parameters": {"k": 1}, "equations": {"y": "k*y^2 - y"}}
    config = {"model": model, "derivative": {"alpha": alpha}} | solver
    values = np.tile([0.5, 50, 0.1, -1, 0.9], 5)[:, None]
    mixed, good = run(config, ["k"], values), run(config, ["k"], values[[0, 2, 4]])
    outcomes = mixed.reports["outcome"].reshape(5, 5)
    assert (outcomes[:, 3] == OUT_OF_RANGE).all()
    assert (outcomes[:, 1] != DONE).all()
    assert "h" not in solver or (outcomes[:, 1] == DIVERGED).all()
    assert (mixed.y.reshape(5, 5, -1)[:, [0, 2, 4]] == good.y[..., 0]).all()


@pytest.mark.parametrize("rtol", [1e-3, 1e-6, 1e-9])
def test_the_explicit_method_meets_its_tolerance(rtol):
    equations = {"y": "k*y*(1 - y/1000)"}
    model = {"compartments": {"y": 1e-3}, "parameters": {"k": 1}, "equations": equations}
    rates = np.linspace(0.1, 9, 17)[:, None]
    rows = run({"model": model, "rtol": rtol}, ["k"], rates)
    exact = 1000 / (1 + (1e6 - 1) * np.exp(-rates * rows.t))
    assert np.abs(rows.y[..., 0] / exact - 1).max() < 10 * rtol


def test_a_studys_numbers_do_not_depend_on_the_other_samples():
    def outputs(draws):
        ensemble = {"draws": draws, "outputs": ["Ix", "Rt", "cumulative_deaths"]}
        found = tbsim.ensemble(tbsim.load({"t_end": 5, "ensemble": ensemble}))["run"]
        return np.column_stack(list(found["samples"]["outputs"].values()))

    betas, deaths = np.linspace(1, 20, 70).tolist(), np.linspace(0.1, 1, 70).tolist()
    together = outputs({"beta": betas, "d": deaths})
    for index in (0, 33, 69):
        alone = outputs({"beta": [betas[index]], "d": [deaths[index]]})
        assert np.array_equal(alone[0], together[index])


GENERIC = """
import sys, numpy as np
from tests.test_lanes import *
found = [run(c | s, r, samples(r)).y for c, r in map(KINDS.get, CHOSEN) for s in SOLVERS.values()]
np.save(sys.argv[1], np.array(found))
"""
CHOSEN = ["explicit", "delays"]


def test_a_processor_without_wide_vectors_gives_the_same_runs(tmp_path):
    plain = {
        "NUMBA_CPU_NAME": "generic",
        "NUMBA_CPU_FEATURES": "",
        "NUMBA_CACHE_DIR": str(tmp_path),
    }
    command = [sys.executable, "-c", GENERIC, tmp_path / "y.npy"]
    subprocess.run(command, env=os.environ | plain, cwd=ROOT, check=True)
    here = [
        run(c | s, r, samples(r)).y for c, r in map(KINDS.get, CHOSEN) for s in SOLVERS.values()
    ]
    assert distance(np.load(tmp_path / "y.npy").reshape(-1, 8), np.reshape(here, (-1, 8))) < 1e-7
