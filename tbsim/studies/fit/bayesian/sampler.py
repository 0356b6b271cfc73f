"""The first stage's posterior, by Hamiltonian Monte Carlo on a surrogate's gradient."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from tbsim.arrays import Array, Progress, part_of
from tbsim.config.fit_schema import FitSettings
from tbsim.studies.fit.bayesian.mode import Optimum, Stage
from tbsim.studies.fit.bayesian.refits import drawn_from
from tbsim.studies.fit.bayesian.surrogate import Surrogate, trained
from tbsim.studies.fit.chains import ChainStore, diagnostics
from tbsim.studies.workers import in_order

_CHAINS, _BLOCK, DISCARDED = 24, 250, 100
_TRAININGS = 1000, 2500, 6000
"""The steps of each training."""
_TRAINING_DRAWS, _TRAINING_CHAINS, _TRAINING_STEPS = 1024, 256, 40
_MOST_LEAPS, _LONGEST, _HEAT = 80, 2.5, 1.4
_ASTRAY = 30.0
"""A path whose energy changes by more is rejected without a run, as its reverse would be."""
_GOOD_R_HAT, _GOOD_ESS = 1.03, 600


@dataclass(frozen=True, eq=False, kw_only=True)
class Proposer:
    """Follows Hamilton's equations under the surrogate, by the leapfrog method."""

    surrogate: Surrogate
    root: Array
    """A square root of the posterior's covariance."""
    step: float
    heat: float = 1.0
    """Above 1 the chains range wider than the posterior, so that the surrogate learns its tails."""

    @np.errstate(all="ignore")
    def __call__(self, scores: Array, rng: np.random.Generator) -> tuple[Array, Array, Array]:
        """The ends of the paths, and the changes in their kinetic and their total energy."""
        # Short paths and short steps free a chain from a place where the surrogate is poor.
        leaps = int(np.ceil(rng.uniform(0.1, 1) * min(_LONGEST / self.step, _MOST_LEAPS)))
        step = self.step * np.minimum(rng.uniform(0.1, 1.6, (len(scores), 1)), 1)
        momenta = self.heat**0.5 * rng.standard_normal(scores.shape)
        first, slopes = self.surrogate.energy(scores)
        kinetic = -(momenta**2).sum(axis=1) / 2
        for leap in range(leaps):
            momenta = momenta - (step if leap else step / 2) * (slopes @ self.root)
            scores = scores + step * (momenta @ self.root.T)
            last, slopes = self.surrogate.energy(scores)
        kinetic += ((momenta - step / 2 * (slopes @ self.root)) ** 2).sum(axis=1) / 2
        return scores, kinetic, kinetic + last - first

    def tuned(self, scores: Array, rng: np.random.Generator) -> "Proposer":
        """With the longest step at which the leapfrog method's own error is small."""
        for step in 0.5 * 0.8 ** np.arange(30):
            errors = [(own := replace(self, step=step))(scores, rng)[2] for _ in range(3)]
            if np.mean(np.abs(errors) < 0.6) > 0.85:
                break
        return own


def _residuals(stage: Stage, scores: Array) -> Array:
    points = np.zeros((len(scores), stage.problem.size))
    points[:, stage.free] = scores
    return stage.residuals(points)


@np.errstate(all="ignore")
def _walk(
    stage: Stage, proposer: Proposer, scores: Array, steps: int, seed: list[int], progress: Progress
) -> tuple[Array, Array, Array]:
    """[step, chain, score], and the proposals that were run, with their residuals."""
    rng, chain, tried, found = (
        np.random.default_rng(seed),
        [],
        [scores],
        [_residuals(stage, scores)],
    )
    scores, energies = scores.copy(), (found[0] ** 2).sum(axis=1) / 2
    for step in range(steps):
        progress(step / steps)
        ends, kinetic, error = proposer(scores, rng)
        chances = proposer.heat * np.log(rng.random(len(scores)))
        if len(rows := np.flatnonzero(np.abs(error) < _ASTRAY)):
            tried.append(ends[rows])
            found.append(_residuals(stage, ends[rows]))
            new = (found[-1] ** 2).sum(axis=1) / 2
            taken = chances[rows] < energies[rows] - new - kinetic[rows]
            scores[rows[taken]], energies[rows[taken]] = ends[rows[taken]], new[taken]
        chain.append(scores.copy())
    return np.array(chain), np.vstack(tried), np.vstack(found)


def _proposer(
    optimum: Optimum,
    tried: Array,
    found: Array,
    spread: Array,
    steps: int,
    rng: np.random.Generator,
) -> Proposer:
    """Trained on the points that were tried, and scaled to those in `spread`."""
    size = len(optimum.root)
    near = np.nan_to_num((found**2).sum(axis=1), nan=np.inf) < optimum.cost + 10 * size + 100
    live = np.abs(optimum.jacobian[:-size, optimum.stage.free]).sum(axis=0) > 0
    surrogate = trained(tried[near], found[near, :-size], live, steps, rng)
    root = np.linalg.cholesky(np.cov(spread.T) + 1e-6 * optimum.root @ optimum.root.T)
    return Proposer(surrogate=surrogate, root=root, step=1.0).tuned(rng.choice(spread, 64), rng)


def _warm_up(
    optimum: Optimum, seed: int, workers: int | None, progress: Progress
) -> dict[str, Array]:
    """Train on refits, and then twice more on what many short chains propose."""
    stage, rng, size = optimum.stage, np.random.default_rng([seed, 0]), len(optimum.root)
    starts = np.tile(optimum.point, (_TRAINING_DRAWS // 2, 1))
    jobs = [partial(drawn_from, [optimum], starts, [seed, 1, half]) for half in range(2)]
    halves = in_order(jobs, workers, part_of(progress, 0, 4))
    # These few leave something to start from even if no refit arrives.
    nearby = optimum.point[stage.free] + 0.1 * rng.standard_normal((8, size)) @ optimum.root.T
    tried = np.vstack([nearby, *(points[arrived][:, stage.free] for points, arrived in halves)])
    found = _residuals(stage, tried)
    spread = tried[np.isfinite(found).all(axis=1)]
    scores = starts = rng.choice(spread, _TRAINING_CHAINS)
    for number, steps in enumerate(_TRAININGS[:-1], 1):
        hot = replace(_proposer(optimum, tried, found, spread, steps, rng), heat=_HEAT)
        walkers = [
            partial(_walk, stage, hot, half, _TRAINING_STEPS, [seed, 2, number, index])
            for index, half in enumerate(np.split(scores, 2))
        ]
        walks = in_order(walkers, workers, part_of(progress, number, 4))
        chains, more, their = zip(*walks, strict=True)
        tried, found, chain = (
            np.vstack([tried, *more]),
            np.vstack([found, *their]),
            np.hstack(chains),
        )
        scores, spread = chain[-1], chain[len(chain) // 2 :].reshape(-1, size)
    last = _proposer(optimum, tried, found, spread, _TRAININGS[-1], rng)
    rest = {"root": last.root, "step": np.array(last.step), "starts": starts[:_CHAINS]}
    return last.surrogate._asdict() | rest


def sample(
    optimum: Optimum,
    settings: FitSettings,
    chain_store: ChainStore,
    workers: int | None,
    progress: Progress,
) -> Array:
    """[step, chain, score], until the diagnostics are good or `steps` are taken.

    Each block has its own seed, so that a resumed chain is the same chain.
    """
    stage, seed, most = optimum.stage, settings.seed, -(-settings.steps // _BLOCK)
    chain_store.begin(stage.problem.observations, optimum.point[None], _BLOCK)
    warm_up = partial(_warm_up, optimum, seed, workers, part_of(progress, 0, 4))
    keys = (*Surrogate._fields, "root", "step", "starts")
    *weights, root, step, scores = chain_store.kept(0, warm_up, *keys)
    proposer, blocks = Proposer(surrogate=Surrogate(*weights), root=root, step=float(step)), []

    def block(number: int, starts: Array) -> dict[str, Array]:
        def report(done: float) -> None:
            progress(0.25 + 0.75 * (number - 1 + done) / most)

        return {"chain": _walk(stage, proposer, starts, _BLOCK, [seed, 3, number], report)[0]}

    for number in range(1, most + 1):
        blocks += chain_store.kept(number, partial(block, number, scores), "chain")
        scores, chain = blocks[-1][-1], np.concatenate(blocks)[DISCARDED:]
        if number % 2 == 0:
            r_hat, ess = diagnostics(chain)
            if r_hat.max() <= _GOOD_R_HAT and ess.min() >= _GOOD_ESS:
                break
    return chain
