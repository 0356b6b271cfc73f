"""The Grünwald-Letnikov sum as the four papers use it: the Riemann-Liouville derivative."""

from dataclasses import replace

from tbsim.derivatives import caputo
from tbsim.derivatives.operator import Operator
from tbsim.derivatives.schema import Derivative


def operator(derivative: Derivative) -> Operator:
    """Caputo's weights, with nothing remembered from before time 0."""
    return replace(caputo.operator(derivative), base="zero")
