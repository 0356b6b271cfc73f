"""The fractal-fractional derivative (Atangana, Chaos Solitons Fractals 102, 2017).

It is taken in the form that papers solve: Caputo's D^alpha y = beta t^(beta - 1) f, with the
fractal dimension beta.
"""

from dataclasses import replace

from tbsim.derivatives import caputo
from tbsim.derivatives.operator import Condition, Operator
from tbsim.derivatives.schema import Derivative
from tbsim.formulas.parser import parse

_KEY = "derivative.fractal"
_CONDITIONS = (
    Condition("fractal", _KEY, "a fractal dimension must lie in (0, 1]", high=1.0),
    Condition(
        parse("alpha + fractal").tree,
        _KEY,
        "it must be above 1, or else the solution is infinite at the start",
        low=1.0,
    ),
)


def operator(derivative: Derivative) -> Operator:
    """Caputo's memory, with a gain that changes in time."""
    return replace(
        caputo.operator(derivative),
        gain=parse("fractal*t^(fractal - 1)").tree,
        step_gain=parse("((t + h)^fractal - t^fractal)/h").tree,
        inputs={"fractal": derivative.fractal},
        conditions=_CONDITIONS,
    )
