"""Jumps, kinks and pulses in time, under both kinds of solver."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tbsim
from tbsim.formulas.differentiate import Gradients
from tbsim.formulas.intervals import bound
from tbsim.formulas.operations import FUNCTIONS
from tbsim.formulas.parser import parse
from tbsim.formulas.program import TIME, Program
from tests.helpers import scalar, solve

DOSES = {
    "compartments": {"V": 1},
    "parameters": {"supply": 0},
    "flows": {"jab": {"to": "V", "rate": "supply"}},
    "outputs": {"doses": {"flows": ["jab"], "cumulative": True}},
}
BINARY = ("min", "max", "mod", "pow")
FORMULAS = [f"{name}(0.3*t - 0.7)" for name in FUNCTIONS if name not in (*BINARY, "delta")]
FORMULAS += [f"{name}(t - 2, 2 + sin(t))" for name in BINARY]
FORMULAS += ["(t - 1)*(t - 1)", "(t - 1)^2", "(t - 1)^-3", "t/(t - 2)", "2^-t", "t*t < t + 1"]


def doses(supply, engine="auto", **config):
    return solve(config, engine, model=DOSES, parameters={"supply": supply})


def compiled(text):
    program = Program()
    return program, program.add(parse(text).tree, {"t": TIME})


@pytest.mark.parametrize("text", FORMULAS)
@given(st.floats(-9, 9), st.floats(0, 5))
def test_bounds_hold_every_value(text, start, width):
    program, slot = compiled(text)
    registers, times = np.array([program.values]), np.linspace(start, start + width, 101)
    low, high = bound(program, program.time_steps, registers, (times[:1], times[-1:]))[slot]
    values = program.trace(registers, times)[slot][0]
    values = values[np.isfinite(values)]
    slack = 1e-13 * np.abs(values)
    assert ((low - slack <= values) & (values <= high + slack)).all()


@pytest.mark.parametrize("text", FORMULAS)
def test_derivatives_equal_finite_differences(text):
    program, slot = compiled(text)
    slope = Gradients(program, [TIME], program.varying)[slot].get(TIME, program.constant(0.0))
    trace = program.trace(np.array([program.values]), 2.9 + np.array([-1e-6, 0, 1e-6]))
    before, _, after = trace[slot][0]
    assert trace[slope].mean() == pytest.approx((after - before) / 2e-6, rel=1e-6, abs=1e-9)


@pytest.mark.parametrize(
    ("supply", "end", "total"),
    [
        ("7000*(mod(365*t, 7) >= 6)", 98, 98_000),
        ("1000*(sin(2*pi*t) > 0.999)", 100, 1e5 * math.acos(0.999) / math.pi),
        ("1e6*(t^2 - 100.2*t + 50.1^2 < 1e-8)", 100, 200),
        ("1e7*max(0, cos(2*pi*(t - 0.3)) - 0.999999)", 50, 5e8 * 2e-6**1.5 / (3 * math.pi)),
        ("1e5*exp(-((t - 300.01)/1e-5)^2)", 500, math.sqrt(math.pi)),
        ("1 + 1e4/(1 + (1e7*(t - 7.77))^2)", 20, 20 + 1e-3 * math.pi),
        ("1e3*(tanh(1e6*(t - 33.3)) - tanh(1e6*(t - 33.301)))", 90, 2),
        ("1e3*exp(-1e7*sin(pi*(t - 0.4))^2)", 30, 3e4 / math.sqrt(1e7 * math.pi)),
        ("100*(mod(year, 1) < 0.001)*(floor(t/2) < 10)", 60, 2),
    ],
)
def test_adaptive_finds_every_pulse(supply, end, total):
    solution = doses(supply, t_end=end, start_year=2000)
    assert solution.status == "ok"
    assert solution["cumulative_doses"][-1] == pytest.approx(
        total, rel=3e-5 if "1e-8" in supply else 1e-6
    )


@pytest.mark.parametrize("supply", ["mod(1e9*t, 1) < 0.5", "sin(t)^2 + cos(t)^2 < 1"])
def test_switches_that_cannot_all_be_found_fail_the_run(supply):
    solution = doses(supply, t_end=10)
    assert solution.status == "failed"
    assert "cannot be trusted" in solution.message


def test_a_narrow_dip_out_of_range_is_refused():
    (fault,) = tbsim.check({"parameters": {"d": "1 - 2*exp(-((t - 70.3)/1e-4)^2)"}, "t_end": 99})
    assert "falls below 0 at t = 70.2999" in fault["cause"]


@pytest.mark.parametrize("engine", ["numpy", "compiled"])
@pytest.mark.parametrize(
    "supply",
    [
        "mod(year, 1) < 0.1",
        "mod(t, 1) < 0.1",
        "mod(t, 1) <= 0.1",
        "(mod(t, 1) > 0.7)*(mod(t, 1) < 0.8)",
        "step(0.1 - (year - floor(year)))",
        "sin(2*pi*(t - 0.1)) > cos(pi*0.1)",
    ],
)
def test_rounding_does_not_decide_a_switch_on_the_grid(engine, supply, caplog):
    solution = doses(f"10000*({supply})", engine, h=0.1, start_year=2000, t_end=40)
    assert solution["cumulative_doses"][-1] == pytest.approx(40_000)
    assert not caplog.text


@pytest.mark.parametrize(
    ("supply", "warned"),
    [
        ({"times": [0, 1.02, 1.07], "values": [0, 20000, 0]}, True),
        ({"times": [0, 1, 1.01], "values": [0, 100000, 0]}, True),
        ({"times": [0, 1, 1.15], "values": [0, 100, 0]}, True),
        ({"times": [1.01, 1.02, 1.03], "values": [0, 9, 0], "interpolation": "linear"}, True),
        ("5 + (abs(t - 1.05) < 0.01)", True),
        ("exp(-((t - 1.05)/0.01)^2)", True),
        ({"times": [0, 1, 1.2], "values": [0, 100, 0]}, False),
        ({"times": [0, 1.03], "values": [1, 2]}, False),
        ("1 + 0.5*sin(2*pi*t)", False),
        ("max(t - 1, 0)", False),
    ],
)
def test_check_warns_of_a_pulse_that_the_step_cannot_follow(supply, warned, caplog):
    tbsim.check({"model": DOSES, "parameters": {"supply": supply}, "h": 0.1, "t_end": 3})
    assert caplog.text.count("changes faster than the step h = 0.1") == warned


@pytest.mark.parametrize("rtol", [1e-5, 1e-8, 1e-10])
def test_the_tolerance_holds_just_after_a_kink(rtol):
    """Xue's first benchmark, shifted by 1."""
    rate = "t^0.3/gamma(1.3) - 2*max(t - 1, 0)^1.3/gamma(2.3)"
    config = {"model": scalar({"to": "y", "rate": rate}), "derivative": {"alpha": 0.7}}
    found = solve(config, t_end=1.5, rtol=rtol, output_step=1e-4)
    exact = 1 + found.t - np.maximum(found.t - 1, 0) ** 2
    np.testing.assert_allclose(found["y"], exact, rtol=3 * rtol)
