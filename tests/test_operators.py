"""The bounded kernels, the fractal derivative, and an order for each compartment."""

import json
import math

import mpmath
import numpy as np
import pytest
from scipy.special import gammaln

import tbsim
from tests.helpers import distance, reference, refusal, solve, table

CF, AB = "caputo-fabrizio", "atangana-baleanu"
OPERATORS = {
    "CF": {"definition": CF},
    "CF jump": {"definition": CF, "start": "jump"},
    "AB": {"definition": AB, "normalisation": "1 - alpha + alpha/gamma(alpha)"},
    "AB continuous": {"definition": AB, "start": "continuous"},
    "fractal": {"fractal": 0.9},
    "own order": {"compartments": {"I": 0.7}},
}
each_operator = pytest.mark.parametrize("operator", OPERATORS.values(), ids=OPERATORS)


def linear(**equations):
    compartments = {name: {"initial": 1, "people": False} for name in equations}
    return {"model": {"compartments": compartments, "equations": equations}}


@pytest.mark.parametrize("case", reference("operators"))
def test_the_reference_values(case):
    solution = solve(case["config"])
    assert solution.status == "ok"
    assert distance(solution.y[-1], list(case["end"].values())) < 1e-7


@pytest.mark.parametrize("scheme", ["nsfd", "sfd"])
@pytest.mark.parametrize("case", reference("operators"))
def test_fixed_steps_converge_to_them_at_order_1(case, scheme):
    config, end = case["config"] | {"scheme": scheme}, list(case["end"].values())
    coarse, fine = (solve(config, h=h, output_step=30).y for h in (2e-4, 1e-4))
    assert math.log2(distance(coarse[-1], end) / distance(fine[-1], end)) == pytest.approx(
        1, abs=0.1
    )
    assert distance(*(solve(config, e, h=0.05).y for e in ("numpy", "compiled"))) < 1e-8


def by_laplace(symbol, base, rate, t):
    """A(s) (Y - base/s) = rate Y."""
    return float(mpmath.invertlaplace(lambda s: symbol(s) * base / s / (symbol(s) - rate), t))


@pytest.mark.parametrize("rate", [-30, -2, 0.4])
@pytest.mark.parametrize("start", ["jump", "continuous"])
@pytest.mark.parametrize("definition", [CF, AB])
@pytest.mark.parametrize("alpha", [0.1, 0.5, 0.9, 0.999])
def test_linear_equations_against_their_laplace_transforms(alpha, definition, start, rate):
    def symbol(s):
        memory = s if definition == CF else s**alpha
        return 1.2 * memory / ((1 - alpha) * memory + alpha)

    derivative = {"alpha": alpha, "definition": definition, "start": start, "normalisation": 1.2}
    found = solve(
        linear(y=f"{rate}*y"), derivative=derivative, t_end=2, output_step=0.25, rtol=1e-9
    )
    base = 1 if start == "jump" else 1 - (1 - alpha) / 1.2 * rate
    exact = [by_laplace(symbol, base, rate, t) for t in (0.25, 2)]
    assert found.y[0, 0] == 1
    np.testing.assert_allclose(found.y[[1, -1], 0], exact, rtol=1e-8, atol=1e-14)


@pytest.mark.parametrize("orders", [(0.1, 0.999), (0.6, 1), (0.9, 0.3)])
def test_an_order_each_against_the_laplace_transform(orders):
    a, b = orders
    derivative = {"alpha": a, "compartments": {"y": b}}
    found = solve(linear(x="-x", y="2*x - 3*y"), derivative=derivative, t_end=2, rtol=1e-9)
    exact = mpmath.invertlaplace(
        lambda s: (s ** (b - 1) + 2 * s ** (a - 1) / (s**a + 1)) / (s**b + 3), 2
    )
    assert found.y[-1, 1] == pytest.approx(float(exact), rel=1e-8)


@pytest.mark.parametrize(
    ("alpha", "beta"), [(0.1, 0.999), (0.5, 0.7), (0.9, 0.3), (0.999, 0.6), (1, 0.2), (0.8, 1)]
)
def test_the_fractal_derivative_against_its_power_series(alpha, beta):
    """D^a y = -0.7 b t^(b - 1) y has a series in t^(a + b - 1) (Kilbas and Saigo)."""
    powers = (alpha + beta - 1) * np.arange(1, 3000)
    ratios = -0.7 * beta * np.exp(gammaln(powers + 1 - alpha) - gammaln(powers + 1))
    derivative = {"alpha": alpha, "fractal": beta}
    found = solve(linear(y="-0.7*y"), derivative=derivative, t_end=1, rtol=1e-9)
    assert found.y[-1, 0] == pytest.approx(1 + np.cumprod(ratios).sum(), rel=1e-8)


@pytest.mark.parametrize("definition", [CF, AB])
def test_a_jump_comes_back_one_delay_later(definition):
    """D y = -y(t - 1) with y = 1 before 0, term by term from its Laplace transform."""
    order, t = 1 if definition == CF else 0.6, 2.5
    exact = 1 + sum(
        (-1) ** k
        * math.comb(k, j)
        * 0.4 ** (k - j)
        * 0.6**j
        * (t - k + 1) ** (j * order)
        / math.gamma(j * order + 1)
        for k in (1, 2, 3)
        for j in range(k + 1)
    )
    derivative = {"alpha": 0.6, "definition": definition, "start": "jump"}
    config = linear(y="-y(t - 1)") | {"derivative": derivative, "t_end": t}
    assert solve(config, rtol=1e-9).y[-1, 0] == pytest.approx(exact, rel=1e-7)
    assert solve(config, h=1e-4).y[-1, 0] == pytest.approx(exact, abs=1e-3)


@each_operator
@pytest.mark.parametrize("scheme", ["nsfd", "sfd"])
def test_the_solvers_agree_with_a_delay_and_a_switch(operator, scheme):
    config = {"model": "sir", "derivative": {"alpha": 0.85} | operator, "delay": 0.3, "t_end": 5}
    config |= {"parameters": {"beta": "3 - 2*step(t - 2)"}, "output_step": 0.7}
    exact, stepped = solve(config), solve(config, scheme=scheme, h=1e-4)
    assert (exact.status, stepped.status) == ("ok", "ok")
    assert distance(stepped.y, exact.y) < 5e-3


@each_operator
def test_each_tends_to_the_integer_model(operator):
    def gap(short):
        near = json.loads(
            json.dumps(operator)
            .replace("0.9", "X")
            .replace("0.7", "X")
            .replace("X", str(1 - short))
        )
        runs = [
            solve(model="sir", derivative=d, t_end=5).y[-1]
            for d in ({"alpha": 1 - short} | near, {})
        ]
        return distance(*runs)

    assert gap(1e-5) == pytest.approx(gap(1e-4) / 10, rel=0.02)


@pytest.mark.parametrize("settings", [{"rtol": 1e-10}, {"h": 0.01}, {"h": 0.001}])
def test_equal_orders_give_the_common_orders_result(settings):
    own = {"alpha": 0.5, "compartments": dict.fromkeys("SIR", 0.8)}
    runs = [solve(settings, model="sir", derivative=d, t_end=5).y for d in (own, {"alpha": 0.8})]
    assert distance(*runs) < 1e-9


@pytest.mark.parametrize("settings", [{}, {"h": 0.01}, {"h": 0.001}])
@pytest.mark.parametrize("definition", [CF, AB])
def test_a_singular_equation_gives_no_run_and_no_verdict(command, write, definition, settings):
    config = settings | {"derivative": {"alpha": 0.8, "definition": definition}, "t_end": 5}
    path = write(json.dumps(config))
    assert "is singular at t = 0" in command("run", path, status=1).stderr
    found = tbsim.stability(tbsim.load(config))["run"]
    assert (found["equilibria"][0]["verdict"], found["equilibria"][0]["stable"]) == (
        "undecided",
        None,
    )
    assert "singular" in found["warnings"][0]


@pytest.mark.parametrize("settings", [{}, {"h": 0.01}, {"h": 0.001}])
@pytest.mark.parametrize("rate", ["t", "3*step(t - 2)"])
def test_a_run_that_becomes_singular_ends_there(settings, rate):
    config = linear(y=f"{rate}*y") | {"derivative": {"alpha": 0.5, "definition": CF}, "t_end": 3}
    found = solve(config | settings)
    assert found.status != "ok"
    assert 1.8 < found.t[-1] <= 2


@pytest.mark.parametrize(
    ("operator", "equations", "threshold"),
    [
        ({"definition": CF}, {"x": "k*x - y", "y": "x + k*y"}, (1 - math.sqrt(0.84)) / 0.4),
        ({"definition": AB}, {"x": "k*x - y", "y": "x + k*y"}, None),
        ({"fractal": 0.9}, {"x": "k*x - y", "y": "x + k*y"}, 1 / math.tan(0.4 * math.pi)),
        ({"compartments": {"y": 0.5}}, {"x": "k*x - y", "y": "x + k*y"}, None),
        ({"definition": CF}, {"x": "-k*x(t - 1)"}, None),
        ({"definition": AB}, {"x": "-k*x(t - 1)"}, None),
        ({"compartments": {"y": 0.5}}, {"x": "-k*y(t - 1)", "y": "x - y"}, None),
    ],
)
def test_verdicts_agree_with_runs_on_both_sides_of_a_threshold(operator, equations, threshold):
    def config(k):
        model = linear(**equations)["model"] | {"parameters": {"k": k}}
        return {"model": model, "derivative": {"alpha": 0.8} | operator, "t_end": 600, "rtol": 1e-5}

    low, high = 0.01, 3.0
    for _ in range(14):
        k = (low + high) / 2
        stable = tbsim.stability(tbsim.load(config(k)))["run"]["equilibria"][0]["stable"]
        low, high = (k, high) if stable else (low, k)
    assert threshold is None or k == pytest.approx(threshold, abs=3e-4)
    below, above = (solve(config(factor * k)) for factor in (0.96, 1.04))
    assert below.status == "ok"
    assert np.abs(below.y[-50:]).max() < 0.2
    assert np.abs(above.y[-50:]).max() > 5


@pytest.mark.parametrize(
    ("config", "cause"),
    [
        ({"derivative": {"alpha": 0.9, "definition": AB, "fractal": 0.9}}, "infinite at the start"),
        ({"derivative": {"alpha": "0.9 - t/99", "definition": CF}}, "needs a constant order"),
        ({"derivative": {"q": 1, "definition": AB}}, "needs a constant order"),
        ({"derivative": {"q": 1, "fractal": 0.9}}, "not defined for a distributed"),
        ({"derivative": {"fractal": 0.9}, "scheme": "nsfd-published", "h": 1}, "not defined for"),
        ({"derivative": {"alpha": 0.5, "fractal": 0.5}}, "alpha + fractal is 1"),
        ({"derivative": {"fractal": 1.2}}, "must lie in (0, 1]"),
        ({"derivative": {"fractal": "1 - t/99"}}, "varies in time"),
        ({"derivative": {"alpha": 0.9, "start": "jump"}}, "takes no `start`"),
        ({"derivative": {"definition": AB, "normalisation": "alpha - 1"}}, "must be above 0"),
        ({"derivative": {"definition": AB, "normalisation": "a"}}, "unknown name"),
        ({"derivative": {"compartments": {"Q": 0.9}}}, 'no compartment "Q"'),
        ({"derivative": {"compartments": {"S": 1.9}}}, "must stay in (0, 1]"),
        ({"derivative": {"compartments": {"S": "1 - t/9"}, "definition": CF}}, "varies in time"),
        ({"derivative": {"compartments": {"S": 0.9}}, "scaling": "rates"}, "have several"),
    ],
)
def test_what_has_no_meaning_is_refused(config, cause):
    assert cause in refusal(config | {"t_end": 1})


def test_a_run_says_which_repair_it_used_and_how_large_it_is(command, write):
    cases = [{"name": name, "derivative": {"alpha": 0.5, "definition": name}} for name in (CF, AB)]
    result = command(
        "run", write(json.dumps(linear(y="-2*y") | {"t_end": 1, "cases": cases})), "--json"
    )
    found = json.loads(result.stdout)["cases"]
    assert found[CF]["start"] == {"repair": "continuous", "shifts": {"y": 1}}
    assert found[AB]["start"] == {"repair": "jump", "shifts": {"y": -0.5}}
    assert "y goes from 1 to 0.5" in result.stderr


def test_orders_that_differ_are_said_to_lose_people(command, write):
    path = write("model: sir\nt_end: 1\nderivative: {compartments: {I: 0.7}}")
    assert "not conserved" in command("run", path, "--no-plots").stderr


@pytest.mark.parametrize("settings", [{}, {"h": 0.01}])
@pytest.mark.parametrize(
    ("setting", "definition"),
    [("alpha", CF), ("alpha", AB), ("fractal", "caputo"), ("compartments.I", "caputo")],
)
def test_each_setting_can_be_varied_and_estimated(write, setting, definition, settings):
    key, derivative = f"derivative.{setting}", {"alpha": 0.95, "definition": definition}
    config = settings | {"model": "sir", "derivative": derivative, "t_end": 6, "output_step": 0.5}
    truth = tbsim.simulate(tbsim.load(config, {key: 0.8}))["run"]
    grid = {"ensemble": {"grid": {key: [0.8, 1]}, "outputs": "I"}}
    ends = tbsim.ensemble(tbsim.load(config | grid))["run"]["samples"]["outputs"]["I"]
    assert ends[0] == pytest.approx(truth["I"][-1], rel=1e-7)
    data = write(
        "t,I\n" + "".join(f"{t},{i}\n" for t, i in zip(truth.t, truth["I"], strict=True)), "d.csv"
    )
    fit = {"estimate": {key: {"low": 0.7, "high": 1}}, "starts": 2, "draws": 0}
    found = tbsim.fit(tbsim.load(config | {"fit": fit}), data)
    assert found["estimates"][key]["value"] == pytest.approx(0.8, rel=1e-4)
    assert distance(solve(found["fitted_config"]).y, truth.y) < 1e-3


@pytest.mark.parametrize("truth", [{"definition": CF}, {"fractal": 0.7}])
def test_a_fit_compares_operators(command, write, truth):
    config = {"model": "sir", "t_end": 8, "output_step": 0.5}
    run = solve(config, derivative={"alpha": 0.85} | truth)
    noisy = run["I"] * (1 + 0.002 * np.random.default_rng(0).standard_normal(len(run.t)))
    data = write(
        "t,I\n" + "".join(f"{t},{i}\n" for t, i in zip(run.t, noisy, strict=True)), "d.csv"
    )
    fit = {"estimate": {"beta": {"low": 2, "high": 4}}, "compare_operators": True, "draws": 0}
    said = command(
        "fit", write(json.dumps(config | {"fit": fit})), "--data", data, "--no-plots"
    ).stdout
    best = min(table("outputs/mine/orders.csv"), key=lambda row: float(row["aic"]))
    assert best["model"] == truth.get("definition", "fractal-fractional")
    assert float(best["order"]) == pytest.approx(0.85, abs=0.01)
    assert f"{best['model']} has the lowest AIC" in said


@each_operator
def test_a_sweep_measures_order_1(operator):
    config = {"model": "sir", "derivative": {"alpha": 0.9} | operator, "t_end": 5, "h": 0.01}
    assert tbsim.sweep(tbsim.load(config))[0]["order"] == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("alpha", [0.3, 0.5, 0.8, 1])
def test_the_tightest_tolerance_is_met(alpha):
    found = solve(
        linear(y="-3*y"), derivative={"alpha": alpha}, t_end=1, rtol=1e-13, output_step=0.1
    )
    exact = [by_laplace(lambda s: s**alpha, 1, -3, t) for t in found.t[1:]]
    np.testing.assert_allclose(found.y[1:, 0], exact, rtol=3e-13)
