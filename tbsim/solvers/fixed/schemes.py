"""What sets the fixed-step schemes apart, besides their denominators."""

from typing import NamedTuple

import numpy as np

from tbsim.arrays import Array
from tbsim.formulas.tree import Lag
from tbsim.model.terms import Term
from tbsim.system.system import System


class Timing(NamedTuple):
    """For each term: whether it takes its pivot at step n + 1, and not at step n.

    It does so only while it drains the pivot. That keeps the step's matrix an M-matrix, and so
    the solution non-negative.
    """

    pivot: Array
    drain_sign: Array
    least: Array
    """It drains the pivot if its amount per head, times `drain_sign`, is above this."""
    implicit: Array
    """1 if the scheme takes the pivot at step n + 1, and 0 if it does not.

    A bounded kernel's instant part is always taken there, or no step would be small enough.
    """
    lag: Array
    """Which delay the pivot is taken at, counted from 1; 0 for none."""


def _least(term: Term) -> float:
    """A plain flow has its timing whatever its sign, as the published scheme requires."""
    if term.drain_sign and term.signed:
        return 0.0
    return -np.inf if term.drain_sign > 0 else np.inf


def timing(system: System) -> Timing:
    """The timing of a system's terms under its scheme."""
    model, scheme = system.case.model, system.case.settings.scheme
    explicit = {name for name, flow in model.spec.flows.items() if flow.published_explicit}
    rows = [
        (
            term.pivot % model.size,  # Without one the sign is 0, so any compartment will do.
            term.drain_sign,
            _least(term),
            scheme == "nsfd" or (scheme == "nsfd-published" and term.flow not in explicit),
            model.delays.index(term.driver.delay) + 1 if isinstance(term.driver, Lag) else 0,
        )
        for term in system.solved_terms.terms
    ]
    pivot, sign, least, implicit, lag = np.array(rows, dtype=float).reshape(-1, 5).T.copy()
    return Timing(pivot.astype(np.uint32), sign, least, implicit, lag.astype(np.uint32))


def lags_in_steps(system: System, h: float) -> Array:
    """[variant, lag]: 0, and each delay over h, whole where it is so but for rounding."""
    with np.errstate(over="ignore"):
        lags = np.pad(np.fmin(system.delays / h, 1e15).clip(0), ((0, 0), (1, 0)))
    return np.where(np.abs(lags - np.round(lags)) <= 1e-12 * lags, np.round(lags), lags)
