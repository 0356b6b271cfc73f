"""Lists of values that make cases, and the messages round them."""

import json

import jsonschema
import numpy as np
import pytest

import tbsim
from tests.helpers import CONFIGS, refusal, solve

SIR = {"model": "sir", "t_end": 5}


def labels(config, overrides=None):
    cases = tbsim.load(config, overrides).resolved()["cases"]
    return {case["name"]: case["title"] for case in cases}


def test_each_combination_is_the_run_with_those_values():
    config = SIR | {"derivative": {"alpha": [1, 0.8]}, "parameters": {"beta": [2, "3*gamma"]}}
    jsonschema.validate(config, tbsim.schema())
    runs = tbsim.simulate(experiment := tbsim.load(config))
    assert list(labels(config).values())[1] == "α = 1, β = 3*gamma"
    single = solve(SIR, derivative={"alpha": 0.8}, parameters={"beta": 2})
    np.testing.assert_array_equal(runs["alpha-0.8_beta-2"].y, single.y)
    again = tbsim.simulate(tbsim.load(experiment.resolved()))
    assert len(runs) == 4 and all((again[name].y == run.y).all() for name, run in runs.items())


def test_a_cases_own_value_hides_the_list_and_a_name_still_beats_its_family():
    cases = [{"name": "a"}, {"name": "b", "parameters": {"beta": 3}, "initial": {"Is": [5, 6]}}]
    config = {"t_end": 1, "parameters": {"beta": [1, 2], "beta_x": 9}, "cases": cases}
    assert labels(config) == {
        "a_beta-1": "a, β = 1",
        "a_beta-2": "a, β = 2",
        "b_Is0-5": "b, I_s(0) = 5",
        "b_Is0-6": "b, I_s(0) = 6",
    }
    values = [case["parameters"] for case in tbsim.load(config).resolved()["cases"]]
    assert [(own["beta_s"], own["beta_x"]) for own in values] == [(1, 9), (2, 9), (3, 3), (3, 3)]


def test_vary_on_the_command_line(command, write):
    lists = ["--vary", "alpha=1,0.9", "--vary", "t2m=t2x=5,17"]
    found = json.loads(command("run", write("t_end: 1"), *lists, "--json", "--no-plots").stdout)
    last = found["cases"]["alpha-0.9_t2m-17"]["final"]["Ix"]
    assert (
        last
        == solve(t_end=1, derivative={"alpha": 0.9}, parameters={"t2m": 17, "t2x": 17})["Ix"][-1]
    )
    said = command("sweep", write("t_end: 1"), "--vary", "beta=1,2", status=2).stderr
    assert "tbsim run CONFIG --vary beta=1,2" in said
    assert "beta_s" in command("run", write("t_end: 1"), "--vary", "betas=1,2", status=2).stderr


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("derivative:\n  alpha:\n  - 0.9\n  - 1.5", "mine.yaml:5"),
        ("parameters: {beta: []}", "empty"),
        ("parameters: {beta: [1, 2, 1]}", "twice"),
        ("parameters: {beta: [1, oops]}", "oops"),
        ("scheme: [sfd, euler]\nh: 1", "euler"),
        (f"initial: {{S: {list(range(15))}, R: {list(range(15))}}}", "225 cases"),
    ],
)
def test_a_faulty_list_is_refused(write, text, words):
    assert words in refusal(write(f"t_end: 1\n{text}"))


def test_messages_that_once_misled(command, write):
    said = command("run", CONFIGS / "fig2.yaml", "--set", "beta=0.3", status=2).stderr
    assert '"parameters.beta"' in said and "output_step" not in said
    flat = ["--set", "derivative.alpha=0.9", "--no-plots"]
    assert "same settings" in command("run", CONFIGS / "fig2.yaml", *flat).stderr
    model = write("compartments: {S: 9, I: 1}\nequations: {S: 1 - S*I - S/9, I: S*I - I}")
    assert "this is a model" in refusal(model)
    found = command("stability", model, "--no-plots")
    assert "`strain`" in found.stderr and "disease-free" not in found.stdout


def test_python_is_not_told_of_flags():
    assert "overrides={'parameters.beta': ...}" in refusal(SIR, {"parameters.beta": -1})
    with pytest.raises(tbsim.InputError, match="both `vary` and `span`"):
        tbsim.stability(tbsim.load(SIR), vary="beta")
