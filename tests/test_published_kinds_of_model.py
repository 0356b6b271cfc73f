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


def _host_and_vector(arrival, host="N", **vector):
    return {
        "compartments": {
            "S": 1000,
            "I": ILL,
            "R": 0,
            "U": {"initial": 2000, "people": False},
            "V": ILL | {"people": False} | vector,
        },
        "parameters": {"a": 0.2, "tau": 3},
        "definitions": {"force": f"a*I/({host})"},
        "equations": {
            "S": f"10 - a*S*V/({host}) - 0.01*S",
            "I": f"a*S*V/({host}) - 0.1*I",
            "R": "0.09*I - 0.01*R",
            "U": "200 - force*U - 0.1*U",
            "V": f"{arrival} - 0.1*V",
        },
    }


@pytest.mark.parametrize(
    "arrival", ["force*U", "force(t - tau)*U(t - tau)", "U(t - tau)*force(t - tau)"]
)
def test_a_vectors_r0_is_for_one_step_however_its_infection_is_written(arrival):
    assert r0(_host_and_vector(arrival))["r0"] == pytest.approx(math.sqrt(8))


def test_a_part_of_a_total_is_not_taken_for_a_carrier():
    (note,) = r0(_host_and_vector("force*U", "S + I + R", strain=None))["notes"]
    assert note.startswith("V has no strain")


def test_a_vector_with_a_strain_of_its_own_is_pointed_out():
    found = r0(_host_and_vector("force*U", strain="mosquito"))
    assert found["r0"] == pytest.approx(math.sqrt(8))
    assert "the same `strain`" in found["notes"][0]


def test_co_infection_gives_the_r0_of_each_disease_alone():
    model = {
        "compartments": {"S": 1000} | {n: ILL | {"strain": n} for n in ("A", "B", "AB")},
        "definitions": {"a": "0.6*(A + AB)/N", "b": "0.3*(B + AB)/N"},
        "equations": {
            "S": "10 - (a + b + 0.01)*S",
            "A": "a*S - (b + 0.2)*A + 0.1*AB",
            "B": "b*S - (a + 0.2)*B + 0.1*AB",
            "AB": "a*B + b*A - 0.4*AB",
        },
    }
    found = r0(model)
    assert [found["r0"], *found["strains"].values()] == pytest.approx([3, 3, 1.5, 0])
    model["compartments"]["AB"]["strain"] = ["A", "B"]
    assert "a strain of their own" in tbsim.check(model)[0]["remedy"]


def test_rt_is_infinite_while_a_reservoir_multiplies_and_one_at_rest():
    run = tbsim.simulate({"model": CHOLERA, "parameters": {"g": 0.7}, "t_end": 2000})["run"]
    assert run["Rt"][0] == np.inf
    assert run["Rt"][-1] == pytest.approx(1, rel=1e-4)


def test_a_loss_in_the_wrong_compartment_is_pointed_out(caplog):
    model = {
        "compartments": {"S": 1000, "I1": ILL, "I2": ILL},
        "equations": {
            "S": "10 - S*(I1 + I2)/N - 0.01*S",
            "I1": "0.4*S*(I1 + I2)/N - 0.2*I1",
            "I2": "0.6*S*(I1 + I2)/N - 0.1*I1",
        },
    }
    assert tbsim.check(model) == []
    assert "whether I1 should be I2" in caplog.text
    with pytest.raises(tbsim.InputError, match="Nobody leaves I2"):
        r0(model)


def test_the_critical_delay_of_immunity_that_lasts_a_fixed_time():
    model = {
        "compartments": {"S": 900, "I": ILL | {"initial": 100}, "R": 0},
        "parameters": {"tau": 60},
        "equations": {
            "S": "-0.5*S*I/N + 0.1*I(t - tau)",
            "I": "0.5*S*I/N - 0.1*I",
            "R": "0.1*I - 0.1*I(t - tau)",
        },
    }
    tau = tbsim.stability({"model": model})["run"]["equilibria"][1]["critical_delay"]
    # The roots solve s + k (1 + 0.1 (1 - exp(-s tau))/s) = 0, with k = 0.5 I/N.
    k = 0.5 * (800 + 10 * tau) / (1 + 0.1 * tau) / 1000
    s = 1j * np.linspace(0.01, 0.5, 200_001)
    assert np.abs(s + k * (1 + 0.1 * (1 - np.exp(-s * tau)) / s)).min() < 1e-4


def test_scaling_a_rate_that_stands_beside_a_delay_is_pointed_out():
    def config(unit, survival):
        rates = {"beta": 0.5 * unit, "g": 0.1 * unit, "m": 0.05 * unit, "tau": 14 / unit}
        caught = f"{survival}*beta*S(t - tau)*I(t - tau)/1e4"
        model = {
            "compartments": {"S": 990, "I": ILL},
            "parameters": rates | {"alive": {"value": "exp(-m*tau)", "kind": "number"}},
            "equations": {"S": f"g*I - {caught}", "I": f"{caught} - g*I"},
        }
        own = {"derivative": {"alpha": 0.8}, "scaling": "rates", "t_end": 70 / unit}
        return tbsim.load({"model": model} | own)

    assert any("inside exp(-m*tau)" in text for text in config(1, "exp(-m*tau)").warnings)
    assert config(1, "alive").warnings == ()
    days, weeks = (tbsim.simulate(config(unit, "alive"))["run"].y[-1] for unit in (1, 7))
    assert days == pytest.approx(weeks, rel=1e-6)
