import csv
import json
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import yaml
from hypothesis import strategies as st

import tbsim

ROOT = Path(__file__).parents[1]
CONFIGS = ROOT / "configs"
PUBLISHERS = ROOT.parent / "shared" / "data"
PROGRAM = [sys.executable, "-m", "tbsim"]
COMPARTMENTS = ("S", "Ls", "Lm", "Lx", "Is", "Im", "Ix", "R")
DERIVATIVES = [
    {"type": "integer"},
    {"type": "constant", "alpha": 0.7},
    {"type": "variable", "alpha": "0.9 - 0.02*t"},
    {"type": "distributed", "q": "2*alpha"},
]
BACKWARD = {
    "d": 0.02,
    "b": 168,
    "lambda_x": 0.95,
    "epsilon_x": 0.005,
    "alpha_xx": 0.9,
    "sigma_x": 0.9,
}
_TB = yaml.safe_load((ROOT / "tbsim/model/builtin/tb.yaml").read_text())
TYPED_TB = {key: value for key, value in _TB.items() if key != "flows"}
TYPED_TB |= yaml.safe_load((ROOT / "tests/typed_tb.yaml").read_text())


def reference(name):
    """The cases of a reference file, as pytest parameters."""
    cases = json.loads((ROOT / "tests" / "reference" / f"{name}.json").read_text())
    return [pytest.param(case, id=key) for key, case in cases.items()]


def solve(config=None, engine="auto", **more):
    return tbsim.simulate(tbsim.load((config or {}) | more), engine=engine)["run"]


def distance(got, expected):
    """The largest difference, relative to each value and to a millionth of the population."""
    expected = np.atleast_2d(expected)
    floor = 1e-6 * np.abs(expected.sum(axis=1, keepdims=True))
    return (np.abs(got - expected) / (np.abs(expected) + floor)).max()


def distance_to_rows(solution, rows):
    rows = np.array(rows)
    index = np.searchsorted(solution.t, rows[:, 0])
    assert solution.t[index].tolist() == rows[:, 0].tolist()
    return distance(solution.y[index], rows[:, 1:])


def scalar(flow, **parameters):
    """A model of one compartment y that starts at 1."""
    return {"compartments": {"y": 1}, "parameters": parameters, "flows": {"only": flow}}


def refusal(source, overrides=None):
    """The message with which a config is refused."""
    with pytest.raises(tbsim.InputError) as caught:
        tbsim.simulate(tbsim.load(source, overrides))
    return str(caught.value)


def table(path):
    with Path(path).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "It never happened."
        time.sleep(0.01)


def log_uniform(low, high):
    return st.floats(np.log(low), np.log(high)).map(lambda x: float(np.exp(x)))


def _by_strain(*stems):
    return [f"{stem}_{strain}" for stem in stems for strain in "smx"]


RATES = ["d", "t1s", "t2s", "t2m", "t2x", *_by_strain("beta", "epsilon", "gamma", "delta")]
PROPORTIONS = ["P1", "P2", "P3", *_by_strain("lambda", "sigma")]
PROPORTIONS += [f"alpha_{pair}" for pair in ("ss", "sm", "sx", "mm", "mx", "xx")]


def random_parameters(seed):
    """Rates from 1e-3 to 1e2, for a population of 1e8."""
    rng = np.random.default_rng(seed)
    values = {name: 10 ** rng.uniform(-3, 2) for name in RATES}
    values |= {name: rng.random() for name in PROPORTIONS}
    return values | {"b": 1e8 * values["d"]}


parameters = st.integers(0, 10**6).map(random_parameters)


def tb_equations(p, y):
    """The model's equations, written out by hand and not from the flow table."""
    S, Ls, Lm, Lx, Is, Im, Ix, R = y
    Fs, Fm, Fx = (
        p[f"beta_{r}"] * infectious / sum(y) for r, infectious in zip("smx", y[4:7], strict=True)
    )
    new_s = Fs * (S + p["sigma_s"] * R)
    new_m = Fm * (S + p["sigma_m"] * R + p["alpha_sm"] * Ls)
    new_x = Fx * (S + p["sigma_x"] * R + p["alpha_sx"] * Ls + p["alpha_mx"] * Lm)
    ill_s = (p["epsilon_s"] + p["alpha_ss"] * Fs) * Ls - p["gamma_s"] * Is
    ill_m = (p["epsilon_m"] + p["alpha_mm"] * Fm) * Lm - p["gamma_m"] * Im
    ill_x = (p["epsilon_x"] + p["alpha_xx"] * Fx) * Lx - p["gamma_x"] * Ix
    treated = p["t1s"] * Ls, p["t2s"] * Is, p["t2m"] * Im
    cured = p["P1"] * treated[0], p["P2"] * treated[1], p["P3"] * treated[2]
    failed = np.subtract(treated, cured)
    change = [
        p["b"] - (Fs + Fm + Fx) * S,
        p["lambda_s"] * new_s - ill_s - treated[0] - (p["alpha_sm"] * Fm + p["alpha_sx"] * Fx) * Ls,
        p["lambda_m"] * new_m - ill_m + failed[0] + failed[1] - p["alpha_mx"] * Fx * Lm,
        p["lambda_x"] * new_x - ill_x + failed[2],
        (1 - p["lambda_s"]) * new_s + ill_s - treated[1] - p["delta_s"] * Is,
        (1 - p["lambda_m"]) * new_m + ill_m - treated[2] - p["delta_m"] * Im,
        (1 - p["lambda_x"]) * new_x + ill_x - (p["t2x"] + p["delta_x"]) * Ix,
        sum(cured)
        + p["t2x"] * Ix
        - (p["sigma_s"] * Fs + p["sigma_m"] * Fm + p["sigma_x"] * Fx) * R,
    ]
    return np.array(change) - p["d"] * np.asarray(y)
