"""The smallest times and sizes that each adaptive run has to resolve."""

import numpy as np

from tbsim.arrays import Array
from tbsim.system.system import System

# The memory is exact from this long after the start or a jump. It is not taken from output_step,
# which must not change the solution.
_SHORTEST_TIME = 1e-6
_SMALLEST_SHARE, _SMALLEST_SEED = 1e-9, 1e-250
_ROUNDING = 1e-15
_SAMPLES = 9


def _fastest_growth(system: System, end: float) -> Array:
    """A bound on each variant's growth rate at its start. Decay does not count."""
    rhs = system.rhs(np.linspace(0, end, _SAMPLES) if system.is_forced else [0.0])
    term, _, _, lag, column = system.terms.slopes
    decays = (column == system.terms.source[term]) & (lag == 0)
    slopes = np.abs(rhs.at(system.initial[:, None]).slopes[..., ~decays])
    return np.where(slopes < np.inf, slopes, 0.0).max(axis=1, initial=0.0).sum(axis=1)  # type: ignore[no-any-return]


@np.errstate(all="ignore")
def shortest_times(system: System, end: float) -> Array:
    """The time scale of each variant's fastest possible outbreak, if shorter than the usual one.

    At a growth rate G that scale is G^(-1/alpha), or 1e-20 years for G = 10 at order 0.05. Which
    strain wins is settled then, and is remembered for good. The results are rounded, so that most
    variants share a spectrum.
    """
    usual, growth = _SHORTEST_TIME * min(end, 1.0), _fastest_growth(system, end)[:, None]
    shortest = np.full(len(growth), usual)
    for slots in system.operators:
        times = np.linspace(0, end, 65) if system.varies(slots.orders) else [0.0]
        orders = system.at(times).stack(slots.orders).min(axis=1)
        # Each order alone bounds the operator from below, and so the time scale.
        own = np.fmin(usual, ((slots.operator.weights / growth) ** (1 / orders)).max(axis=1))
        if slots.gain in system.program.varying:
            # A gain of t^(p - 1) makes the start steeper, and gives it more weight.
            early, later = system.at([1e-20, 1e-10])[slots.gain].T
            p, order = 1 + np.log10(later / early) / 10, orders.max(axis=1)
            own **= order / (p * np.maximum(order + p - 1, 1e-3))
        shortest = np.fmin(shortest, own)
    return usual * 1e3 ** np.floor(np.log10(np.maximum(shortest, 1e-200) / usual) / 3 + 1e-9)  # type: ignore[no-any-return]


def absolute_tolerances(system: System, y: Array) -> Array:
    """[variant, strict or lenient, unknown].

    An infection can fall through any floor and come back, at a time that its depth decides. So
    unless the config says otherwise, what can grow by itself is followed relatively all the way.
    """
    model, settings, sizes = system.case.model, system.case.settings, np.abs(y)
    atols = np.empty((len(y), 2, y.shape[1]))
    if settings.atol is not None:
        return np.full_like(atols, settings.atol)
    total = np.where(sizes.any(axis=1), sizes.sum(axis=1), 1.0)
    smallest = np.fmin(sizes.min(axis=1, initial=np.inf, where=sizes > 0), _SMALLEST_SHARE * total)
    # A ramp such as 1 - exp(-t) is known only to the rounding of its larger terms.
    least = _ROUNDING * total if len(system.program.varying) > 1 else _SMALLEST_SEED
    atols[:] = np.maximum(settings.rtol * smallest, least)[:, None, None]
    atols[:, 0, model.self_feeding] = _SMALLEST_SEED
    return atols
