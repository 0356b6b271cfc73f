"""Caputo's derivative, of an integer, a constant, a variable or a distributed order."""

from functools import lru_cache

import numpy as np

from tbsim.derivatives.density import quadrature
from tbsim.derivatives.operator import Operator
from tbsim.derivatives.schema import Derivative
from tbsim.formulas.tree import constant

_quadrature = lru_cache(maxsize=64)(quadrature)


def operator(derivative: Derivative) -> Operator:
    """A(s) = s^alpha, or its integral over the density of orders."""
    if derivative.kind != "distributed":
        return Operator(alpha=derivative.alpha or constant(1))
    pairs = [(atom.alpha, atom.weight) for atom in derivative.atoms or ()]
    if derivative.q:
        pairs += _quadrature(derivative.q, derivative.nodes)
    orders, weights = zip(*pairs, strict=True)
    if len(pairs) == 1:
        return Operator(alpha=constant(orders[0]), weights=np.array(weights))
    return Operator(orders=orders, weights=np.array(weights))
