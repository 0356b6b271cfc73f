import json
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import simpson
from scipy.optimize import brentq

import tbsim
from tbsim.formulas.parser import parse
from tbsim.formulas.tree import evaluate
from tests.helpers import (
    COMPARTMENTS,
    DERIVATIVES,
    distance,
    random_parameters,
    refusal,
    solve,
    tb_equations,
)

SEIR = """\
compartments:
  S: {initial: 990}
  E: {initial: 0, strain: flu}
  I: {initial: 10, strain: flu}
  e: 0
parameters:
  mu: 0.02
  lambda: 2
  gamma: {value: 1/days, about: Recovery}
  days: {value: 2, kind: number}
  beta: 3*gamma
flows:
  birth: {to: S, rate: mu, per: N}
  infection: {from: S, to: E, rate: beta, contact: I}
  onset: {from: E, to: I, rate: lambda}
  cure: {from: I, to: e, rate: gamma*gamma(2), delayed: true}
  death_S: {from: S, rate: mu}
  death_E: {from: E, rate: mu}
  death_I: {from: I, rate: mu}
  death_e: {from: e, rate: mu}
"""


@pytest.mark.parametrize("derivative", DERIVATIVES)
@pytest.mark.parametrize("scheme", ["nsfd", "nsfd-published", "sfd"])
def test_a_users_model_works_with_every_derivative_and_scheme(write, derivative, scheme):
    derivative = derivative | {"definition": "caputo"}
    config = {
        "model": write(SEIR),
        "derivative": derivative,
        "delay": 0.2,
        "t_end": 5,
        "output_step": 1,
    }
    fixed, exact = solve(config, scheme=scheme, h=1e-4), solve(config, scheme="adaptive")
    assert distance(fixed.y, exact.y) < 1e-3
    np.testing.assert_allclose(fixed["N"], 1000, rtol=1e-9)


def test_a_users_model_works_with_every_command(write, command):
    write(SEIR, "study/seir.yaml")
    write("year,I\n" + "".join(f"{t},{10 + t}\n" for t in range(1, 6)), "data.csv")
    studies = "ensemble: {vary: {days: {low: 1, high: 3}}}\n"
    studies += "fit: {estimate: {days: {low: 1, high: 9}}, draws: 2}"
    path = write(f"model: seir.yaml\nh: 0.1\nt_end: 5\n{studies}", "study/run.yaml")
    found = json.loads(command("r0", path, "--json", "--vary", "beta").stdout)
    assert found["r0"] == pytest.approx(1.5 * 2 / (2.02 * 0.52))
    assert found["thresholds"]["beta"] == pytest.approx(1.01 * 0.52)
    assert found["elasticities"]["days"] == pytest.approx(-0.02 / 0.52, abs=1e-7)
    for arguments in (
        ["run"],
        ["sweep"],
        ["stability"],
        ["model"],
        ["ensemble"],
        ["fit", "--data", "data.csv"],
    ):
        command(arguments[0], path, *arguments[1:])
    written = {path.name for path in Path("outputs/run").iterdir()}
    assert written >= {
        "run.csv",
        "sweep.csv",
        "eigenvalues.png",
        "diagram.png",
        "samples.csv",
        "fit.csv",
    }


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        ("3*gamma", "3*gama", 11, 'unknown name "gama"'),
        ("{value: 2, kind: number}", "beta", 9, "cycle"),
        ("to: I, rate", "to: J, rate", 15, '"J", which is not a compartment'),
        ("  mu: 0.02", "  mu: 0.02*I", 7, "cannot depend on the state"),
        ("rate: lambda", "rate: 1 - lambda", 15, "cannot be negative"),
        ("rate: lambda", "rte: lambda", 15, "rate is missing"),
        ("  mu: 0.02", "  mu: 0.02\n  Rt: 1", 8, "already the effective"),
        ("  mu: 0.02", "  mu: 0.02\n  S: 1", 8, "already one of the compartments"),
        ("from: E, to: I", "from: E, to: E", 15, "moves nobody"),
        ("compartments:", "extends: mine.yaml\ncompartments:", 1, "leads back to this"),
    ],
)
def test_a_models_fault_names_its_own_file_and_line(write, old, new, line, cause):
    path = write(SEIR.replace(old, new))
    first = refusal({"model": path, "h": 1, "t_end": 1}).split("\n")[0]
    assert first.startswith(f"{path}:{line}: ")
    assert cause in first


def test_check_reports_all_faults_of_a_model(write):
    text = (
        SEIR.replace("mu: 0.02", "mu: 0,02").replace("3*gamma", "3*gama").replace("to: e", "to: f")
    )
    assert [fault["line"] for fault in tbsim.check(write(text))] == [7, 11, 16]


def test_extending_merges_by_name_and_null_removes():
    model = {
        "extends": "tb",
        "parameters": {"P1": 0.5, "beta": 3, "beta_x": 4},
        "flows": {"tb_death_s": None, "cure_Ix": {"rate": "2*t2x"}},
    }
    found = tbsim.describe(model)
    assert (found["parameters"]["P1"]["value"], found["parameters"]["P1"]["kind"]) == (
        0.5,
        "proportion",
    )
    assert [found["parameters"][f"beta_{strain}"]["value"] for strain in "smx"] == [3, 3, 4]
    assert "delta_s" not in found["equations"]["Is"]
    assert "2*t2x*Ix(t - tau)" in found["equations"]["R"]
    solution = solve(model=model, h=0.1, t_end=1)
    np.testing.assert_allclose(solution["deaths"], 0.045 * (solution["Im"] + solution["Ix"]))


def test_the_printed_equations_are_the_models():
    values, y = random_parameters(3), np.random.default_rng(0).uniform(1, 2, 8)
    names = values | dict(zip(COMPARTMENTS, y, strict=True)) | {"N": y.sum()}
    texts = [text.replace("(t - tau)", "") for text in tbsim.describe("tb")["equations"].values()]
    np.testing.assert_allclose(
        [evaluate(parse(t).tree, names.get) for t in texts], tb_equations(values, y)
    )
    assert (
        r"D I &= \beta \, S \, \frac{I}{N} - \gamma \, I(t - \tau) - \mu \, I"
        in tbsim.describe("sir")["latex"]
    )


def test_outputs_at_the_start():
    start = {name: solve(h=1, t_end=1)[name][0] for name in solve(h=1, t_end=1).columns}
    force = 14 * 30 / 5300
    sensitive = 0.5 * force * (5000 + 0.25 * 60) + (0.5 + 0.05 * force) * 50
    superinfection = 0.5 * force * 0.05 * 50
    assert start["incidence_s"] == pytest.approx(sensitive)
    assert start["incidence_per_100k"] == pytest.approx(3 * (sensitive + superinfection) / 0.053)
    assert start["resistant_share"] == pytest.approx(1 - sensitive / start["incidence"])
    assert start["prevalence"] == 90
    assert start["deaths"] == pytest.approx(90 * 0.045)
    assert start["treatments"] == pytest.approx(30 * (0.88 + 2 * 0.034))


@pytest.mark.parametrize("model", ["tb", "tb-delay-published"])
def test_delayed_treatments_count_the_delayed_people(model):
    solution = solve(model=model, parameters={"t2s": 0}, delay=1, history={"Im": 7}, h=0.5, t_end=2)
    earlier = [37, 37, *(solution["Im"] + solution["Ix"])[:3]]
    np.testing.assert_allclose(solution["treatments"], 0.034 * np.array(earlier))


@pytest.mark.parametrize("scheme", ["adaptive", "nsfd", "sfd"])
def test_the_cumulative_total_of_a_closed_epidemic_is_its_final_size(scheme):
    solution = solve(
        model="sir", parameters={"mu": 0}, scheme=scheme, h=1e-3, t_end=60, output_step=60
    )
    assert solution["cumulative_incidence"][-1] == pytest.approx(990 - solution["S"][-1], rel=1e-7)
    spared = brentq(lambda s: s - 990 * np.exp(-3 * (1 - s / 1000)), 1, 900)
    assert solution["S"][-1] == pytest.approx(spared, rel=3e-3)
    np.testing.assert_allclose(solution["Rt"], 3 * solution["S"] / 1000)


def test_a_fractional_total_is_the_ordinary_integral():
    solution = solve(derivative={"alpha": 0.8}, scheme="adaptive", t_end=5, output_step=0.0005)
    assert solution["cumulative_deaths"][-1] == pytest.approx(
        simpson(solution["deaths"], x=solution.t), rel=1e-7
    )


def test_rt_is_r0_without_disease_and_one_at_an_endemic_state():
    config = {"parameters": {"beta_s": 60, "beta_m": 9, "beta_x": 5}}
    free, *_, endemic = tbsim.stability(tbsim.load(config))["run"]["equilibria"]
    numbers = [solve(config, initial=e["state"], h=1, t_end=1)["Rt"][0] for e in (free, endemic)]
    assert numbers == pytest.approx([25.347689546882005, 1])


def test_vaccination_lowers_r0_by_its_share_of_the_susceptible():
    vaccinated = 0.8 * 0.38 / (0.38 + 0.05)
    found = tbsim.r0(tbsim.load({"model": "tb-vaccination"}))["run"]
    assert found["r0"] == pytest.approx(18.651529193697872 * (1 - 0.6 * vaccinated))
    assert found["thresholds"]["coverage"] is None


def test_cases_are_compared_with_the_first():
    cases = [
        {"name": "base"},
        {"name": "more", "parameters": {"t2": 12}},
        {"name": "short", "t_end": 1},
    ]
    solutions = tbsim.simulate(tbsim.load({"scheme": "adaptive", "t_end": 5, "cases": cases}))
    rows = {(row["case"], row["output"]): row for row in tbsim.compare(solutions)}
    averted = (
        solutions["base"]["cumulative_deaths"][-1] - solutions["more"]["cumulative_deaths"][-1]
    )
    assert rows["more", "deaths"]["averted"] == pytest.approx(averted)
    assert np.isnan(rows["short", "deaths"]["averted"])


def test_a_formula_can_use_the_other_forms_of_outputs():
    model = {
        "extends": "sir",
        "outputs": {"mix": {"formula": "cumulative_incidence/N + Rt*prevalence_per_100k"}},
    }
    run = solve(model=model, h=0.1, t_end=1)
    np.testing.assert_allclose(
        run["mix"], run["cumulative_incidence"] / 1000 + run["Rt"] * run["I"] * 100
    )


@pytest.mark.parametrize("engine", ["numpy", "compiled"])
def test_totals_at_t_end_do_not_depend_on_the_rows_kept(engine):
    config = {"model": "sir", "h": 0.3, "t_end": 10}
    whole = solve(config)
    expected = np.interp(10, whole.t, whole["cumulative_incidence"])
    for step in (0.3, 3.3, 5, 10):
        solutions = tbsim.simulate(tbsim.load(config | {"output_step": step}), engine=engine)
        assert tbsim.compare(solutions)[0]["total"] == pytest.approx(expected, rel=1e-9)
        kept = solutions["run"]
        np.testing.assert_allclose(kept.y, whole.y[np.isin(whole.t, kept.t)], rtol=1e-9)
    assert kept.t.tolist() == [0, 10.2]


def test_a_delayed_departure_is_still_a_move():
    def answers(delayed):
        model = {
            "extends": "sir",
            "flows": {"recovery": {"delayed": delayed}},
            "outputs": {"entries": {"into": ["I", "R"]}},
        }
        config = {"model": model, "parameters": {"mu": 0}, "initial": {"R": 500}}
        r0 = tbsim.r0(tbsim.load(config))["run"]["r0"]
        return r0, solve(config, h=1, t_end=1)["entries"][0]

    assert answers("departure") == pytest.approx((3, 3 * 990 * 10 / 1500))
    assert answers(True) == pytest.approx(answers("departure"))


def test_a_family_works_in_short_form_and_wherever_it_is_declared(write):
    write("extends: sir\nfamilies: {fast: gamma}\n", "parent.yaml")
    child = write("extends: parent.yaml\nparameters: {fast: 2}\n", "child.yaml")
    late = write("extends: sir\nparameters: {fast: 2}\nfamilies: {fast: [γ]}\n")
    names = list(tbsim.describe("sir")["parameters"])
    for model in (child, late):
        parameters = tbsim.describe(model)["parameters"]
        assert (list(parameters), parameters["gamma"]["value"]) == (names, 2)
    (fault,) = tbsim.check(write("extends: sir\nfamilies: {fast: [[a]]}\nparameters: {fast: 1}\n"))
    assert fault["line"] == 2


def test_an_output_in_calendar_years_needs_a_start_year(write):
    write("extends: sir\noutputs:\n  late: {formula: I*step(year - 2030)}\n", "model.yaml")
    (fault,) = tbsim.check(write("model: model.yaml\nh: 1\nt_end: 5\n"))
    assert (fault["line"], fault["cause"]) == (
        3,
        "outputs.late uses calendar years, but the config has no start_year.",
    )
