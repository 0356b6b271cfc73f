"""What sets the fixed-step schemes apart, besides their denominators."""

import numpy as np

from tbsim.arrays import Array
from tbsim.system.system import System

NEW, OLD, LAGGED = range(3)
"""When a flow's compartment is taken: at step n + 1, at step n, or at t_n - delay."""


def timing(system: System) -> Array:
    """NEW or OLD for each term. With a delay, the delayed terms are LAGGED instead."""
    model, scheme = system.case.model, system.case.settings.scheme
    # An inflow taken at the new time could make the matrix lose its sign pattern.
    old = model.table.inflow | (scheme == "sfd")
    if scheme == "nsfd-published":
        old |= np.array([model.spec.flows[t.flow].published_explicit for t in model.terms], bool)
    return np.where(old, OLD, NEW)


def lag_in_steps(system: System, h: float) -> Array:
    """Each variant's delay over h, whole where only rounding keeps it from being so."""
    with np.errstate(over="ignore"):
        lag = np.minimum(system.delays / h, 1e15)
    return np.where(np.abs(lag - np.round(lag)) <= 1e-12 * lag, np.round(lag), lag)
