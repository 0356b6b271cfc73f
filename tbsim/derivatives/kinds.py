"""Which file gives the operator of each `definition`."""

from collections.abc import Callable

from tbsim.derivatives import atangana_baleanu, caputo, caputo_fabrizio, fractal, grunwald_letnikov
from tbsim.derivatives.operator import Operator
from tbsim.derivatives.schema import Derivative

_KINDS: dict[str, Callable[[Derivative], Operator]] = {
    "caputo": caputo.operator,
    "grunwald-letnikov": grunwald_letnikov.operator,
    "caputo-fabrizio": caputo_fabrizio.operator,
    "atangana-baleanu": atangana_baleanu.operator,
}


def operator_of(derivative: Derivative, definition: str) -> Operator:
    """The operator of a derivative under a definition."""
    return (fractal.operator if derivative.fractal else _KINDS[definition])(derivative)
