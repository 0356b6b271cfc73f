from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from scipy.optimize import fsolve

import tbsim
from tbsim.analysis.roots import Boundary, crossings
from tbsim.derivatives.operator import Symbol
from tests.helpers import (
    BACKWARD,
    COMPARTMENTS,
    distance,
    parameters,
    reference,
    scalar,
    solve,
    tb_equations,
)

ORDERS = [{"type": "integer"}, {"alpha": 0.8}, {"q": "2*alpha"}]


def analyse(config, **options):
    return tbsim.stability(tbsim.load(config), **options)["run"]


def equilibria(**config):
    return analyse(config)["equilibria"]


def state(equilibrium):
    return np.array(list(equilibrium["state"].values()))


def just_infected(equilibrium):
    return equilibrium["state"] | {"Ix": 1e-6}


@pytest.mark.parametrize("case", reference("analysis"))
def test_reference_equilibria(case):
    (stable,) = (e for e in equilibria(**case["config"]) if e["stable"])
    assert distance(state(stable), list(case["stable_equilibrium"].values())) < 1e-9
    np.testing.assert_allclose(stable["eigenvalues"], case["eigenvalues"], atol=1e-6)
    assert stable["critical_delay"] == pytest.approx(case["critical_delay"])


@settings(max_examples=40)
@given(parameters)
def test_equilibria_solve_the_equations_and_hold_where_long_runs_end(values):
    found = equilibria(parameters=values)
    for equilibrium in found:
        y = state(equilibrium)
        assert y.min() >= 0
        assert np.abs(tb_equations(values, y)).max() < 1e-8 * values["b"]
    start = dict.fromkeys(COMPARTMENTS, 1e7)
    end = solve(parameters=values, initial=start, scheme="adaptive", t_end=1e8).y[-1]
    assert min(distance(end, state(e)) for e in found if e["stable"]) < 1e-5


def test_both_sides_of_the_fold_and_its_diagram():
    values = BACKWARD | {"t2": 17}
    verdicts = [
        [e["verdict"] for e in equilibria(parameters=values | {"t2x": t})] for t in (5.994, 5.996)
    ]
    assert verdicts == [["stable", "unstable", "stable"], ["stable"]]
    diagram = analyse({"parameters": values}, vary="t2x", span=(1, 8))["bifurcation"]
    assert diagram["folds"] == pytest.approx([5.995], abs=5e-4)
    free, endemic = diagram["branches"]
    assert free["values"][free["stable"]].min() == pytest.approx(3.055, abs=0.04)
    infectious, stable = endemic["states"][:, 6], endemic["stable"]
    assert infectious[stable].min() >= infectious[~stable].max()
    assert endemic["values"][infectious.argmin()] == pytest.approx(3.055, abs=1e-3)


def test_no_equilibrium_that_a_blind_search_finds_is_missed():
    values = tbsim.load({"parameters": {"beta_s": 60, "beta_m": 9, "beta_x": 16}}).resolved()[
        "parameters"
    ]
    found = [state(e) for e in equilibria(parameters=values)]
    assert len(found) == 4
    hits = 0
    for start in np.random.default_rng(0).uniform(0, 3000, (150, 8)):
        y, _, solved, _ = fsolve(
            lambda y: tb_equations(values, y), start, full_output=True, xtol=1e-13
        )
        if solved == 1 and y.min() > -1e-7:
            hits += 1
            assert min(distance(y, known) for known in found) < 1e-5
    assert hits > 20


@pytest.mark.parametrize("derivative", ORDERS)
@pytest.mark.parametrize("factor", [0.98, 1.02])
def test_verdicts_agree_with_simulation_round_a_threshold(derivative, factor):
    config = {"derivative": derivative, "parameters": {"t2": 17, "t2x": factor * 10.4227}}
    free = equilibria(**config)[0]
    assert free["stable"] == (factor > 1)
    run = solve(config, initial=just_infected(free), scheme="adaptive", atol=1e-16, t_end=1e5)
    assert (run["Ix"][-1] < 1e-7) if free["stable"] else (run["Ix"][-1] > 1)


@pytest.mark.parametrize("derivative", ORDERS)
@pytest.mark.parametrize("factor", [0.98, 1.02])
def test_verdicts_agree_with_simulation_round_the_critical_delay(derivative, factor):
    config = {"derivative": derivative, "parameters": {"t2": 17}}
    config["delay"] = delay = factor * equilibria(**config)[0]["critical_delay"]
    free = equilibria(**config)[0]
    assert free["stable"] == (factor < 1)
    run = solve(
        config, initial=just_infected(free), scheme="adaptive", atol=1e-14, t_end=300 * delay
    )
    _, early, *_, late = (np.ptp(part) for part in np.array_split(run["Ix"], 6))
    assert late < early / 2 if free["stable"] else late > 2 * early


@pytest.mark.parametrize("alpha", [0.1, 0.6, 1])
def test_the_exact_critical_delay_of_a_scalar_equation(alpha):
    model = scalar({"from": "y", "rate": 2, "delayed": True})
    (found,) = equilibria(model=model, derivative={"alpha": alpha})
    assert found["critical_delay"] == pytest.approx(
        np.pi * (1 - alpha / 2) / 2 ** (1 / alpha), rel=1e-9
    )


@pytest.mark.parametrize("seed", range(25))
def test_the_root_count_against_the_argument_principle(seed):
    rng = np.random.default_rng(seed)
    present, delayed, delay = (
        rng.normal(size=(3, 3)) - np.eye(3),
        rng.normal(size=(3, 3)),
        rng.uniform(0.1, 4),
    )
    orders, weights = (
        (np.array([0.6, 1]), np.array([0.5, 0.7])) if seed % 2 else (np.array([0.85]), np.ones(1))
    )
    radius = 60
    s = np.concatenate(
        [
            1j * np.linspace(radius, -radius, 60_000),
            radius * np.exp(1j * np.linspace(-1, 1, 4000) * np.pi / 2),
        ]
    )
    matrices = (s[:, None] ** orders @ weights)[:, None, None] * np.eye(3) - present
    turns = np.unwrap(
        np.angle(np.linalg.det(matrices - np.exp(-s * delay)[:, None, None] * delayed))
    )
    operator = Boundary(Symbol(orders, weights))
    without = (operator.margins(np.linalg.eigvals(present + delayed).astype(complex)) > 0).sum()
    assert without + crossings(operator, present, delayed).gained(delay) == round(
        (turns[-1] - turns[0]) / (2 * np.pi)
    )


def oscillating_model():
    """A long chain of immunity destabilises the endemic state."""
    stages = ["I", *(f"R{k}" for k in range(24)), "S"]
    flows = {
        f"f{a}": {"from": a, "to": b, "rate": 4 if a == "I" else 3} for a, b in pairwise(stages)
    }
    flows["infection"] = {"from": "S", "to": "I", "rate": 8, "contact": "I"}
    return {
        "compartments": dict.fromkeys(stages, 100) | {"I": {"initial": 1, "strain": "a"}},
        "flows": flows,
    }


def test_the_critical_order_divides_the_stable_orders_from_the_unstable():
    model = oscillating_model()
    critical = equilibria(model=model)[1]["critical_order"]
    assert 0.5 < critical < 1
    for factor in (0.98, 1.02):
        derivative = {"alpha": factor * critical}
        endemic = equilibria(model=model, derivative=derivative)[1]
        start = endemic["state"] | {"I": 1.001 * endemic["state"]["I"]}
        run = solve(model=model, derivative=derivative, initial=start, scheme="adaptive", t_end=200)
        assert (
            endemic["stable"] == (factor < 1) == (np.ptp(run["I"][-100:]) < np.ptp(run["I"][:100]))
        )
    varying = analyse({"model": model, "derivative": {"alpha": "0.5 + 0.05*t"}, "t_end": 10})
    assert not varying["equilibria"][1]["stable"]
    assert "frozen-order test, and it is not a proof" in varying["notes"][0]


def test_a_conserved_population_does_not_spoil_the_verdict():
    free, endemic = equilibria(model="sir")
    assert (free["verdict"], endemic["verdict"]) == ("unstable", "stable")
    assert endemic["state"]["S"] == pytest.approx(1000 * 1.02 / 3)
    assert state(endemic).sum() == pytest.approx(1000)
    assert [e["verdict"] for e in equilibria(model="sir", parameters={"mu": 0, "beta": 0.5})] == [
        "neutral"
    ]


def test_without_a_disease_free_state_the_endemic_ones_remain():
    found = analyse({"parameters": {"d": 0}})
    assert "no disease-free state" in found["notes"][0]
    assert {e["kind"] for e in found["equilibria"]} == {"endemic"}
    with pytest.raises(tbsim.InputError, match="no disease-free state"):
        analyse({"parameters": {"d": 0, "delta": 0}})


def test_the_diagram_over_the_delay(command):
    command("stability", "--set", "parameters.t2=17", "--vary", "delay", "--range", "0,0.1")
    rows = np.genfromtxt(
        "outputs/tb/bifurcation.csv", delimiter=",", names=True, dtype=None, encoding="utf-8"
    )
    assert rows["value"][rows["stable"]].max() == pytest.approx(0.0765)
    assert (
        "cannot be negative"
        in command("stability", "--vary", "d", "--range", "-1,1", status=2).stderr
    )


@pytest.mark.parametrize("high", [0.1, 1])
def test_a_branch_stays_exact_as_its_parameter_nears_zero(high):
    found = tbsim.stability(tbsim.load({"model": "sir"}), vary="mu", span=(0, high))["run"]
    (branch,) = [b for b in found["bifurcation"]["branches"] if b["strains"]]
    values, states = np.array(branch["values"]), np.array(branch["states"])
    assert values.min() < 1e-7
    np.testing.assert_allclose(states[:, 0], 1000 * (1 + values) / 3, rtol=1e-9)
    assert all(branch["stable"])
