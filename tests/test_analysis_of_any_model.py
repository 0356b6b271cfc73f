"""Models on which a rule of thumb gives the wrong analysis, each with its exact answer."""

import math

import numpy as np
import pytest
from scipy.optimize import brentq

import tbsim
from tests.helpers import solve

ILL = {"initial": 10, "strain": "one"}


def flow(source, to, rate, **more):
    return {"from": source, "to": to, "rate": rate} | more


def r0(config, **options):
    return tbsim.r0(tbsim.load(config), **options)["run"]


def equilibria(config, **options):
    return tbsim.stability(tbsim.load(config), **options)["run"]["equilibria"]


def test_a_village_can_stay_free_of_the_towns_infection():
    flows = {
        "village": flow("Sv", "Iv", 1, contact="Iv"),
        "cross": flow("St", "It", 1, contact="Iv"),
        "town": flow("St", "It", 6, contact="It"),
        "cure_v": flow("Iv", "Sv", 1),
        "cure_t": flow("It", "St", 1),
    }
    model = {"compartments": {"Sv": 490, "Iv": ILL, "St": 490, "It": ILL}, "flows": flows}
    _, endemic = equilibria({"model": model})
    assert list(endemic["state"].values()) == pytest.approx([500, 0, 1000 / 6, 1000 / 3])
    assert endemic["stable"]


def test_a_flow_of_rate_0_changes_nothing():
    flows = {
        "infection": flow("S", "I", 2, contact="I"),
        "breakthrough": flow("V", "I", 0.2, contact="I"),
        "recovery": flow("I", "R", 1),
        "jab_S": flow("S", "V", 0),
        "jab_R": flow("R", "V", 0),
    }
    compartments = {"S": 299, "V": 700, "I": ILL | {"initial": 1}, "R": 0}
    found = r0({"model": {"compartments": compartments, "flows": flows}})
    assert found["r0"] == pytest.approx(2 * (0.299 + 0.07) / 0.999)


def test_a_reservoir_without_a_strain_still_carries_the_infection():
    equations = {
        "S": "20 - (0.5*I + 2*W)*S/N + 0.98*I - 0.02*S",
        "I": "(0.5*I + 2*W)*S/N - I",
        "W": "I - W",
    }
    compartments = {"S": 990, "I": ILL, "W": {"people": False}}
    found = r0({"model": {"compartments": compartments, "equations": equations}})
    assert found["r0"] == pytest.approx(2.5)
    assert found["warnings"] == []
    assert "W has no strain" in found["notes"][0]


def test_the_model_chooses_its_new_infections_and_a_wrong_choice_is_refused():
    equations = {"S": "20 - 0.002*W*S - 0.02*S", "I": "0.002*W*S - I", "W": "2*I + g*W - W"}
    compartments = {"S": 990, "I": ILL, "W": ILL | {"people": False}}
    model = {"compartments": compartments, "equations": equations, "parameters": {"g": 0}}
    assert r0({"model": model})["r0"] == pytest.approx(4)
    assert r0({"model": model | {"new_infections": ["W*S", "into_W"]}})["r0"] == pytest.approx(2)
    with pytest.raises(tbsim.InputError, match="that number is not R0"):
        r0({"model": model, "parameters": {"g": 9}})


def test_r0_in_a_growing_population():
    model = {"extends": "sir", "flows": {"birth": {"rate": 0.012}}}
    found = r0({"model": model, "parameters": {"mu": 0.01}})
    assert found["r0"] == pytest.approx(3 / 1.01)
    assert "share of it that each compartment settles at" in found["notes"][0]


@pytest.mark.parametrize(("a", "b", "window"), [(3, 3, [0.25, 0.75]), (4.6, 6.1, [0.41, 0.44])])
def test_a_threshold_that_is_a_window(a, b, window):
    flows = {
        "catch_A": flow("S", "A", a, contact="A"),
        "catch_B": flow("S", "B", b, contact="B"),
        "cure_A": flow("A", "S", "0.5 + 10*p"),
        "cure_B": flow("B", "S", "0.5 + 10*(1 - p)"),
    }
    model = {
        "compartments": {"S": 980, "A": ILL, "B": ILL | {"strain": "two"}},
        "parameters": {"p": {"value": 0.9, "kind": "proportion"}},
        "flows": flows,
    }
    found = r0({"model": model}, vary="p")["threshold_details"]["p"]
    assert (found["need"], found["ranges"]) == ("between", [pytest.approx(window)])


def test_people_between_a_delayed_departure_and_their_arrival_count():
    flows = {
        "catch": flow("S", "I", 2, contact="I"),
        "cure": flow("I", "S", 1, delayed="departure"),
    }
    config = {"model": {"compartments": {"S": 990, "I": ILL}, "flows": flows}}
    endemic = equilibria(config | {"delay": 0.5})[1]
    assert (endemic["state"]["I"], endemic["stable"]) == (pytest.approx(995 / 1.5), True)
    endemic = equilibria(config | {"delay": 2.5, "initial": {"S": 500, "I": 500}})[1]
    assert (endemic["critical_delay"], endemic["stable"]) == (pytest.approx(2), False)


def test_the_critical_value_of_one_of_two_delays():
    """i w + a exp(-i w) + b exp(-i w tau) = 0 fixes w by its size, and then tau by its phase."""
    model = {
        "compartments": {"y": {"initial": 1, "people": False}},
        "parameters": {"lag": 1, "tau": 0.2},
        "equations": {"y": "-0.3*y(t - lag) - y(t - tau)"},
    }
    w = brentq(lambda w: abs(1j * w + 0.3 * np.exp(-1j * w)) - 1, 0.5, 2)
    exact = -np.angle(-1j * w - 0.3 * np.exp(-1j * w)) / w
    (found,) = equilibria({"model": model}, delay="tau")
    assert (found["critical_delay"], found["stable"]) == (pytest.approx(exact), True)
    for factor in (0.97, 1.03):
        config = {"model": model, "parameters": {"tau": factor * exact}, "t_end": 400}
        fades = np.abs(solve(config).y[-50:]).max() < 0.5
        assert equilibria(config)[0]["stable"] == fades == (factor < 1)


@pytest.mark.parametrize("seed", range(12))
def test_the_roots_of_two_equal_delays_are_those_of_one(seed):
    """One delay is judged by its crossings, and two by the argument principle."""
    rng, names = np.random.default_rng(seed), "xyz"
    present, delayed = rng.normal(size=(2, 3, 3)) - np.array([1, 0.5])[:, None, None] * np.eye(3)

    def roots(second):
        equations = {
            row: " + ".join(
                f"{present[i, j]}*{name} + {delayed[i, j]}*{name}(t - {'a' if j else second})"
                for j, name in enumerate(names)
            )
            for i, row in enumerate(names)
        }
        compartments = {name: {"initial": 1, "people": False} for name in names}
        parameters = dict.fromkeys(["a", second], 1 + seed)
        model = {"compartments": compartments, "parameters": parameters, "equations": equations}
        config = {"model": model, "derivative": {"alpha": [1, 0.8, 0.5][seed % 3]}}
        return equilibria(config)[0]["unstable_roots"]

    assert roots("b") == roots("a")


def test_a_latent_delay_lowers_r0_by_those_who_die_in_it():
    equations = {
        "S": "20 - 3*S*I/N - mu*S",
        "I": "3*exp(-mu*tau)*S(t - tau)*I(t - tau)/N(t - tau) - (1 + mu)*I",
    }
    parameters = {"mu": 0.02, "tau": 5}
    model = {"compartments": {"S": 990, "I": ILL}, "equations": equations, "parameters": parameters}
    found = r0({"model": model}, vary="tau")
    assert found["r0"] == pytest.approx(3 * math.exp(-0.1) / 1.02)
    assert found["thresholds"]["tau"] == pytest.approx(50 * math.log(3 / 1.02))


def sis(incidence="b*S*I/N", **parameters):
    equations = {"S": f"g*I - {incidence}", "I": f"{incidence} - g*I"}
    model = {"compartments": {"S": 990, "I": ILL}, "parameters": {"b": 2, "g": 1} | parameters}
    return {"model": model | {"equations": equations}}


def r0_is_one_at(config, vary, span):
    found = tbsim.stability(tbsim.load(config), vary=vary, span=span)["run"]
    return found["bifurcation"]["r0"]["is_one_at"]


def test_a_reservoir_that_grows_by_itself_is_never_under_control():
    """R0 is 0.1/(d - r), whose size falls below 1 again where r is well above d."""
    model = {
        "compartments": {"S": 990, "I": ILL, "B": ILL | {"people": False}},
        "parameters": {"r": 0.1, "d": 1},
        "equations": {"S": "I - 1e-4*S*B", "I": "1e-4*S*B - I", "B": "I + r*B - d*B"},
    }
    found = r0({"model": model}, vary=["r", "d"])["threshold_details"]
    assert (found["r"]["need"], found["r"]["value"]) == ("at most", pytest.approx(0.9))
    assert (found["d"]["need"], found["d"]["value"]) == ("at least", pytest.approx(0.2))
    assert r0_is_one_at({"model": model}, "r", (0, 2)) == pytest.approx([0.9])


@pytest.mark.parametrize(
    ("config", "vary", "span", "expected"),
    [
        pytest.param(sis(), "g", (0, 1000), [2], id="beside an infinite R0"),
        pytest.param(sis("b*(0.1 + (b > 1.5))*S*I/N"), "b", (0, 3), [], id="a jump past 1"),
        pytest.param(sis(b="g*(0.1*g + 0.9*g)/g"), "g", (1, 30), [], id="always 1"),
    ],
)
def test_a_diagram_marks_just_where_r0_passes_through_1(config, vary, span, expected):
    assert r0_is_one_at(config, vary, span) == pytest.approx(expected)


def test_r0s_formula_is_written_as_in_a_config():
    found = r0(sis("e*abs(b - 3)*min(b, 5)*S*I/N"), formula=True)["formula"]
    assert found["text"] == "exp(1)*abs(b - 3)*min(5, b)/g"


def test_r0_has_a_formula_though_hosts_vastly_outnumber_vectors():
    model = {
        "compartments": {"S": 1e9, "I": ILL, "U": 10, "W": ILL},
        "parameters": {"b": 2, "c": 1e-6, "L": 30},
        "equations": {"S": "I - b*S*W", "I": "b*S*W - I", "U": "L - c*U*I - U", "W": "c*U*I - W"},
    }
    assert r0({"model": model}, formula=True)["formula"]["text"] == "sqrt(L*S_0*b*c)"
