"""Models typed as their papers print them."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import tbsim
from tests.helpers import (
    BACKWARD,
    DERIVATIVES,
    TYPED_TB,
    distance,
    reference,
    refusal,
    solve,
    table,
)

SIR = {"S": 990, "I": {"initial": 10, "strain": "one"}, "R": 0}


def typed(equations, compartments=None, parameters=None, **more):
    compartments = compartments or dict.fromkeys(equations, 1)
    model = {"compartments": compartments, "parameters": parameters or {}, "equations": equations}
    return {"model": model | more}


@pytest.mark.parametrize("case", reference("equations"))
def test_the_reference_values(case):
    solution = solve(case["config"])
    assert solution.status == "ok"
    assert distance(solution.y[-1], list(case["end"].values())) < 1e-7
    if "r0" in case:
        experiment = tbsim.load(case["config"])
        assert tbsim.r0(experiment)["run"]["r0"] == pytest.approx(case["r0"], rel=1e-9)
        found = tbsim.stability(experiment)["run"]["equilibria"]
        assert [(e["state"], e["stable"]) for e in found] == [
            (pytest.approx(e["state"], rel=1e-9), e["stable"]) for e in case["equilibria"]
        ]


@pytest.mark.parametrize("engine", ["numpy", "compiled"])
@pytest.mark.parametrize("case", reference("equations"))
def test_nsfd_converges_to_them_at_order_1(case, engine):
    config, end = case["config"], list(case["end"].values())
    coarse, fine = (
        distance(solve(config, engine, scheme="nsfd", h=config["t_end"] / steps).y[-1], end)
        for steps in (1200, 2400)
    )
    assert math.log2(coarse / fine) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("delay", [0, 0.3])
@pytest.mark.parametrize("scheme", ["nsfd", "sfd", "adaptive"])
@pytest.mark.parametrize("derivative", DERIVATIVES, ids=lambda d: d["type"])
def test_tb_as_equations_gives_the_runs_of_its_flows(derivative, scheme, delay):
    config = {"derivative": derivative, "scheme": scheme, "h": 0.004, "t_end": 4, "delay": delay}
    config |= {"rtol": 1e-11, "output_step": 0.5}
    flows, equations = (solve(config, "compiled", model=model) for model in ("tb", TYPED_TB))
    assert distance(equations.y, flows.y) < 1e-9
    for name in ("incidence", "cumulative_incidence", "Rt"):
        np.testing.assert_allclose(equations[name], flows[name], rtol=1e-9)


@pytest.mark.parametrize("parameters", [{}, BACKWARD | {"t2": 4.5}, {"t2": 12, "beta_m": 3}])
def test_tb_as_equations_gives_the_analysis_of_its_flows(parameters):
    def numbers(model):
        experiment = tbsim.load({"model": model, "parameters": parameters, "delay": 0.1})
        r0, states = tbsim.r0(experiment)["run"], tbsim.stability(experiment)["run"]["equilibria"]
        found = [r0["r0"], *r0["strains"].values(), *r0["thresholds"].values()]
        found += [details["fold"] for details in r0["threshold_details"].values()]
        for state in states:
            found += [*state["state"].values(), state["critical_delay"], state["stable"]]
        return np.array(found, dtype=float)

    np.testing.assert_allclose(numbers(TYPED_TB), numbers("tb"), rtol=1e-7)


def test_the_flows_of_tb_are_recovered_from_its_equations():
    found, own = tbsim.describe(TYPED_TB), tbsim.describe("tb")
    ends = [{(f["from"], f["to"]) for f in d["flows"].values()} for d in (found, own)]
    assert ends[0] == ends[1]
    assert found["warnings"] == []


@pytest.mark.parametrize(("beta", "shown"), [(2, "beta"), ("2 + sin(t)", "beta(t - 3)")])
def test_only_a_parameter_that_varies_is_shown_with_its_delay(beta, shown):
    equations = {"S": "-infection(t - 3)", "I": "infection(t - 3) - I", "R": "I"}
    config = typed(equations, SIR, {"beta": beta}, definitions={"infection": "beta*S*I"})
    found, amount = tbsim.describe(config), f"{shown}*S(t - 3)*I(t - 3)"
    assert found["flows"]["S_to_I"]["amount"] == found["new_infections"][0]["term"] == amount


def scipy_end(f, start, end):
    return solve_ivp(lambda t, y: f(t, *y), (0, end), start, "DOP853", rtol=1e-12, atol=1e-12).y[
        :, -1
    ]


@pytest.mark.parametrize(
    ("config", "f"),
    [
        (
            typed(
                {"S": "0.4*S*(1 - S/K) - b*S*I", "I": "b*S*I - I"},
                {"S": 300, "I": 5},
                {"K": 900, "b": 0.003},
            ),
            lambda t, S, i: [0.4 * S * (1 - S / 900) - 0.003 * S * i, 0.003 * S * i - i],
        ),
        (
            typed({"S": "-2*S*I/N", "I": "2*S*I/N - I"}, {"S": 300, "I": 5}, {"N": "400 + 10*t"}),
            lambda t, S, i: [-2 * S * i / (400 + 10 * t), 2 * S * i / (400 + 10 * t) - i],
        ),
        (
            typed(
                {"S": "-3*S*I/N", "I": "3*S*I/N - I", "R": "I"},
                SIR,
                definitions={"N": "S + I + R/2"},
            ),
            lambda t, S, i, R: [-3 * S * i / (S + i + R / 2), 3 * S * i / (S + i + R / 2) - i, i],
        ),
        (
            typed(
                {
                    "S": "-S*(1 - exp(-I/300))",
                    "I": "S*(1 - exp(-I/300)) - min(I, 60)",
                    "R": "min(I, 60)",
                },
                SIR,
            ),
            lambda t, S, i, R: [
                S * np.expm1(-i / 300),
                -S * np.expm1(-i / 300) - min(i, 60),
                min(i, 60),
            ],
        ),
        (
            typed(
                {"x": "v", "v": "-x + (1 - x^2)*v"},
                {n: {"initial": -1, "people": False} for n in "xv"},
            ),
            lambda t, x, v: [v, -x + (1 - x * x) * v],
        ),
        (typed({"A": "1 - A"}, {"A": 0}), lambda t, A: [1 - A]),
        (
            {
                "model": {
                    "compartments": SIR,
                    "definitions": {"living": "S + I"},
                    "flows": {
                        "catch": {"from": "S", "to": "I", "rate": "3*I/living"},
                        "treat": {"from": "I", "to": "R", "rate": "2/(1 + I/100)"},
                    },
                }
            },
            lambda t, S, i, R: [
                -3 * S * i / (S + i),
                3 * S * i / (S + i) - 200 * i / (100 + i),
                200 * i / (100 + i),
            ],
        ),
    ],
    ids=["logistic", "N given", "N defined", "limited", "signed", "empty", "flows of the state"],
)
def test_models_against_scipy(config, f):
    solution = solve(config, t_end=6, rtol=1e-10)
    assert solution.status == "ok"
    expected = scipy_end(f, solution.y[0], 6)
    np.testing.assert_allclose(solution.y[-1], expected, rtol=1e-7, atol=1e-8)
    np.testing.assert_allclose(
        solve(config, t_end=6, h=1e-5, output_step=6).y[-1], expected, rtol=5e-3, atol=1e-5
    )


def test_the_dead_can_be_left_out_of_n(caplog):
    model = {
        "compartments": SIR | {"D": 0},
        "flows": {
            "infection": {"from": "S", "to": "I", "rate": 3, "contact": "I"},
            "recovery": {"from": "I", "to": "R", "rate": 0.5},
            "death": {"from": "I", "to": "D", "rate": 0.5},
        },
    }
    assert solve(model=model, t_end=60)["D"][-1] == pytest.approx(470.6, abs=0.05)
    assert "looks like a count of the dead" in caplog.text
    model["compartments"]["D"] = {"people": False}
    assert solve(model=model, t_end=60)["D"][-1] == pytest.approx(491.4, abs=0.05)


def test_a_count_of_cases_inside_n_gets_a_warning(caplog):
    equations = {"S": "-3*S*I/N", "I": "3*S*I/N - I", "R": "I", "C": "3*S*I/N"}
    tbsim.load(typed(equations, SIR | {"C": 0}))
    assert "nobody leaves C, and it looks like a running total" in caplog.text
    solution = solve(typed(equations, SIR | {"C": {"people": False}}), h=0.5, t_end=9)
    np.testing.assert_allclose(solution["C"], 990 - solution["S"], rtol=1e-12)


def test_a_switch_that_the_state_decides():
    """y rises at 1 until it is 1, and then at 3. At order 1/2 the second part starts at pi/4."""
    config = typed({"y": "1 + 2*(y > 1)"}, {"y": 0})
    assert solve(config, t_end=2, rtol=1e-10).y[-1, 0] == pytest.approx(4, rel=1e-9)
    exact = (math.sqrt(2) + 2 * math.sqrt(2 - math.pi / 4)) / math.gamma(1.5)
    found = solve(config, t_end=2, rtol=1e-9, derivative={"alpha": 0.5})
    assert found.y[-1, 0] == pytest.approx(exact, rel=1e-7)


@pytest.mark.parametrize("settings", [{"rtol": 1e-10}, {"h": 1e-3}, {"h": 1e-4}])
def test_a_history_that_varies(settings):
    """y' = y(t - 1) with y = 1 + t before 0 is 1 + t^2/2 up to 1."""
    config = typed({"y": "y(t - 1)"}) | {"history": {"y": "1 + t"}, "t_end": 1}
    assert solve(config | settings).y[-1, 0] == pytest.approx(1.5, abs=settings.get("h", 1e-9))


@pytest.mark.parametrize("settings", [{}, {"h": 0.05}, {"h": 0.001}])
def test_a_fractional_total_is_the_people_moved(settings):
    outputs = {"infections": {"into": "I", "cumulative": "fractional"}}
    config = typed({"S": "-3*S*I/N", "I": "3*S*I/N - I", "R": "I"}, SIR, outputs=outputs)
    solution = solve(config | settings, derivative={"alpha": 0.6}, t_end=10)
    np.testing.assert_allclose(solution["cumulative_infections"], 990 - solution["S"], atol=1e-5)


@pytest.mark.parametrize("settings", [{"rtol": 1e-10}, {"h": 1e-3}, {"h": 1e-4}])
def test_the_total_of_a_formula_is_its_integral(settings):
    outputs = {"square": {"formula": "t + y^2", "cumulative": True}}
    solution = solve(typed({"y": "-y"}, outputs=outputs) | settings, t_end=2)
    exact = 2 + (1 - math.exp(-4)) / 2
    assert solution["cumulative_square"][-1] == pytest.approx(exact, abs=settings.get("h", 1e-9))


def test_the_unit_of_time(command, write):
    config = typed({"y": "-k*y"}, parameters={"k": "0.01*step(year - 2021)"}, time_unit="days")
    config |= {"start_year": 2020, "end_year": 2022, "output_step": 365.25}
    assert "t (days)" in command("run", write(json.dumps(config)), "--format", "svg").stdout
    rows = table("outputs/mine/run.csv")
    assert [float(row["year"]) for row in rows] == [2020, 2021, 2022]
    assert [float(row["y"]) for row in rows] == pytest.approx([1, 1, math.exp(-3.6525)])
    assert (
        "another unit of time"
        in command("run", "mine.yaml", "--set", "derivative.alpha=0.9").stderr
    )


def test_scaled_rates_give_one_model_in_every_unit():
    def end(unit, per_year):
        config = typed({"y": "-k*y"}, parameters={"k": 3 / per_year}, time_unit=unit)
        return solve(config, derivative={"alpha": 0.7}, scaling="rates", t_end=per_year).y[-1, 0]

    assert end("month", 12) == pytest.approx(end("year", 1), rel=1e-7)


PAPER = """model:
  compartments:
    S: 90
    I: {initial: 4, strain: one}
    R: 0
  parameters: {b: 0.02, g: 0.3, mu: 0.05, k: 0.2, tau: 1}
  definitions:
    force: b*I
  equations:
    S: 5 - force*S - mu*S
    I: force*S - (g + mu)*I - k*I(t - tau)
    R: g*I + k*I(t - tau) - mu*R
t_end: 5
"""


@pytest.mark.parametrize(
    ("old", "new", "line", "cause", "remedy"),
    [
        ("    R: g*I + k*I(t - tau) - mu*R\n", "", 5, "has no equation", "`R: 0`"),
        ("    R: g*I", "    Q: 1\n    R: g*I", 12, "not a compartment", "Choose from"),
        ("force: b*I", "force: b*I*other\n    other: force", 8, "cycle", "Give one"),
        ("tau: 1", "tau: {value: -1, kind: number}", 6, "cannot be negative", "range"),
        ("- k*I(t - tau)", "- k*I(t + 2)", 11, "cannot be negative", "Change the term"),
        ("- k*I(t - tau)", "- k*I(t - S)", 11, "depends on the state", "constant delay"),
        ("- k*I(t - tau)", "- k*I(t - force)", 11, "depends on the state", "constant delay"),
        ("tau: 1", "tau: 1 + t", 6, "varies in time", "constant"),
        ("(g + mu)*I", "(g + nu)*I", 11, 'unknown name "nu"', ""),
        ("- mu*S", "- mu(S + 1)", 10, "not a function", "mu*("),
        ("force*S - mu*S", "force S", 10, "no operator", "force*S"),
        ("  equations:", "  flows: {a: {to: S, rate: 1}}\n  equations:", 10, "flows", "Keep one"),
    ],
)
def test_bad_equations_are_refused_at_their_line(write, old, new, line, cause, remedy):
    message = refusal(path := write(PAPER.replace(old, new)))
    assert f"{path}:{line}: " in message
    assert cause in message
    assert remedy in message


@pytest.mark.parametrize("settings", [{}, {"h": 0.01}, {"h": 0.0003}])
def test_a_division_by_zero_names_the_term_and_the_time(settings):
    config = typed({"x": "-1", "y": "y/x"}, {"x": {"initial": 2, "people": False}, "y": 1e-6})
    solution = solve(config | settings, t_end=3)
    assert solution.status == "failed"
    assert "y/x of equations.y" in solution.message
    assert float(solution.message.split("at t = ")[1].split(":")[0]) == pytest.approx(2, abs=0.011)


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        ("R: g*I", "R: mu*g*I", "g*mu*I"),
        ("R: g*I + k*I(t - tau)", "R: g*I + k*I", "k*I(t - tau)"),
        ("I: force*S", "I: force*S/N", "b*I*S"),
        ("I: force*S", "I: k*S*I", "b*I*S"),
    ],
)
def test_a_misprint_is_pointed_out(command, write, old, new, named):
    assert "Warning" not in command("model", write(PAPER), "--no-plots").stderr
    remarks = command("model", write(PAPER.replace(old, new)), "--no-plots").stderr
    assert "which do not match" in remarks
    assert any(
        sorted(named) == sorted(word.rstrip(",.")) or named in remarks for word in remarks.split()
    )


def test_a_delayed_contact_is_said_to_be_no_latent_period(caplog):
    tbsim.load({"model": {"extends": "sir", "flows": {"infection": {"delayed": True}}}, "delay": 1})
    assert "S(t - delay)*I(t)/N(t), which is not a latent period" in caplog.text


def test_every_command_takes_equations(command, write):
    study = (
        "ensemble: {samples: 16, vary: {tau: {low: 0.5, high: 1}, b: {low: 0.01, high: 0.03}}}\n"
    )
    path = write(
        PAPER
        + study
        + "output_step: 0.5\nfit: {observe: I, estimate: {b: {low: 0.001, high: 0.1}}}"
    )
    for name in ("run", "r0", "stability", "model", "ensemble", "check"):
        command(name, path)
    command("sweep", path, "--h", "0.1,0.05")
    rows = table("outputs/mine/run.csv")
    Path("data.csv").write_text("t,I\n" + "".join(f"{row['t']},{row['I']}\n" for row in rows))
    found = command("fit", path, "--data", "data.csv", "--set", "parameters.b=0.05", "--json")
    assert json.loads(found.stdout)["estimates"]["b"]["value"] == pytest.approx(0.02, rel=1e-4)
    samples = table("outputs/mine/samples.csv")
    for row in samples:
        assert float(row["R0"]) == pytest.approx(100 * float(row["b"]) / 0.55)
