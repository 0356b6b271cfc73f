"""Which file gives the operator of each `definition`."""

from collections.abc import Callable

from tbsim.derivatives import caputo, grunwald_letnikov
from tbsim.derivatives.operator import Operator
from tbsim.derivatives.schema import Derivative

_KINDS: dict[str, Callable[[Derivative], Operator]] = {
    "caputo": caputo.operator,
    "grunwald-letnikov": grunwald_letnikov.operator,
}


def operator_of(derivative: Derivative, definition: str) -> Operator:
    """The operator of a derivative under a definition."""
    return _KINDS[definition](derivative)
