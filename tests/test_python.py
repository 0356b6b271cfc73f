"""The Python interface: what it takes, and what its results can do."""

import copy
import doctest
import inspect
import json
import pickle
import subprocess
import sys

import numpy as np
import pytest
import yaml

import tbsim
from tests.helpers import CONFIGS, scalar

SIR = {"model": "sir", "t_end": 5, "parameters": {"beta": [2, 3]}}
PUBLIC = [name for name in tbsim.__all__ if inspect.isfunction(getattr(tbsim, name))]


@pytest.mark.parametrize("name", [*PUBLIC, "Solution"])
def test_the_docstring_names_each_argument_and_its_example_runs(name, command):
    own = getattr(tbsim, name)
    if name != "Solution":
        assert all(
            f"    {argument}:" in own.__doc__ for argument in inspect.signature(own).parameters
        )
        assert "Returns:" in own.__doc__
    command("init")
    test = doctest.DocTestParser().get_doctest(own.__doc__, {"tbsim": tbsim}, name, None, 0)
    assert test.examples and doctest.DocTestRunner().run(test).failed == 0


def test_a_path_a_mapping_and_an_experiment_are_alike(write):
    path = write(json.dumps(SIR))
    for function in (tbsim.r0, tbsim.compare, tbsim.check):
        first, *others = map(function, (tbsim.load(SIR), SIR, path, str(path)))
        assert all(repr(other) == repr(first) for other in others)


def test_results_are_still_plain_data():
    found = tbsim.r0(SIR)
    for again in (pickle.loads(pickle.dumps(found)), yaml.safe_load(yaml.safe_dump(found))):
        assert again == found == copy.deepcopy(found)
    assert json.loads(json.dumps(found))["beta-3"]["r0"] == pytest.approx(3 / 1.02)


def test_every_table_is_a_data_frame_and_every_result_shows():
    config = SIR | {"h": 0.1, "ensemble": {"vary": {"gamma": {"low": 1, "high": 2}}, "samples": 9}}
    config["control"] = {"controls": {"gamma": {"low": 1, "high": 3}}, "cost": "I + 50*gamma^2"}
    functions = tbsim.simulate, tbsim.r0, tbsim.stability, tbsim.ensemble, tbsim.control
    for found in (function(config) for function in (*functions, tbsim.sweep, tbsim.compare)):
        assert set(found.to_frame()["case"]) == {"beta-2", "beta-3"}
        assert "<table>" in found._repr_html_()
        if isinstance(found, dict):
            assert "<table>" in found["beta-3"]._repr_html_()
            assert found["beta-3"].plot()._repr_png_().startswith(b"\x89PNG")
            assert sum(len(found.to_frame(name)) for name in found._view.frames) > 1
    assert tbsim.r0(SIR).to_frame().r0.tolist() == pytest.approx([2 / 1.02, 3 / 1.02])
    assert tbsim.describe("sir").to_frame().name.tolist() == ["beta", "gamma", "mu"]
    with pytest.raises(KeyError, match="thresholds"):
        tbsim.r0(SIR).to_frame("nothing")


@pytest.mark.parametrize(
    ("more", "error"),
    [({"output_step": 5}, 1e-8), ({"h": 1e-3}, 1e-3), ({"h": 1e-3, "output_step": 2}, 1e-3)],
)
def test_a_solution_gives_any_time(more, error):
    run = tbsim.simulate({"model": scalar({"from": "y", "rate": 1}), "t_end": 5} | more)["run"]
    times = np.array([[4.321, 0], [0.12345, 4.321]])
    np.testing.assert_allclose(run(times)[..., 0], np.exp(-times), atol=error)
    np.testing.assert_allclose(run(run.t), run.y, rtol=1e-12)
    assert run(np.pi, "N") == pytest.approx(np.exp(-np.pi), abs=error) and run(1).shape == (1,)
    assert run.to_frame().columns.tolist() == list(run.columns)
    for time in (-1, 5.1, np.nan):
        with pytest.raises(ValueError, match="from 0 to 5"):
            run(time)


def test_pandas_and_sympy_are_loaded_only_on_demand():
    code = f"""
import sys, tbsim
sys.modules["pandas"] = None
found = tbsim.r0({str(CONFIGS / "fig2.yaml")!r})
found._repr_html_()
assert not {{"sympy", "matplotlib"}} & set(sys.modules)
found.to_frame()
"""
    said = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr
    assert said.strip().endswith("`pip install pandas`.")
