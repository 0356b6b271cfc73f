import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tbsim
from tests.helpers import (
    COMPARTMENTS,
    DERIVATIVES,
    distance,
    distance_to_rows,
    log_uniform,
    parameters,
    reference,
    scalar,
    solve,
    tb_equations,
)

ENGINES = ("numpy", "compiled")
SCHEMES = ("nsfd", "nsfd-published", "sfd")
engines = st.sampled_from(ENGINES)
steps = log_uniform(1e-3, 1e3)
derivatives = st.one_of(
    st.just({"type": "integer"}),
    st.floats(0.02, 1).map(lambda a: {"alpha": a}),
    st.floats(0.01, 0.45).map(lambda a: {"alpha": f"{1 - a} + {a}*cos(t)"}),
    st.sampled_from(["1", "6*alpha*(1 - alpha)", "delta(alpha - 1) + alpha"]).map(
        lambda q: {"q": q}
    ),
)


@pytest.mark.parametrize("case", reference("recursions"))
@pytest.mark.parametrize(("engine", "tolerance"), [("numpy", 1e-10), ("compiled", 1e-8)])
def test_reference_recursions(case, engine, tolerance):
    assert distance_to_rows(solve(case["config"], engine), case["rows"]) < tolerance


@given(parameters, derivatives, steps, engines, st.sampled_from(["caputo", "grunwald-letnikov"]))
def test_nsfd_is_never_negative(values, derivative, h, engine, definition):
    derivative = derivative | {"definition": definition}
    start = {"Lm": 0, "Ix": 0, "R": 0}
    solution = solve(
        None, engine, parameters=values, initial=start, derivative=derivative, h=h, t_end=30 * h
    )
    assert solution.status == "ok"
    assert solution.y.min() >= 0


@given(parameters, derivatives, steps, engines, st.sampled_from([0, 0.4]))
def test_nsfd_loses_nobody(values, derivative, h, engine, lag):
    closed = values | {"b": 0, "d": 0} | {f"delta_{strain}": 0 for strain in "smx"}
    if lag:  # An explicit flow has to be slow to be stable.
        closed |= {"t2m": 0.01 / max(h, 1), "t2x": 0.01 / max(h, 1)}
    solution = solve(
        None, engine, parameters=closed, derivative=derivative, h=h, t_end=20 * h, delay=lag * h
    )
    np.testing.assert_allclose(solution["N"], 5300, rtol=1e-9)


@given(parameters, derivatives, steps, engines)
def test_nsfd_keeps_equilibria(values, derivative, h, engine):
    for equilibrium in tbsim.stability(tbsim.load({"parameters": values}))["run"]["equilibria"]:
        state = equilibrium["state"]
        solution = solve(
            None, engine, parameters=values, initial=state, derivative=derivative, h=h, t_end=h
        )
        assert distance(solution.y[-1], list(state.values())) < 1e-8


@pytest.mark.parametrize("case", reference("converged"))
def test_nsfd_has_order_one(case):
    runs = [solve(case["config"], scheme="nsfd", h=h) for h in (1e-3, 5e-4, 2.5e-4)]
    errors = np.array([distance_to_rows(run, case["rows"]) for run in runs])
    np.testing.assert_allclose(np.log2(errors[:-1] / errors[1:]), 1, atol=0.03)


@given(parameters)
def test_the_flow_table_gives_the_equations(values):
    start = np.random.default_rng(0).uniform(1e6, 2e6, 8)
    initial = dict(zip(COMPARTMENTS, start, strict=True))
    solution = solve(parameters=values, initial=initial, scheme="sfd", h=1, t_end=1)
    np.testing.assert_allclose(
        solution.y[1] - start, tb_equations(values, start), rtol=1e-9, atol=1e-5
    )


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("derivative", DERIVATIVES)
@pytest.mark.parametrize("delay", [0, 0.004, 0.03, 0.125, 9])
def test_the_engines_agree_with_everything_varying(scheme, derivative, delay):
    config = {
        "model": "tb-delay-published",
        "parameters": {
            "d": "0.3 + 0.1*sin(t)",
            "t2m": {"times": [0, 1, 2], "values": [0.1, 0.6, 0.2], "interpolation": "linear"},
            "t2x": {"times": [0, 0.9], "values": [0.03, 0.5]},
        },
        "history": {"Im": 5},
    }
    config |= {"scheme": scheme, "derivative": derivative, "delay": delay, "h": 0.01, "t_end": 2}
    plain, compiled = (solve(config, engine) for engine in ENGINES)
    for name in plain.columns:
        np.testing.assert_allclose(compiled[name], plain[name], rtol=1e-8, err_msg=name)


@pytest.mark.parametrize("alpha", [0.05, 0.5, 0.999])
def test_the_engines_agree_over_a_long_run(alpha):
    plain, compiled = (
        solve(None, e, derivative={"alpha": alpha}, h=0.01, t_end=60) for e in ENGINES
    )
    assert distance(compiled.y, plain.y) < 1e-8


def test_a_million_steps_reach_the_exact_value():
    config = {"model": scalar({"from": "y", "rate": 10}), "derivative": {"alpha": 0.8}, "t_end": 5}
    coarse, fine = (solve(config, h=h, output_step=1).y[-1, 0] for h in (1e-5, 5e-6))
    assert 2 * fine - coarse == pytest.approx(0.00622492298675, rel=1e-8)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("scheme", ["nsfd", "nsfd-published"])
@pytest.mark.parametrize("zeros", [["d"], ["gamma", "t2"], ["d", "delta"], ["d", "epsilon", "t1s"]])
def test_denominators_at_their_limits(engine, scheme, zeros):
    config = {"scheme": scheme, "derivative": {"alpha": 0.9}, "h": 0.1, "t_end": 1}
    at, near = (solve(config, engine, parameters=dict.fromkeys(zeros, v)) for v in (0, 1e-14))
    assert at.status == "ok"
    assert distance(at.y, near.y) < 1e-7


@pytest.mark.parametrize("engine", ENGINES)
def test_a_huge_step_lands_on_the_equilibrium(engine):
    solution = solve(None, engine, parameters={"beta": 0}, h=1e4, t_end=1e4)
    assert solution["S"][-1] == pytest.approx(3190 / 0.38, rel=1e-12)


@pytest.mark.parametrize("engine", ENGINES)
def test_the_delay_reads_the_history_and_then_interpolates(engine):
    model = scalar({"from": "y", "rate": 1, "delayed": True})
    solution = solve(None, engine, model=model, history={"y": 2}, delay=0.15, h=0.1, t_end=0.4)
    np.testing.assert_allclose(solution["y"], [1, 0.8, 0.6, 0.51, 0.44])


@pytest.mark.parametrize("scheme", SCHEMES)
def test_without_a_delay_the_published_delay_model_is_tb(scheme):
    runs = [solve(model=m, scheme=scheme, h=0.1, t_end=3) for m in ("tb", "tb-delay-published")]
    assert distance(runs[0].y, runs[1].y) < 1e-13


@pytest.mark.parametrize("engine", ENGINES)
def test_rows_never_change_the_solution(engine):
    config = {"derivative": {"alpha": 0.8}, "h": 0.3, "t_end": 4}
    every, some = solve(config, engine), solve(config, engine, output_step=1)
    assert some.t.tolist() == [0, 1.2, 2.1, 3, 4.2]
    for name in ("Ix", "cumulative_incidence"):
        assert some[name].tolist() == every[name][[0, 4, 7, 10, 14]].tolist()


@pytest.mark.parametrize("engine", ENGINES)
def test_a_jump_on_the_grid_is_not_missed_by_rounding(engine):
    model = scalar({"to": "y", "rate": "k"}, k={"times": [0, 0.9], "values": [0, 1]})
    assert solve(None, engine, model=model, h=0.3, t_end=1.2)["y"][-1] == pytest.approx(1.3)


@pytest.mark.parametrize("engine", ENGINES)
def test_negative_values_and_divergence_are_reported_and_kept(engine):
    solution = solve(
        None, engine, model=scalar({"from": "y", "rate": 11}), scheme="sfd", h=1, t_end=99
    )
    assert solution.status == "diverged"
    assert solution["y"].tolist() == [(-10.0) ** n for n in range(16)]
    assert "y goes negative at t = 1;" in solution.message
    assert "y diverges at t = 16" in solution.message


def test_a_negative_value_between_rows_is_reported():
    config = {"parameters": {"t2": 17}, "derivative": {"alpha": 0.5}, "scheme": "nsfd-published"}
    solution = solve(config, h=1, t_end=100, output_step=100)
    assert solution.status == "negative"
    assert round(solution.minimum) == -640


def test_grunwald_letnikov_drops_the_population_at_once():
    still = scalar({"from": "y", "rate": 0})
    derivative = {"alpha": 0.6, "definition": "grunwald-letnikov"}
    assert solve(model=still, derivative=derivative, h=0.1, t_end=0.1)["y"][1] == pytest.approx(0.6)
