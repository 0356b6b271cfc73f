"""What must hold for every model."""

import os

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import tbsim
from tbsim.system.building import build_system
from tests.helpers import distance, solve
from tests.random_models import RandomModel

seeds = pytest.mark.parametrize("seed", range(int(os.environ.get("TBSIM_TEST_SEEDS", 25))))


@seeds
def test_the_right_hand_side_and_its_derivatives(seed):
    model = RandomModel(seed)
    y = model.rng.uniform(1, 500, len(model.compartments))
    found = build_system(tbsim.load(model.config).cases[0]).rhs([0.0]).at(y[None])
    np.testing.assert_allclose(found.change[0], model.change(y), rtol=1e-10, atol=1e-10)
    np.testing.assert_allclose(found.jacobian[0], model.jacobian(y), rtol=1e-10, atol=1e-12)
    assert tbsim.describe(model.config)["warnings"] == []


@seeds
def test_nsfd_stays_non_negative_and_conserves_people(seed):
    model = RandomModel(seed, closed=seed % 2)
    h, alpha = 10 ** model.rng.uniform(-2, 4), model.rng.choice([1, 0.9, 0.4])
    config = model.config | {"h": h, "t_end": 40 * h, "derivative": {"alpha": alpha}}
    plain, compiled = (solve(config, engine) for engine in ("numpy", "compiled"))
    assert (plain.status, compiled.status) == ("ok", "ok")
    assert distance(compiled.y, plain.y) < 1e-6
    if model.closed:
        np.testing.assert_allclose(compiled["N"], compiled["N"][0], rtol=1e-9)


@seeds
def test_r0_is_on_the_side_of_1_that_the_eigenvalues_are(seed):
    model = RandomModel(seed)
    experiment = tbsim.load(model.config)
    free = tbsim.stability(experiment)["run"]["equilibria"][0]
    y, infected = (
        np.array(list(free["state"].values())),
        ["strain" in c for c in model.compartments.values()],
    )
    assert np.abs(model.change(y + 1e-200)).max() < 1e-8
    growth = np.linalg.eigvals(model.jacobian(y + 1e-100)[infected][:, infected]).real.max()
    assert (
        (tbsim.r0(experiment)["run"]["r0"] > 1) == (growth > 0) == (free["verdict"] == "unstable")
    )


@seeds
def test_a_state_at_which_a_run_settles_is_listed_as_stable(seed):
    model = RandomModel(seed)
    start = [compartment["initial"] for compartment in model.compartments.values()]
    y = solve_ivp(lambda _, y: model.change(y), (0, 30), start, "LSODA", rtol=1e-10, atol=1e-12).y[
        :, -1
    ]
    assert distance(solve(model.config, t_end=30).y[-1], y) < 1e-5
    y = solve(model.config, t_end=20_000, atol=1e-30).y[-1]
    if np.abs(model.change(y + 1e-200)).max() > 1e-7:
        pytest.skip("It oscillates for ever.")
    listed = tbsim.stability(tbsim.load(model.config))["run"]["equilibria"]
    verdicts = [
        e["verdict"] for e in listed if np.allclose(list(e["state"].values()), y, atol=1e-3)
    ]
    assert verdicts == ["stable"]
