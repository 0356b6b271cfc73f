"""The derivative with a Mittag-Leffler kernel (Atangana and Baleanu, Therm. Sci. 20, 2016).

With z = y - (1 - alpha)/B f, the equation is Caputo's D^alpha z = alpha/B f. So Caputo's fading
memories serve, and the kernel's own spectrum, which is sharply peaked near order 1, is not needed.
"""

from tbsim.derivatives.operator import Condition, Operator
from tbsim.derivatives.schema import Derivative
from tbsim.formulas.parser import parse
from tbsim.formulas.tree import constant

_POSITIVE = Condition("normalisation", "derivative.normalisation", "it must be above 0")


def operator(derivative: Derivative) -> Operator:
    """A(s) = B s^alpha/((1 - alpha) s^alpha + alpha)."""
    return Operator(
        alpha=derivative.alpha or constant(1),
        instant=parse("max(1 - alpha, 0)/normalisation").tree,
        gain=parse("alpha/normalisation").tree,
        base="continuous" if derivative.start == "continuous" else "start",
        inputs={"normalisation": derivative.normalisation or constant(1)},
        conditions=(_POSITIVE,),
    )
