"""Kinds of model that papers print, each against its closed form."""

import math

import numpy as np
import pytest

import tbsim

ILL = {"initial": 1, "strain": "one"}
VIRUS = {
    "compartments": {"x": 100, "y": ILL, "v": ILL},
    "parameters": {"beta": 0.001, "a": 0.5, "k": 50, "u": 3},
    "equations": {"x": "10 - 0.1*x - beta*x*v", "y": "beta*x*v - a*y", "v": "k*y - u*v"},
}
CHOLERA = {
    "compartments": {"S": 1000, "I": ILL, "B": ILL | {"people": False}},
    "parameters": {"g": 0.2},
    "equations": {
        "S": "20 - 0.5*B*S/(1e4 + B) - 0.02*S",
        "I": "0.5*B*S/(1e4 + B) - 0.25*I",
        "B": "g*B*(1 - B/1e6) - 0.5*B + I",
    },
}


def r0(model, **parameters):
    return tbsim.r0(tbsim.load({"model": model, "parameters": parameters}))["run"]


def listed(found):
    return [entry["term"] for entry in found["new_infections"]]


@pytest.mark.parametrize("k", [0.1, 0.5, 50])
def test_free_virus_gives_the_same_r0_whether_or_not_it_is_people(k):
    apart = VIRUS["compartments"] | {"v": ILL | {"people": False}}
    for model in (VIRUS, VIRUS | {"compartments": apart}):
        found = r0(model, k=k)
        assert found["r0"] == pytest.approx(0.001 * 100 * k / (0.5 * 3))
        assert listed(found) == ["beta*x*v"]


def test_a_burst_size_with_virus_lost_on_entry():
    equations = VIRUS["equations"] | {"v": "k*a*y - u*v - beta*x*v"}
    assert r0(VIRUS | {"equations": equations})["r0"] == pytest.approx(50 * 0.1 / (3 + 0.1))


def test_shedding_can_be_named_as_a_new_infection():
    found = r0(VIRUS | {"new_infections": ["beta*x*v", "k*y"]})
    assert found["r0"] == pytest.approx(math.sqrt(10 / 3))
    assert listed(found) == ["beta*x*v", "k*y"]


def test_virus_that_is_counted_as_people_is_pointed_out():
    (warning,) = tbsim.describe({"model": VIRUS})["warnings"]
    assert "give it `people: false`" in warning


def test_newborns_that_outnumber_the_losses_are_still_new_infections():
    equations = {"S": "20 - 0.001*S*I - 0.02*S", "E": "0.001*S*I + b*I - E", "I": "E - d*I"}
    model = {"compartments": {"S": 1000, "E": ILL, "I": ILL}, "equations": equations}
    model["parameters"] = {"b": 2, "d": 0.5}
    found = r0(model)
    assert found["r0"] == pytest.approx((1 + 2) / 0.5)
    assert listed(found) == ["0.001*S*I", "b*I"]
    named = model | {"new_infections": ["S*I", "b*I"]}
    assert r0(named, b=0.1)["r0"] == pytest.approx((1 + 0.1) / 0.5)


def test_rounding_makes_no_newborns_of_those_who_progress():
    equations = {
        "S": "20 - 0.001*S*I - 0.02*S",
        "E": "0.001*S*I + r*I - k*E",
        "I": "k1*E - r*I - 0.5*I",
        "A": "k2*E - A",
    }
    model = {"compartments": {"S": 1000, "E": ILL, "I": ILL, "A": ILL}, "equations": equations}
    model["parameters"] = {"k": 0.3, "k1": 0.1, "k2": 0.2, "r": 0.3}
    assert r0(model)["r0"] == pytest.approx((1 / 3) / (0.8 - 0.3 / 3))


@pytest.mark.parametrize("newborns", ["p*b*I", "I*b*p", "b*I"])
def test_a_named_term_does_not_bring_others_of_its_form(newborns):
    model = {
        "compartments": {"S": 1000, "I": ILL, "Q": ILL},
        "parameters": {"beta": 0.001, "p": 0.3, "b": 0.1, "q": 0.2, "g": 0.3},
        "equations": {
            "S": "20 - beta*S*(I + Q) - 0.02*S",
            "I": "beta*S*(I + Q) + p*b*I - q*I - g*I",
            "Q": "q*I - g*Q",
        },
        "new_infections": ["beta*S*(I + Q)", newborns],
    }
    assert r0(model)["r0"] == pytest.approx((1 + 0.03 + 0.2 / 0.3) / 0.5)


def test_a_named_term_brings_the_parts_that_it_is_split_into():
    model = {
        "compartments": {"S": 1000, "L": ILL, "I": ILL},
        "parameters": {"beta": 0.001, "p": 0.3},
        "equations": {
            "S": "20 - beta*S*I - 0.02*S",
            "L": "(1 - p)*beta*S*I - 0.2*L",
            "I": "p*beta*S*I + 0.1*L - 0.5*I",
        },
        "new_infections": ["beta*S*I"],
    }
    assert r0(model)["r0"] == pytest.approx((0.3 + 0.7 * 0.5) / 0.5)


def test_a_reservoir_that_outgrows_its_decay_has_an_r0_only_if_its_growth_is_new():
    assert r0(CHOLERA)["r0"] == pytest.approx(0.2 / (0.5 - 0.2))
    with pytest.raises(tbsim.InputError, match=r"grows at the rate 0\.1 even without"):
        r0(CHOLERA, g=0.6)
    named = CHOLERA | {"new_infections": ["B*S/(1e4 + B)", "g*B*(1 - B/1e6)"]}
    expected = np.abs(np.linalg.eigvals([[0.4, 0.1], [4.8, 1.2]])).max()
    assert r0(named, g=0.6)["r0"] == pytest.approx(expected)


def test_ross_and_macdonalds_model_has_no_susceptible_compartment():
    model = {
        "compartments": {"x": ILL | {"initial": 0.01}, "y": ILL | {"initial": 0.01}},
        "parameters": {"m": 2, "a": 0.3},
        "equations": {"x": "m*a*0.5*y*(1 - x) - 0.01*x", "y": "a*0.5*x*(1 - y) - 0.1*y"},
    }
    found = tbsim.r0(tbsim.load({"model": model}), vary=["m"])["run"]
    assert found["r0"] == pytest.approx(math.sqrt(45))
    assert found["thresholds"]["m"] == pytest.approx(2 / 45)
    assert found["warnings"] == r0(model, m=0.01)["warnings"] == []


def test_sis_as_one_equation():
    model = {"compartments": {"I": ILL}, "parameters": {"N": 1000}}
    assert r0(model | {"equations": {"I": "0.5*I*(N - I)/N - 0.2*I"}})["r0"] == pytest.approx(2.5)


@pytest.mark.parametrize(("death", "invades"), [(1, True), (6, False)])
def test_r0_says_when_it_leaves_out_a_predator_that_would_invade(death, invades):
    model = {
        "compartments": {"S": 30, "I": ILL, "Y": 0},
        "parameters": {"d": death},
        "equations": {
            "S": "S*(1 - S/100) - 0.02*S*I - 0.1*S*Y",
            "I": "0.02*S*I - 0.05*I*Y - 0.2*I",
            "Y": "0.05*S*Y + 0.025*I*Y - d*Y",
        },
    }
    found = r0(model)
    assert found["r0"] == pytest.approx(10)
    assert any("state without Y" in warning for warning in found["warnings"]) == invades
