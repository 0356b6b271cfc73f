import math

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp
from scipy.special import erfcx

import tbsim
from tests.helpers import (
    DERIVATIVES,
    distance,
    distance_to_rows,
    random_parameters,
    reference,
    scalar,
    solve,
    tb_equations,
)

TOLERANCES = [10.0**-k for k in range(3, 11)]
JUMPS = {"t2m": {"times": [0, 5], "values": [0.034, 12]}, "t2x": "0.034 + 11*(t > 7.3)"}
SEED = {"S": 1e9, "Ls": 0, "Lm": 0, "Lx": 0, "Is": 1, "Im": 0, "Ix": 0, "R": 0}


def adaptive(config=None, **more):
    return solve({"scheme": "adaptive", "rtol": 1e-9} | (config or {}), **more)


def decay(rate, **flow):
    return scalar({"from": "y", "rate": rate} | flow)


def relaxation(alpha, t):
    """E_alpha(-t^alpha), from its integral representation."""
    s, c = math.sin(alpha * math.pi), math.cos(alpha * math.pi)

    def density(x):
        return math.exp(-t * math.exp(min(x / alpha, 700))) / (2 * math.cosh(x) + 2 * c)

    cut = -alpha * math.log(t)
    parts = [(-60, cut - 1), (cut - 1, cut), (cut, cut + 7 * alpha)]
    return (
        s / (math.pi * alpha) * sum(quad(density, *p, epsabs=1e-15, epsrel=1e-13)[0] for p in parts)
    )


@pytest.mark.parametrize("case", reference("converged"))
def test_reference_solutions(case):
    assert distance_to_rows(solve(case["config"]), case["rows"]) < 1e-7


@pytest.mark.parametrize("case", reference("converged"))
def test_the_error_follows_the_tolerance(case):
    for rtol in TOLERANCES:
        assert distance_to_rows(solve(case["config"], rtol=rtol), case["rows"]) < 100 * rtol


@pytest.mark.parametrize(
    ("derivative", "rate", "expected"),
    [
        ({"alpha": 0.8}, 10, {1: 0.024902819762, 5: 0.00622492298675}),
        (
            {"q": "6*alpha*(1 - alpha)"},
            0.1,
            {0.5: 0.92413674813, 1: 0.894001616394, 5: 0.798465119926},
        ),
        ({"q": 1}, 1, {0.5: 0.506894753228, 1: 0.410305501591, 5: 0.266015977379}),
    ],
)
def test_exact_relaxations(derivative, rate, expected):
    solution = adaptive(model=decay(rate), derivative=derivative, t_end=5, output_step=0.5)
    assert distance_to_rows(solution, list(expected.items())) < 1e-8


@pytest.mark.parametrize("rate", [1, 1e6])
@pytest.mark.parametrize("end", [1e-3, 1e4])
def test_every_row_of_the_dense_output_meets_the_tolerance(rate, end):
    for rtol in TOLERANCES:
        solution = adaptive(model=decay(rate), derivative={"alpha": 0.5}, t_end=end, rtol=rtol)
        np.testing.assert_allclose(
            solution["y"], erfcx(rate * np.sqrt(solution.t)), rtol=100 * rtol
        )


@pytest.mark.parametrize("alpha", [0.05, 0.3, 0.95])
def test_a_jump_at_any_order(alpha):
    """By linearity, a source switched on at t = 1 adds 1 - E(-(t - 1)^alpha)."""
    model = decay(1)
    model["flows"]["source"] = {"to": "y", "rate": "step(t - 1)"}
    solution = adaptive(model=model, derivative={"alpha": alpha}, t_end=2, output_step=0.25)
    exact = [
        relaxation(alpha, t) + (1 - relaxation(alpha, t - 1) if t > 1 else 0)
        for t in solution.t[1:]
    ]
    np.testing.assert_allclose(solution["y"][1:], exact, rtol=1e-7)


@pytest.mark.parametrize("alpha", [0.05, 0.4, 1])
@pytest.mark.parametrize("delay", [0.7, 0.01])
def test_exact_delay_equation(alpha, delay):
    config = {"derivative": {"alpha": alpha}, "delay": delay, "t_end": 2.8, "output_step": 0.07}
    solution = adaptive(config, model=decay(0.5, delayed=True))

    def term(k, t):
        return (
            (-0.5) ** k
            * max(round(t - (k - 1) * delay, 12), 0) ** (k * alpha)
            / math.gamma(k * alpha + 1)
        )

    exact = [1 + sum(term(k, t) for k in range(1, 150)) for t in solution.t]
    np.testing.assert_allclose(solution["y"], exact, rtol=1e-7, atol=1e-10)


@pytest.mark.parametrize(
    "order", ["0.5 + 0.4*sin(3*t)", "0.6 + 0.4*cos(t)", "min(1, 0.05 + t)", "1 - 0.7*(t > 1)"]
)
def test_exact_variable_order(order):
    model = scalar({"to": "y", "rate": "2*t^(2 - a)/gamma(3 - a)"}, a=order)
    solution = adaptive(model=model, derivative={"type": "variable", "alpha": "a"}, t_end=7)
    np.testing.assert_allclose(solution["y"], 1 + solution.t**2, rtol=1e-7)


@pytest.mark.parametrize("seed", range(6))
def test_order_one_against_scipy(seed):
    values = random_parameters(seed)
    solution = adaptive(parameters=values, t_end=10, output_step=1)
    expected = solve_ivp(
        lambda t, y: tb_equations(values, y),
        (0, 10),
        solution.y[0],
        "LSODA",
        solution.t,
        rtol=1e-12,
        atol=1e-14,
    )
    assert distance(solution.y, expected.y.T) < 1e-7


@pytest.mark.parametrize("alpha", [0.05, 0.5, 1])
@pytest.mark.parametrize(
    "changes",
    [
        {"parameters": JUMPS},
        {"t_end": 1e4},
        {"parameters": {"beta": 1e5, "t2s": 1e6, "gamma": 1e4}},
        {"initial": SEED, "parameters": {"b": 3.8e8}},
        {"initial": dict.fromkeys(SEED, 0.125), "parameters": {"b": 0.38}},
        {"delay": 0.3, "history": {"Im": 5}, "parameters": {"t2x": "0.03 + 0.02*step(t - 4)"}},
    ],
)
def test_hard_problems_converge_with_the_tolerance(alpha, changes):
    config = {"derivative": {"alpha": alpha}, "t_end": 20} | changes
    tight = adaptive(config, rtol=1e-12)
    assert tight.status == "ok"
    for rtol in (1e-4, 1e-8):
        assert distance(adaptive(config, rtol=rtol).y, tight.y) < 100 * rtol


@pytest.mark.parametrize("derivative", DERIVATIVES)
def test_a_delay_far_below_the_step(derivative):
    config = {"derivative": derivative, "parameters": {"t2m": 0.5, "t2x": 0.5}, "t_end": 20}
    none, small, double = (adaptive(config, delay=delay) for delay in (0, 1e-6, 2e-6))
    assert small.steps < none.steps + 300
    assert distance(small.y, none.y) > 1e-7
    assert distance(2 * small.y - double.y, none.y) < 1e-7


def test_a_narrow_pulse_in_a_steady_run_is_not_stepped_over():
    solution = adaptive(model=scalar({"to": "y", "rate": "exp(-((t - 300.01)/0.02)^2)"}), t_end=500)
    assert solution["y"][-1] == pytest.approx(1 + 0.02 * math.sqrt(math.pi), rel=1e-8)


def test_rows_never_change_the_solution():
    config = {"derivative": {"alpha": 0.6}, "delay": 0.4, "t_end": 5}
    few, many = adaptive(config, output_step=1), adaptive(config, output_step=0.001)
    assert (few.steps, few.rejected) == (many.steps, many.rejected)
    assert few.y.tolist() == many.y[::1000].tolist()


def test_it_stops_with_the_time_and_the_cause_and_keeps_its_rows():
    whole, cut = adaptive(t_end=20), adaptive(t_end=20, max_steps=60)
    assert cut.status == "failed"
    assert "cannot be met within 60 steps, which ran out at t = " in cut.message
    assert 1 < len(cut.t) < len(whole.t)
    assert cut.y.tolist() == whole.y[: len(cut.t)].tolist()


def test_a_singular_rate_stops_the_run_there():
    solution = adaptive(model=scalar({"to": "y", "rate": "1/abs(t^2 - 2)"}), t_end=3)
    assert solution.status == "failed"
    assert "t = 1.41421" in solution.message
    assert 1.4 < solution.t[-1] < 1.4143


def test_the_time_of_going_negative_is_exact():
    solution = adaptive(model=decay(3, delayed=True), delay=1, t_end=1)
    assert solution.status == "negative"
    assert "y goes negative at t = 0.333333; the least value is -2" in solution.message


def test_check_finds_the_true_error():
    solution = solve(model=decay(1), h=0.1, t_end=5)
    true = np.abs(solution["y"] - np.exp(-solution.t))
    found = tbsim.check_error(solution)
    assert found["error"] == pytest.approx(true.max(), rel=1e-6)
    assert found["t"] == solution.t[true.argmax()]
    assert "too large" in found["advice"]
    assert "small enough" in tbsim.check_error(solve(model=decay(1), h=0.01, t_end=5))["advice"]


def test_an_epidemic_comes_back_from_its_deepest_trough_on_time():
    def logarithmic(t, z):
        susceptible, infectious = z[0], math.exp(z[1])
        return [20 - (0.06 * infectious + 0.02) * susceptible, 0.06 * susceptible - 20.02]

    solution = adaptive(model="sir", parameters={"beta": 60, "gamma": 20}, t_end=60)
    exact = solve_ivp(
        logarithmic,
        (0, 60),
        [990, math.log(10)],
        "DOP853",
        solution.t,
        rtol=1e-13,
        atol=1e-13,
        max_step=0.02,
    )
    assert exact.y[1].min() < -100
    np.testing.assert_allclose(np.log(solution["I"]), exact.y[1], atol=1e-6)


def test_a_strain_that_has_all_but_died_out_returns_when_treatment_ends():
    config = {"parameters": {"t2": {"times": [0, 100], "values": [17, 0.034]}}, "t_end": 130}
    fixed = solve(config, h=1e-4, output_step=130)
    assert adaptive(config)["Ix"][-1] == pytest.approx(fixed["Ix"][-1], rel=1e-3)


@pytest.mark.parametrize("alpha", [0.3, 1])
@pytest.mark.parametrize("clock", ["t - 5", "year - 2005"])
def test_a_ramp_into_an_empty_infected_compartment(alpha, clock):
    model = {
        "compartments": {"S": 1, "I": {"initial": 0, "strain": "a"}},
        "flows": {"arrival": {"to": "I", "rate": f"sqrt(max({clock}, 0))"}},
    }
    solution = adaptive(
        model=model, derivative={"alpha": alpha}, start_year=2000, t_end=6, rtol=1e-10
    )
    assert solution["I"][-1] == pytest.approx(math.gamma(1.5) / math.gamma(1.5 + alpha), rel=1e-8)


@pytest.mark.parametrize("alpha", [0.05, 0.5])
@pytest.mark.parametrize("strain", [{}, {"strain": "a"}])
def test_a_ramp_whose_terms_cancel_is_not_followed_into_its_rounding(alpha, strain):
    model = {
        "compartments": {"S": 1, "V": {"initial": 0} | strain},
        "flows": {"arrival": {"to": "V", "rate": "1 - exp(-t)"}},
    }
    solution = adaptive(model=model, derivative={"alpha": alpha}, t_end=1, rtol=1e-10)
    exact = sum(-((-1) ** k) / math.gamma(k + 1 + alpha) for k in range(1, 30))
    assert solution["V"][-1] == pytest.approx(exact, rel=1e-8)
    assert solution.steps < 500


@pytest.mark.parametrize(
    ("rate", "total"), [("10*(mod(t, 1) < 1/52)", 1000 / 52), ("100*(abs(t - 5.01) < 0.003)", 0.6)]
)
def test_pulses_narrower_than_the_scan_are_found(rate, total):
    solution = adaptive(model=scalar({"to": "y", "rate": rate}), t_end=100)
    assert solution["y"][-1] == pytest.approx(1 + total, rel=1e-9)


@pytest.mark.parametrize(
    "more", [{}, {"derivative": {"alpha": 0.7}}, {"h": 0.05}, {"history": {"y": 7}}]
)
def test_a_delayed_output_is_the_earlier_row_also_at_the_delay_itself(more):
    model = {"compartments": {"y": 1}, "equations": {"y": "-y(t - 0.5) - y(t - 0.8)/9"}}
    model["outputs"] = {"late": {"formula": "y(t - 0.5)"}, "later": {"formula": "y(t - 0.8)"}}
    run = solve(more, model=model, t_end=2, output_step=0.1)
    np.testing.assert_allclose(run["late"][5:], run["y"][:-5], atol=1e-7)
    np.testing.assert_allclose(run["later"][8:], run["y"][:-8], atol=1e-7)
