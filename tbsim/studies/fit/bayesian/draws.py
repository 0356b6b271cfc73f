"""Draws from the posterior, quick or by MCMC, and from the priors."""

import warnings
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from tbsim.arguments import argument
from tbsim.arrays import Array, Progress, part_of
from tbsim.config.fit_schema import FitSettings
from tbsim.errors import RunError
from tbsim.studies.fit.bayesian.mode import Mode, Optimum
from tbsim.studies.fit.bayesian.problem import Problem
from tbsim.studies.fit.bayesian.refits import drawn_from
from tbsim.studies.fit.bayesian.sampler import sample
from tbsim.studies.fit.chains import ChainStore
from tbsim.studies.workers import in_order

_QUICK, _A_JOB, _A_CHAIN, _FROM_PRIORS = 300, 150, 50, 300
_MOST_LOST = 0.1


def interval(values: Array) -> dict[str, Array]:
    """The median and the central 95% along the first axis. NaN is left out, and infinity is not."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # Where all are NaN, so is the answer.
        ends = np.nanquantile(values, [0.025, 0.5, 0.975], axis=0, method="inverted_cdf")
    return dict(zip(("low", "median", "high"), ends, strict=True))


@dataclass(frozen=True, eq=False, kw_only=True)
class Draws:
    """The draws at which the model runs, in a random order."""

    points: Array
    inputs: Array
    warnings: list[str]
    chain: Array = field(default_factory=lambda: np.empty(0))
    """[step, chain, score] of the first stage, if it was sampled."""
    thinned: Array = field(default_factory=lambda: np.empty(0))
    """Some of those steps, with every stage's scores."""


def _completed(
    optima: list[Optimum], starts: Array, seed: int, workers: int | None, progress: Progress
) -> tuple[Array, Array]:
    parts = np.array_split(starts, -(-len(starts) // _A_JOB))
    jobs = [partial(drawn_from, optima, part, [seed, 4, n]) for n, part in enumerate(parts)]
    points, found = zip(*in_order(jobs, workers, progress), strict=True)
    return np.vstack(points), np.concatenate(found)


def _kept(problem: Problem, points: Array, found: Array, seed: int, **chains: Array) -> Draws:
    if found.sum() < 2:
        raise RunError(
            "No draws were found near the best fit, so there are no intervals.\n"
            "  Narrow the priors to values at which the model runs."
        )
    lost, points = 1 - found.mean(), np.random.default_rng(seed).permutation(points[found])
    remedy = f" Sample the posterior with {argument('posterior', True)} for better ones."
    warning = (
        f"{lost:.0%} of the draws were lost, since the fits that make them did not converge. The "
        "intervals are probably too narrow." + remedy * (not chains)
    )
    warnings = [warning] * bool(lost > _MOST_LOST)
    return Draws(points=points, inputs=problem.inputs(points), warnings=warnings, **chains)


def quick_draws(
    mode: Mode, settings: FitSettings, workers: int | None, progress: Progress
) -> Draws:
    """Refits with noise, for a preview."""
    starts = np.tile(mode.optima[0].point, (max(_QUICK, settings.draws), 1))
    points, found = _completed(list(mode.optima), starts, settings.seed, workers, progress)
    return _kept(mode.problem, points, found, settings.seed)


def sampled_draws(
    mode: Mode,
    settings: FitSettings,
    chain_store: ChainStore,
    workers: int | None,
    progress: Progress,
) -> Draws:
    """The first stage by MCMC. Each draw that is kept gets the later stages by a refit."""
    first, *later = mode.optima
    chain = sample(first, settings, chain_store, workers, lambda done: progress(0.9 * done))
    steps = np.linspace(0, len(chain) - 1, _A_CHAIN).round().astype(int)
    starts = np.zeros((*chain[steps].shape[:2], mode.problem.size))
    starts[..., first.stage.free] = chain[steps]
    flat, last = starts.reshape(-1, mode.problem.size), part_of(progress, 9, 10)
    points, found = _completed(later, flat, settings.seed, workers, last)
    thinned = points.reshape(starts.shape)
    return _kept(mode.problem, points, found, settings.seed, chain=chain, thinned=thinned)


def inputs_from_priors(problem: Problem, seed: int) -> Array:
    """Draws before any data. A prior on what the run-in sets counts too, by resampling."""
    rng = np.random.default_rng([seed, 5])
    count = _FROM_PRIORS * (6 if problem.derived else 1)
    inputs = problem.inputs(rng.standard_normal((count, problem.size)))
    costs = np.nan_to_num((problem.derived_scores(inputs) ** 2).sum(axis=1), nan=1e300)
    if not problem.derived:
        return inputs
    weights = np.exp((costs.min() - costs) / 2)
    return rng.choice(inputs, _FROM_PRIORS, p=weights / weights.sum())
