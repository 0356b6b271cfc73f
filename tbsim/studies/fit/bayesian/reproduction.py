"""R0 of many draws at once, and the value of a treatment at which it is 1."""

import numpy as np

from tbsim.analysis.disease_free import reproduction_numbers
from tbsim.arrays import Array
from tbsim.studies.fit.runner import Runner
from tbsim.system.building import build_system

_FACTORS = np.append(0.0, 4.0 ** np.arange(-3, 6))
_HALVINGS = 5


@np.errstate(all="ignore")
def numbers_of(runner: Runner, inputs: Array, time: float) -> Array:
    """[run, 1 + strain]."""
    return reproduction_numbers(runner.system(inputs, runner.case.without_imports), time)


def values_of(runner: Runner, inputs: Array, name: str, time: float) -> Array:
    """A parameter's value in each run."""
    system = runner.system(inputs)
    values = system.at([time])[system.slots[f"parameters.{name}"]]
    return np.broadcast_to(values, (len(inputs), 1))[:, 0]


@np.errstate(all="ignore")
def thresholds_of(runner: Runner, inputs: Array, name: str, time: float) -> Array:
    """0 where none is needed, and infinite where a thousand times the present value is too little.

    It is NaN where R0 does not fall through 1 just once.
    """
    case = runner.case.without_imports
    own = case.setting(name)
    kept = [index for index, setting in enumerate(runner.settings) if setting.keys != own.keys]
    system = build_system(case, (*(runner.settings[index] for index in kept), own))

    def excess(values: Array) -> Array:
        variants = system.batch(np.column_stack([inputs[:, kept], values]))
        return reproduction_numbers(variants, time, by_strain=False)[:, 0] - 1

    now, runs = values_of(runner, inputs, name, time), np.arange(len(inputs))
    trials = np.outer(_FACTORS, np.where(now > 0, now, 1.0))
    if case.model.spec.parameters[name].kind == "proportion":
        trials = np.minimum(trials, 1.0)
    found = np.array([excess(values) for values in trials])
    above = (found > 0).sum(axis=0)
    sound = ((found > 0) == (np.arange(len(found))[:, None] < above)).all(axis=0)
    cell = np.clip(above, 1, len(found) - 1)
    (low, high), (before, after) = (own[[cell - 1, cell], runs] for own in (trials, found))
    for _ in range(_HALVINGS):
        new = excess(middle := (low + high) / 2)
        low, before = np.where(new > 0, [middle, new], [low, before])
        high, after = np.where(new > 0, [high, after], [middle, new])
    value = low + (high - low) * before / (before - after)
    value = np.select([above == 0, above == len(found)], [0.0, np.inf], value)
    return np.where(sound & ~np.isnan(found).any(axis=0), value, np.nan)
