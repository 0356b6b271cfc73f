"""Optimal control: reference optima, exact gradients, exact solutions and refusals."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
import yaml
from scipy.integrate import quad, solve_ivp
from scipy.optimize import minimize_scalar

import tbsim
from tbsim.solvers.galerkin.discrete import Discrete
from tbsim.solvers.galerkin.mesh import Mesh
from tbsim.studies.control import search
from tbsim.studies.control.problem import Problem
from tbsim.studies.control.ranking import rank
from tests.helpers import CONFIGS, reference, table

SIR = {
    "compartments": {"S": 990, "I": {"initial": 10, "strain": "tb"}, "R": 0},
    "parameters": {"beta": 2, "g": 1, "u": 0, "v": 0},
    "equations": {
        "S": "-beta*(1 - v)*S*I/N",
        "I": "beta*(1 - v)*S*I/N - (g + u)*I",
        "R": "(g + u)*I",
    },
}
BOTH = {"u": {"low": 0, "high": 1}, "v": {"low": 0, "high": 0.8}}


def sir(**control):
    control = {"controls": BOTH, "cost": "I + 50*u^2 + 80*v^2"} | control
    return {"model": SIR, "t_end": 8, "control": control}


def scalar(slope, start, end, low, high, **control):
    model = {
        "compartments": {"x": {"initial": start, "people": False}},
        "parameters": {"u": {"value": 0, "kind": "number"}},
        "equations": {"x": slope},
    }
    controls = {"controls": {"u": {"low": low, "high": high}}}
    return {"model": model, "t_end": end, "control": controls | control}


def best(config, **more):
    result = tbsim.control(tbsim.load(config | more))["run"]
    assert result["converged"], result["warnings"]
    return result


@pytest.mark.parametrize("case", reference("control"))
def test_reference_optima(case):
    found = best(case["config"], output_step=0.1)
    assert found["cost"] == pytest.approx(case["cost"], rel=1e-6)
    assert found["cost_without"] == pytest.approx(case["cost_without"], rel=1e-7)
    for name, ends in case["config"]["control"]["controls"].items():
        values = np.interp(case["t"], found["t"], found["controls"][name])
        assert values == pytest.approx(
            case["controls"][name], abs=1e-3 * (ends["high"] - ends["low"])
        )
    for name, time in case.get("switches", {}).items():
        assert found["switches"][name] == pytest.approx([time], abs=2e-5)
    assert all(budget["spent"] <= budget["at_most"] for budget in found["budgets"])


DERIVATIVES = {
    "integer": {"alpha": 1},
    "constant": {"alpha": 0.6},
    "variable": {"alpha": "1 - 0.04*t"},
    "distributed": {"type": "distributed", "q": "2*alpha"},
    "caputo-fabrizio": {"alpha": 0.85, "definition": "caputo-fabrizio"},
    "caputo-fabrizio with a jump": {
        "alpha": 0.85,
        "definition": "caputo-fabrizio",
        "start": "jump",
    },
    "atangana-baleanu": {"alpha": 0.85, "definition": "atangana-baleanu"},
    "fractal": {"alpha": 0.8, "fractal": 0.7},
    "by compartment": {"alpha": 0.9, "compartments": {"I": 0.7}},
}
DELAYED = SIR | {
    "definitions": {"open": "1 - v"},
    "equations": {
        "S": "-beta*open(t - 0.9)*S*I(t - 0.05)/N*(1 + 0.2*sin(t)) + 0.1*R(t - 1.3)",
        "I": "beta*open(t - 0.9)*S*I(t - 0.05)/N*(1 + 0.2*sin(t)) - g*I - u*I/(1 + u*I/300)",
        "R": "g*I + u*I/(1 + u*I/300) - 0.1*R",
    },
    "outputs": {"cases": {"into": ["I"], "cumulative": True}},
}


def delayed(derivative, **control):
    config = sir(**({"final_cost": "I^2/N + cumulative_cases/10"} | control))
    return config | {"model": DELAYED, "history": {"I": "10*exp(t)"}, "derivative": derivative}


@pytest.mark.parametrize("derivative", DERIVATIVES.values(), ids=DERIVATIVES)
def test_gradients_equal_finite_differences(derivative):
    experiment = tbsim.load(delayed(derivative, budgets=[{"spend": "u*I(t - 2)", "at_most": 9}]))
    problem = Problem(experiment.cases[0], experiment.config.control, ["u", "v"])
    discrete = Discrete(problem.controlled, Mesh(8 * np.linspace(0, 1, 12) ** 2), lambda: None)
    rng = np.random.default_rng(0)
    u = rng.uniform(0.1, 0.7, (2, 44))
    for outcome in range(2):
        gradient = discrete.gradient(problem.outcomes(discrete.solve(u))[1][outcome])
        for move in 1e-5 * rng.standard_normal((3, *u.shape)):
            ahead, behind = (problem.outcomes(discrete.solve(u + s * move))[0] for s in (1, -1))
            assert (gradient * move).sum() == pytest.approx((ahead - behind)[outcome] / 2, rel=1e-6)


@pytest.mark.parametrize("derivative", DERIVATIVES.values(), ids=DERIVATIVES)
def test_no_nearby_controls_do_better_under_any_derivative(derivative):
    """The judge is `simulate` alone, with the cost as an output of the model."""
    model = json.loads(json.dumps(DELAYED).replace("0.05)", "1.3)").replace("0.9)", "1.3)"))
    config = delayed(derivative, final_cost="cumulative_cases/10") | {"model": model, "t_end": 5}
    found = best(config)
    judged = found["controlled_config"] | {"rtol": 1e-10}
    paid = {"paid": {"formula": config["control"]["cost"], "cumulative": True}}
    judged["model"] = model | {"outputs": DELAYED["outputs"] | paid}

    def cost(name, change):
        own, high = judged["parameters"][name], BOTH[name]["high"]
        t = np.array(own["times"])
        values = np.clip(own["values"] + change * np.sin(t) ** 2, 0, high).tolist()
        changed = judged["parameters"] | {name: own | {"values": values}}
        run = tbsim.simulate(tbsim.load(judged | {"parameters": changed}))["run"]
        return run["cumulative_paid"][-1] + run["cumulative_cases"][-1] / 10

    assert cost("u", 0) == pytest.approx(found["cost"], rel=1e-7)
    assert min(cost(name, c) for name in BOTH for c in (-0.01, 0.01)) > found["cost"]


def test_a_delayed_control_has_its_best_value_from_time_0():
    results = tbsim.control(delayed({"alpha": 1}))
    found = results["run"]
    u, v = (found["controls"][name][0] for name in BOTH)
    assert min(u, v) > 0.1
    assert found["controlled_config"]["parameters"]["v"]["values"][:2] == [0, v]
    assert found["controlled_config"]["parameters"]["u"]["values"][0] == u
    assert [axes.lines[0].get_ydata()[0] for axes in results.plot("controls").axes] == [u, v]


def test_a_linear_quadratic_problem_follows_its_riccati_equation():
    found = best(scalar("x + u", 1, 3, -50, 50, cost="x^2 + u^2", final_cost="5*x^2"))
    riccati = solve_ivp(lambda t, p: p**2 - 2 * p - 1, (3, 0), [5.0], rtol=1e-12, dense_output=True)
    assert found["cost"] == pytest.approx(riccati.y[0, -1], rel=1e-6)
    feedback = -riccati.sol(found["t"])[0] * found["with"]["x"]
    assert found["controls"]["u"] == pytest.approx(feedback, abs=3e-3)


@pytest.mark.parametrize("alpha", [0.3, 0.6, 0.9])
def test_a_final_cost_under_memory_gives_the_singular_adjoints_control(alpha):
    config = scalar("-u", 1, 2, 0, 1.5, cost="u^2/2", final_cost="x")
    found, corner = (
        best(config, derivative={"alpha": alpha}),
        (1.5 * math.gamma(alpha)) ** (1 / (alpha - 1)),
    )
    free = quad(lambda s: (s ** (alpha - 1) / math.gamma(alpha)) ** 2 / 2, corner, 2)[0]
    exact = 1 + 1.5**2 / 2 * corner - 1.5 * corner**alpha / math.gamma(alpha + 1) - free
    scale = sum(abs(part["with"]) for part in found["parts"])
    assert found["cost"] == pytest.approx(exact, abs=1e-6 * scale)


def test_a_singular_arc():
    """x falls at full speed to 0 and stays there, so the cost is 1/3."""
    found = best(scalar("u", 1, 2.3, -1, 1, cost="x^2"))
    assert found["cost"] == pytest.approx(1 / 3, rel=1e-6)
    assert any("singular arc" in note for note in found["notes"])


def test_a_budget_places_a_switch():
    """The effort is worth most at the start, and is spent by t = 0.7."""
    config = scalar("-u*x", 1, 3, 0, 2, cost="x", budgets=[{"spend": "u", "at_most": 1.4}])
    found = best(config)
    assert found["switches"]["u"] == pytest.approx([0.7], abs=1e-4)
    assert found["cost"] == pytest.approx((1 - math.exp(-1.4)) / 2 + 2.3 * math.exp(-1.4), rel=1e-6)
    assert found["budgets"][0]["shadow_price"] == pytest.approx(2.3 * math.exp(-1.4), rel=1e-2)


@pytest.mark.parametrize("budget", [0.2, 0.3, 0.5, 0.7, 3.3])
def test_one_switch_is_not_reported_as_three(budget):
    config = scalar("-u*x", 1, 3, 0, 2, cost="x", budgets=[{"spend": "u", "at_most": budget}])
    assert best(config)["switches"]["u"] == pytest.approx([budget / 2], abs=1e-5)


def test_several_budgets_of_which_one_does_not_bind():
    budgets = [
        {"spend": "u*I", "at_most": 20},
        {"spend": "v", "at_most": 1},
        {"spend": "I", "at_most": 1e4},
    ]
    first, second, third = best(sir(budgets=budgets))["budgets"]
    assert (first["spent"], second["spent"]) == pytest.approx((20, 1), rel=1e-5)
    assert third["shadow_price"] == 0 < min(first["shadow_price"], second["shadow_price"])


def test_a_cap_that_only_more_effort_can_keep_is_not_refused():
    found = best(sir(cost="u^2 + v^2", budgets=[{"spend": "I", "at_most": 100}]))
    assert found["budgets"][0]["spent"] == pytest.approx(100, rel=1e-5)


def test_trials_that_diverge_do_not_end_the_search():
    """Below u = 1, x blows up. The cost is that of the exact feedback law."""
    found = best(scalar("x^2 - u*x", 1, 6, 0, 6, cost="x^2 + u^2/10"))
    assert math.isnan(found["cost_without"])
    assert any(w.startswith("Without the controls") for w in found["warnings"])
    constant = minimize_scalar(
        lambda u: solve_ivp(
            lambda t, y: [y[0] ** 2 - u * y[0], y[0] ** 2 + u**2 / 10], (0, 6), [1, 0]
        ).y[1, -1],
        bounds=(1.01, 6),
    )
    assert 0 < found["cost"] < constant.fun


def test_the_best_of_several_local_optima_is_taken_and_said():
    found = best(scalar("u", 0, 1, 0, 9, cost="u^2/100", final_cost="cos(2*x) + x/5"))
    end = minimize_scalar(lambda x: x**2 / 100 + math.cos(2 * x) + x / 5, bounds=(0, 3))
    assert found["cost"] == pytest.approx(end.fun, rel=1e-6)
    assert any("local optima" in warning for warning in found["warnings"])


def test_a_search_that_has_not_converged_says_so(command, write, monkeypatch):
    monkeypatch.setattr(search, "_ROUNDS", 1)
    path = write(yaml.safe_dump(sir(tolerance=1e-9) | {"derivative": {"alpha": 0.5}}))
    result = command("control", path, "--json", "--no-plots", status=1)
    assert "did not converge" in result.stderr
    assert not json.loads(result.stdout)["converged"]


def test_the_command_writes_a_config_that_replays_its_answer(command, write):
    ensemble = {"vary": {"beta": {"low": 1.9, "high": 2.1}}, "samples": 8}
    path = write(yaml.safe_dump(sir() | {"h": 0.5, "output_step": 0.25, "ensemble": ensemble}))
    found = json.loads(command("control", path, "--json", "--out", "o", "--subsets").stdout)
    rows = table("o/controls.csv")
    assert list(rows[0]) == ["t", "u", "v"]
    assert [float(row["t"]) for row in rows] == (np.arange(33) / 4).tolist()
    assert sum(part["with"] for part in found["parts"]) == pytest.approx(found["cost"])
    command("run", "o/controlled.yaml", "--out", "r", "--no-plots")
    command("ensemble", "o/controlled.yaml", "--out", "e", "--no-plots")
    ours, theirs, free = (
        table(f)[-1] for f in ("o/with-controls.csv", "r/run.csv", "o/without-controls.csv")
    )
    assert list(ours) == list(theirs)
    assert float(ours["R"]) == pytest.approx(float(theirs["R"]), rel=1e-7)
    assert found["averted"][0]["averted"] == pytest.approx(float(ours["S"]) - float(free["S"]))
    costs = {row["strategy"]: row["cost"] for row in found["strategies"]}
    assert (
        costs["u + v"] < min(costs["u"], costs["v"]) <= max(costs["u"], costs["v"]) < costs["none"]
    )
    assert {"controls.png", "strategies.png"} <= {p.name for p in Path("o").iterdir()}


def test_the_example_compares_orders(command):
    found = json.loads(command("control", CONFIGS / "examples/control.yaml", "--json").stdout)
    assert found["cases"]["order-0.85"]["cost"] == pytest.approx(10917.52315, rel=1e-6)
    summary = json.loads(
        command("run", "outputs/control/controlled.yaml", "--json", "--no-plots").stdout
    )
    for name, case in found["cases"].items():
        deaths = next(row["with"] for row in case["averted"] if row["output"] == "deaths")
        assert summary["cases"][name]["final"]["cumulative_deaths"] == pytest.approx(
            deaths, rel=1e-7
        )


def test_strategies_are_ranked_as_in_a_textbook():
    plane = {
        "none": (0, 0),
        "a": (10, 100),
        "b": (8, 120),
        "c": (15, 400),
        "d": (30, 500),
        "e": (30, 500),
        "f": (40, 1500),
    }
    rows = rank([{"strategy": k, "averted": e, "price": c} for k, (e, c) in plane.items()], 1e-9)
    assert {r["strategy"]: r["icer"] for r in rows if r["against"]} == {"a": 10, "d": 20, "f": 100}
    dominated = {r["strategy"]: r["dominated"] for r in rows if r["dominated"] != "no"}
    assert dominated == {"b": "strongly", "c": "by extension", "e": "strongly"}


def changed(**equations):
    return {"model": SIR | {"equations": SIR["equations"] | equations}}


REFUSALS = {
    "unused": (sir() | changed(I="beta*(1 - v)*S*I/N - g*I", R="g*I"), "no equation or flow uses"),
    "bounds": (sir(controls={"u": {"low": -1, "high": 1}}), "a rate cannot be negative"),
    "budget": (
        sir(controls={"u": {"low": 0.5, "high": 1}}, budgets=[{"spend": "u", "at_most": 3}]),
        "closest that they come is to spend 4 ",
    ),
    "name": (sir(cost="I + uu"), "uu"),
    "no parameter": (sir(controls={"initial.I": {"low": 0, "high": 1}}), "is no parameter"),
    "start": (sir() | {"initial": {"I": "10 + u"}}, "the initial value of I uses the control u"),
    "order": (sir() | {"derivative": {"alpha": "1 - u/2"}}, "the derivative uses"),
    "delay": (sir() | changed(R="(g + u)*I(t - u)"), "a delay uses"),
    "jump": (sir() | changed(R="(g + u)*I*(I > 5)"), "jumps with the state"),
    "jump in the cost": (sir(cost="I + (u > 0)"), "jumps with the state"),
    "control at the end": (sir(final_cost="u"), "single instant"),
    "Rt": (sir(cost="Rt"), "cannot use Rt"),
    "no cost": (sir(cost=None), "nothing to minimise"),
    "no end": (sir() | {"t_end": None}, "t_end is missing"),
    "no section": ({"t_end": 1}, "no `control` section"),
    "fast": (sir() | {"parameters": {"g": "1 + (mod(t, 0.01) < 0.005)"}}, "switches or turns"),
    "forgets": (
        sir() | {"h": 0.1, "derivative": {"alpha": 0.9, "definition": "grunwald-letnikov"}},
        "Grünwald",
    ),
}


@pytest.mark.parametrize(("config", "words"), REFUSALS.values(), ids=REFUSALS)
def test_bad_input_is_refused_before_any_file_is_written(command, write, config, words):
    message = command("control", write(yaml.safe_dump(config)), "--out", "o", status=2).stderr
    assert words in message
    assert "mine.yaml:" in message
    assert not Path("o").exists()


def test_a_long_horizon_does_not_let_a_start_exploit_the_first_mesh():
    found = best(sir() | {"t_end": 365, "parameters": {"beta": 0.3, "g": 0.1}})
    assert min(found["search"]["starts"]) == pytest.approx(found["cost"], rel=3e-3)


def test_a_concave_cost_is_warned_of():
    assert "concave" in best(sir(cost="I + 30*sqrt(u) + 80*v^2"))["warnings"][0]
