import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad

from tbsim.derivatives.caputo import operator
from tbsim.derivatives.schema import Derivative
from tbsim.errors import Problem
from tbsim.formulas.operations import FUNCTIONS
from tbsim.formulas.parser import number, parse
from tbsim.formulas.printing import show
from tbsim.formulas.tree import evaluate
from tests.helpers import scalar, solve

FUNCTION_VALUES = {
    name: getattr(math, name)(0.3) for name in FUNCTIONS if hasattr(math, name) and name != "pow"
} | {"abs": 0.3, "ln": math.log(0.3), "sign": 1, "step": 1}


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1e-3", 0.001), ("1/20", 0.05), ("010", 10), (".5", 0.5), ("5.", 5), ("1_000", 1000),
        ("2^3", 8), ("2**3", 8), ("-2^2", -4), ("2^-1", 0.5), ("2^3^2", 512), ("2.^3", 8),
        ("1 - 2 - 3", -4), ("8/4/2", 1), ("2*-3", -6), ("0.01/100*5", 0.0005),
        ("2*pi", 2 * math.pi), ("2×π", 2 * math.pi), ("e^1", math.e), ("Γ(5)", 24),
        ("min(3, 1, 2)", 1), ("MAX(3, 1)", 3), ("mod(7, 3)", 1), ("pow(2, 3)", 8),
        ("(2 > 1) + (2 <= 1)", 1), ("1 − 0.25", 0.75), ("10⁻³", 0.001), ("3²", 9), ("“0.5”", 0.5),
    ],
)  # fmt: skip
def test_numbers_as_people_write_them(text, value):
    assert number(text) == pytest.approx(value, rel=1e-15)


@pytest.mark.parametrize(
    ("text", "remedy"),
    [
        ("0,5", "decimals with a point"), ("2t", "2*t"), ("2(t + 1)", "2*("), ("1:30", "1/30"),
        ("no", "Write a number"), (".nan", "Write a number"), ("-.inf", "Write a number"),
        ("5%", "0.05"), ("(1 + t", "closing one"), ("1 +", "Write a number"), ("0x10", "0*x10"),
        ("sinn(t)", '"sin"'), ("exp(1, 2)", "commas"), ("9**9**9**9", "1e308"), ("1/0", "1e308"),
        ("1 < t < 2", "multiply"), ("2½", "Write a number"), ("1 000", "thousands"),
        ("0·88", "0.5 for a decimal"),
        ("__import__('os')", "multiply"), ("t.real", "Write a number"), ("delta(t)", "delta*("),
        ("(" * 500 + "1" + ")" * 500, "parts"), ("1+" * 1500 + "1", "parts"),
        ("(" * 20 + "t" + ("+t" * 40 + ")") * 20, "parts"),
    ],
    ids=lambda value: value[:20],
)  # fmt: skip
def test_what_is_ambiguous_or_wrong_gets_a_remedy(text, remedy):
    with pytest.raises(Problem) as caught:
        parse(text)
    assert remedy in caught.value.remedy


@pytest.mark.parametrize("engine", ["numpy", "compiled"])
@pytest.mark.parametrize(
    ("formula", "value"),
    [(f"{name}(t + 0.3)", value) for name, value in FUNCTION_VALUES.items()]
    + [
        ("mod(t - 1, 3)", 2),
        ("min(t, 1) - max(t, 2)", -2),
        ("(t < 0) - (t >= 0)", -1),
        ("-(t + 2)^2/8", -0.5),
    ],
)
def test_both_evaluators_know_every_operation(engine, formula, value):
    model = scalar({"to": "y", "rate": f"10 + {formula}"})
    assert solve(None, engine, model=model, h=0.5, t_end=0.5)["y"][1] == pytest.approx(
        6 + value / 2
    )


PIECES = [
    *"0123456789.,e+-*/^()<>= t_πβ−²½:%'\\\n",
    "**",
    "min(",
    "gamma(",
    "delta(",
    "1e308",
    "mod(",
]


@settings(max_examples=1500)
@given(st.one_of(st.lists(st.sampled_from(PIECES), max_size=14).map("".join), st.text(max_size=12)))
def test_any_text_is_refused_or_printed_back_to_the_same_value(text):
    try:
        tree = parse(text).tree
    except Problem as problem:
        assert problem.cause
        assert problem.remedy
        return
    value, printed = evaluate(tree, lambda _: 0.7), show(tree)
    if np.isfinite(value) and "inf" not in printed:
        assert evaluate(parse(printed).tree, lambda _: 0.7) == pytest.approx(value, rel=1e-6)


@pytest.mark.parametrize(
    ("q", "density", "corners"),
    [
        ("1", lambda a: 1, []),
        ("alpha^-0.5", lambda a: a**-0.5, []),
        ("max(0, alpha - 0.37)", lambda a: max(0, a - 0.37), [0.37]),
        ("(alpha > 0.3)*(alpha < 0.301)", lambda a: 0.3 < a < 0.301, [0.3, 0.301]),
        (
            "exp(-((alpha - 0.6)/0.002)^2)",
            lambda a: math.exp(-(((a - 0.6) / 0.002) ** 2)),
            [0.58, 0.62],
        ),
        ("sqrt(1 - alpha)", lambda a: math.sqrt(1 - a), []),
    ],
)
@pytest.mark.parametrize("s", [1e-12, 1, 1e12])
def test_the_quadrature_of_a_density_is_converged(q, density, corners, s):
    memory = operator(Derivative(q=q))
    found = sum(w * s**order for order, w in zip(memory.orders, memory.weights, strict=True))
    exact = quad(
        lambda a: density(a) * s**a, 0, 1, points=corners or None, epsabs=0, epsrel=1e-11, limit=200
    )
    assert found == pytest.approx(exact[0], rel=1e-10)


def test_point_masses_are_exact():
    memory = operator(Derivative(q="0.3*δ(α − 0.5) + alpha*delta(2*alpha - 2)/2"))
    assert list(memory.orders) == [0.5, 1]
    assert memory.weights.tolist() == [0.3, 0.25]
