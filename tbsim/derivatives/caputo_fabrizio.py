"""The exponential kernel (Caputo and Fabrizio, Progr. Fract. Differ. Appl. 1, 2015)."""

from dataclasses import replace

from tbsim.derivatives import atangana_baleanu
from tbsim.derivatives.operator import Operator
from tbsim.derivatives.schema import Derivative


def operator(derivative: Derivative) -> Operator:
    """A(s) = B s/((1 - alpha) s + alpha): Atangana and Baleanu's, with an ordinary integral."""
    return replace(
        atangana_baleanu.operator(derivative),
        orders=(1.0,),
        base="start" if derivative.start == "jump" else "continuous",
    )
