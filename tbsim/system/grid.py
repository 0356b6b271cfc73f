"""A run's steps and rows, and whether a machine can hold them."""

import math
from collections.abc import Sequence
from contextlib import suppress
from fractions import Fraction
from functools import lru_cache

import numpy as np

from tbsim import limits
from tbsim.arrays import Array
from tbsim.config.case import Case
from tbsim.errors import Fault, InputError
from tbsim.system.building import build_system

_SLACK = 1 - 1e-12
_LARGER_STEP = "Use a larger h. For a run, you can write `scheme: adaptive` instead."


@lru_cache(maxsize=256)
def as_ratio(step: float) -> tuple[float, float]:
    """p and q such that n*p/q is the n-th multiple of `step` as people mean it: 3 * 0.1 is 0.3."""
    ratio = Fraction(step).limit_denominator(10**12)
    if float(ratio) == step and ratio.numerator < 10**6:
        return float(ratio.numerator), float(ratio.denominator)
    return step, 1.0


def multiples(step: float, counts: Array) -> Array:
    """The times of the given numbers of steps."""
    p, q = as_ratio(step)
    return counts * p / q


def steps_to(time: float, step: float) -> int:
    """The first grid point at or past `time`."""
    return max(math.ceil(min(time / step, 1e300) * _SLACK), 1)


def round_step(end: float, rows: int) -> float:
    """The largest step of 1, 2 or 5 times a power of ten that gives at least `rows` rows."""
    exponent = math.floor(math.log10(end / rows))
    return max(s for k in (1, 2, 5) if (s := float(f"{k}e{exponent}")) * _SLACK <= end / rows)


def default_step(end: float) -> float:
    """The time between an adaptive run's rows, without an output_step."""
    return round_step(end, 500)


def row_count(case: Case, output_step: float | None) -> int:
    """The rows that a run keeps."""
    end = case.settings.t_end or 0.0
    h = None if case.settings.scheme == "adaptive" else case.settings.h
    return steps_to(end, max(output_step or 0.0, h or 0.0) or default_step(end)) + 1


def row_times(end: float, step: float) -> Array:
    """The multiples of `step` before `end`, and `end`."""
    return np.append(multiples(step, np.arange(steps_to(end, step))), end)


def kept_steps(h: float, end: float, output_step: float | None) -> Array:
    """The steps that give a row: the first at or past each multiple of `output_step`."""
    if output_step is None or output_step <= h:
        return np.arange(steps_to(end, h) + 1)
    wanted = np.ceil(row_times(end, output_step)[:-1] / h * _SLACK).astype(np.int64)
    return np.union1d(wanted, steps_to(end, h))


def row_width(case: Case, delayed: bool) -> int:
    """The numbers in a row: the state, the cumulative totals, and the state at each delay."""
    model = case.model
    return model.size * (1 + delayed * len(model.delays)) + len(model.cumulative)


def _delays(case: Case) -> list[float]:
    with suppress(InputError):  # The case's own check reports it.
        return build_system(case).delays[0].tolist()  # type: ignore[no-any-return]
    return []


def step_faults(case: Case) -> list[Fault]:
    """What a case lacks, or has too much of, to be stepped through."""
    settings = case.settings
    h, end = settings.h, settings.t_end
    faults = []
    if end is None:
        remedy = f"Add the length of the run in {case.time_unit}s, such as `t_end: 20`."
        faults.append(Fault(case.place("t_end"), "t_end is missing.", remedy))
    if settings.scheme == "adaptive":
        return faults
    if h is None:
        cause = f"h is missing, and the scheme {settings.scheme} needs a step."
        faults.append(Fault(case.place("h"), cause, "Add `h: 0.01`, or use `scheme: adaptive`."))
    elif end is not None and (steps := steps_to(end, h)) > limits.STEPS:
        cause = f"h = {h:g} takes {steps:.3g} steps to t_end, and the limit is {limits.STEPS:,}."
        faults.append(Fault(case.place("h"), cause, _LARGER_STEP))
    elif end is not None:
        delay = max([d for d in _delays(case) if d < end + h], default=0.0)
        past = min(delay / h, limits.STEPS) * case.model.size
        if past > limits.VALUES_KEPT / 2:
            cause = (
                f"at this h, the delay needs {past:.3g} past values to be stored, and the limit "
                f"is {limits.VALUES_KEPT // 2:,}."
            )
            faults.append(Fault(case.place("h"), cause, _LARGER_STEP))
    return faults


def run_faults(cases: Sequence[Case]) -> list[Fault]:
    """Why these cases cannot be run and their rows kept."""
    if faults := [fault for case in cases for fault in step_faults(case)]:
        return faults
    values = 0
    for case in cases:
        settings = case.settings
        end, rows = settings.t_end or 0.0, row_count(case, settings.output_step)
        values += rows * (2 + row_width(case, any(_delays(case))))
        if values > limits.VALUES_KEPT:
            return [
                Fault(
                    case.place("output_step" if settings.output_step else "h"),
                    f"with {rows:.3g} rows, the results would hold more than the limit of "
                    f"{limits.VALUES_KEPT:,} values.",
                    f"To keep fewer rows, set `output_step: {round_step(end, 1000):g}`. That does "
                    "not change the solution.",
                )
            ]
    return []
