import json

import numpy as np
import pytest
from hypothesis import given, settings

import tbsim
from tests.helpers import BACKWARD, RATES, parameters, random_parameters, reference


def r0(config=None, **options):
    return tbsim.r0(tbsim.load(config or {}), **options)["run"]


def closed_form(p, strain):
    """As in the papers, equation (9) of the variable-order one."""
    leaves = p["d"] + (p["t1s"] if strain == "s" else 0)
    beta, slow, epsilon, gamma, delta = (
        p[f"{n}_{strain}"] for n in ("beta", "lambda", "epsilon", "gamma", "delta")
    )
    ends = p[f"t2{strain}"] + delta + p["d"]
    return beta * (epsilon + (1 - slow) * leaves) / ((epsilon + leaves) * ends + gamma * leaves)


@pytest.mark.parametrize("case", reference("analysis"))
def test_reference_numbers(case):
    found = r0(case["config"])
    for key in ("r0", "strains", "thresholds"):
        assert found[key] == pytest.approx(case[key], rel=1e-9)
    assert found["common_threshold"] == pytest.approx(max(case["thresholds"].values()), rel=1e-9)


@settings(max_examples=30)
@given(parameters)
def test_r0_and_thresholds_against_the_closed_forms(values):
    found = r0({"parameters": values})
    numbers = {strain: closed_form(values, strain) for strain in "smx"}
    assert found["strains"] == pytest.approx(numbers, rel=1e-9)
    assert found["r0"] == pytest.approx(max(numbers.values()), rel=1e-9)
    assert found["dominant"] == [max(numbers, key=numbers.get)]
    for name, value in found["thresholds"].items():
        at = closed_form(values | dict.fromkeys(name.split("="), value), name[-1])
        assert at <= 1 if value == 0 else at == pytest.approx(1, rel=1e-8)


@pytest.mark.parametrize("zero", [name for name in RATES if name != "d"])
def test_zero_rates(zero):
    values = random_parameters(5) | {zero: 0}
    found = r0({"parameters": values})
    assert found["strains"] == pytest.approx({s: closed_form(values, s) for s in "smx"}, rel=1e-9)
    assert None not in found["thresholds"].values()


def test_elasticities_against_complex_steps():
    values = random_parameters(2)
    found = r0({"parameters": values})
    for name, value in values.items():
        for strain in "smx":
            nudged = closed_form(values | {name: value * (1 + 1e-20j)}, strain)
            exact = 1e20 * complex(nudged).imag / nudged.real
            assert found["strain_elasticities"][strain][name] == pytest.approx(exact, abs=1e-7)
    assert found["elasticities"] == pytest.approx(
        found["strain_elasticities"][found["dominant"][0]], abs=1e-8
    )


def test_other_settings_and_when_none_is_enough():
    found = r0(vary=["beta", "t1s", "gamma_m=gamma_x"])
    details = found["threshold_details"]
    assert (details["beta"]["need"], details["t1s"]["need"]) == ("at most", "none is enough")
    assert found["thresholds"]["beta"] == pytest.approx(14 / found["r0"])
    assert details["gamma_m=gamma_x"]["strains"] == ["m", "x"]


def test_the_order_matters_only_with_scaling():
    values, order = random_parameters(1), {"derivative": {"alpha": 0.7}}
    assert r0({"parameters": values} | order)["r0"] == r0({"parameters": values})["r0"]
    scaled = r0({"parameters": values, "scaling": "all"} | order)["strains"]["m"]
    assert scaled == pytest.approx(closed_form({k: v**0.7 for k, v in values.items()}, "m"))


def test_it_says_which_time_it_used():
    config = {"parameters": {"beta": "14 - t"}, "start_year": 2020}
    first, later = r0(config), r0(config, at=2027)
    assert later["r0"] == pytest.approx(first["r0"] / 2)
    assert "t = 0 (year 2020)" in first["notes"][0]
    assert "t = 7 (year 2027)" in later["notes"][0]
    with pytest.raises(tbsim.InputError, match="falls below 0 at t = 14"):
        r0(config, at=20)


def test_a_backward_bifurcation_is_reported_with_its_fold():
    found = r0({"parameters": BACKWARD})
    assert found["thresholds"]["t2x"] == pytest.approx(3.055, abs=5e-4)
    assert found["threshold_details"]["t2x"]["fold"] == pytest.approx(5.995, abs=5e-4)
    assert any("fold at t2x = 5.995" in warning for warning in found["warnings"])
    trapped = r0({"parameters": BACKWARD | {"t2": 17, "t2x": 4.5}})
    assert any("R0 is below 1, yet endemic" in warning for warning in trapped["warnings"])
    assert r0()["warnings"] == []


def test_a_delay_past_the_critical_one_is_reported():
    assert r0({"parameters": {"t2": 17}, "delay": 0.07})["warnings"] == []
    assert "critical delay 0.0766" in r0({"parameters": {"t2": 17}, "delay": 0.08})["warnings"][0]


def test_no_disease_free_state(command, write):
    path = write("title: x\nparameters: {d: 0}\n")
    assert f"{path}:2: the model has no disease-free state" in command("r0", path, status=2).stderr


def test_a_closed_population_is_all_susceptible():
    found = r0({"model": "sir", "parameters": {"mu": 0}, "initial": {"R": 500}})
    assert (found["r0"], found["thresholds"]["gamma"]) == pytest.approx((3, 3))


def test_the_contour_and_the_json_of_cases(command, write):
    path = write("cases: [{name: a}, {name: b, parameters: {beta: 7}}]")
    found = json.loads(
        command("r0", path, "--contour", "beta,t2", "--range", "0,28", "--json").stdout
    )["cases"]
    assert found["b"]["r0"] == pytest.approx(found["a"]["r0"] / 2)
    contour = found["a"]["contour"]
    assert np.interp(10.4227272, contour["y"], 1 / np.array(contour["r0"])[:, 40]) == pytest.approx(
        1
    )
    assert (path.parent / "outputs/mine/contour-b.png").stat().st_size > 10_000


def infection(source, target, rate, contact="I"):
    return {"from": source, "to": target, "rate": rate, "contact": contact}


INFECTED = {"initial": 10, "strain": "a"}
CLOSED = {
    "the vaccinated stay apart": (
        {"S": 890, "V": 100, "I": INFECTED, "R": 0},
        [
            infection("S", "I", 3),
            {"from": "I", "to": "R", "rate": 1},
            {"from": "R", "to": "S", "rate": 0.05},
        ],
        2.7,
    ),
    "a leaky vaccine": (
        {"S": 900, "V": 100, "I": INFECTED},
        [infection("S", "I", 3), infection("V", "I", 0.3), {"from": "I", "to": "S", "rate": 1}],
        2.73,
    ),
    "two risk groups": (
        {"S": 890, "I": INFECTED, "T": 10, "J": INFECTED | {"initial": 90}},
        [
            infection("S", "I", 0.5, ["I", "J"]),
            infection("T", "J", 8, ["I", "J"]),
            *({"from": ill, "to": well, "rate": 1} for ill, well in ("IS", "JT")),
        ],
        1.25,
    ),
}


@pytest.mark.parametrize(("compartments", "flows", "expected"), CLOSED.values(), ids=CLOSED)
def test_closed_populations_keep_their_groups(compartments, flows, expected):
    model = {"compartments": compartments, "flows": {f"f{i}": flow for i, flow in enumerate(flows)}}
    assert r0({"model": model})["r0"] == pytest.approx(expected)


def test_models_without_an_r0_are_told_why():
    imported = {"extends": "sir", "flows": {"travel": {"to": "I", "rate": 1}}}
    with pytest.raises(tbsim.InputError, match="The flow travel brings them"):
        r0({"model": imported})
    flows = {"infection": {"to": "E"}, "onset": {"from": "E", "to": "I", "rate": 1}}
    with pytest.raises(tbsim.InputError, match="Give E a `strain`"):
        r0({"model": {"extends": "sir", "compartments": {"E": 0}, "flows": flows}})
    with pytest.raises(tbsim.InputError, match="1990 is outside the run"):
        r0({"start_year": 2000}, at=1990)
