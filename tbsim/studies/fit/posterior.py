"""The posterior, by emcee's differential evolution on batches of runs, with ArviZ's diagnostics."""

import time
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import special

from tbsim.arrays import Array, Progress, part_of
from tbsim.config.fit_schema import FitSettings
from tbsim.errors import RunError
from tbsim.studies.fit import noise, priors, report
from tbsim.studies.fit.calibration import Calibration, Optimum
from tbsim.studies.fit.chains import ChainStore, convergence_warning, diagnostics
from tbsim.studies.fit.uncertainty import LEVEL, Uncertainty
from tbsim.studies.workers import core_count, in_order

_BLOCK, _WARM_BLOCKS = 100, 2
_GOOD_R_HAT, _GOOD_ESS = 1.03, 1500
_DRAWS = 2000
_WORTH_THREADS = 0.02
"""Seconds for a batch."""
_ENDS = [(1 - LEVEL) / 2, 0.5, (1 + LEVEL) / 2]


class Density:
    """Of points that have the settings' coordinates, and then the errors' scales and correlations.

    A standard deviation is even in its logarithm, an overdispersion is exponential, and a
    correlation is even from 0 to its limit.
    """

    def __init__(self, problem: Calibration, workers: int | None) -> None:
        self.problem, self.size, parts = problem, len(problem.bounds), problem.observations.parts
        self.extra = [
            (index, key)
            for index, own in enumerate(parts)
            for key in ["scale"] * noise.has_scale(own) + ["correlation"] * own.correlated
        ]
        self.names = [s.name for s in problem.bounds] + [
            f"{parts[i].name}.{key}" for i, key in self.extra
        ]
        self._workers, self._threads = workers or core_count(), 1

    def _is_count(self, index: int) -> bool:
        return self.problem.observations.parts[index].is_counted

    def first_extras(self, rng: np.random.Generator, count: int) -> Array:
        """Scattered round the best fit's."""
        columns = [np.empty((count, 0))]
        for index, key in self.extra:
            value, z = getattr(self.problem.noises[index], key), rng.standard_normal(count)
            if key == "correlation":
                columns.append(np.clip(value + 0.1 * z, 0.01 + 0.01 * z**2, 0.95 - 0.01 * z**2))
            else:
                columns.append(
                    max(value, 0.02) * np.exp(0.3 * z)
                    if self._is_count(index)
                    else np.log(value) + 0.3 * z
                )
        return np.column_stack(columns)

    def values(self, points: Array) -> Array:
        """In their own units."""
        found = np.hstack([self.problem.values(points[:, : self.size]), points[:, self.size :]])
        for column, (index, key) in enumerate(self.extra, self.size):
            if key == "scale" and not self._is_count(index):
                found[:, column] = np.exp(found[:, column])
        return found

    def noises(self, points: Array) -> tuple[noise.Noise, ...]:
        """With a row for each point."""
        found = list(self.problem.noises)
        for values, (index, key) in zip(
            self.values(points).T[self.size :], self.extra, strict=True
        ):
            found[index] = replace(found[index], **{key: values[:, None]})
        return tuple(found)

    def _prior(self, points: Array) -> Array:
        own, values = points[:, : self.size], self.values(points)
        found = np.where(((own > 0) & (own < 1)).all(axis=1), 0.0, -np.inf)
        for bound, column in zip(self.problem.bounds.values(), values.T, strict=False):
            found += priors.log_density(bound, column)
        for x, (index, key) in zip(values.T[self.size :], self.extra, strict=True):
            best = self.problem.noises[index].scale
            if key == "correlation":
                found[(x <= 0) | (x >= noise.MOST_CORRELATION)] = -np.inf
            elif self._is_count(index):
                found += np.where(x > 0, -x / noise.MEAN_OVERDISPERSION, -np.inf)
            else:
                found[np.abs(np.log(x / best)) > 10] = -np.inf
        return found

    def predict(self, points: Array) -> Array:
        """The threads change no run, so their number can go by the clock."""
        started, own = time.perf_counter(), points[:, : self.size]
        if self._threads > 1:
            parts = np.array_split(own, min(self._threads, -(-len(own) // 8)))
            return np.vstack(
                in_order([partial(self.problem.predict, p, None) for p in parts], self._threads)
            )
        found = self.problem.predict(own)
        self._threads = self._workers if time.perf_counter() - started > _WORTH_THREADS else 1
        return found

    @np.errstate(all="ignore")
    def __call__(self, points: Array) -> Array:
        """Its logarithm, up to a constant."""
        found = self._prior(points)
        if (inside := np.isfinite(found)).any():
            seen, own = self.problem.observations, points[inside]
            found[inside] -= noise.total_deviance(seen, self.noises(own), self.predict(own)) / 2
        return np.where(np.isfinite(found), found, -np.inf)


@dataclass(frozen=True, eq=False)
class Posterior:
    """The second half of a chain, as [step, walker, coordinate]."""

    density: Density
    chain: Array
    r_hat: Array
    ess: Array
    seed: int

    @cached_property
    def _draws(self) -> Array:
        points = self.chain.reshape(-1, self.chain.shape[-1])
        return np.random.default_rng(self.seed).permutation(points)[:_DRAWS]

    def settings_drawn(self, count: int) -> Array:
        """Some draws, without the errors' coordinates."""
        return self._draws[:count, : self.density.size]

    def estimates(self) -> dict[str, dict[str, Any]]:
        """Each setting's median and central interval."""
        low, median, high = np.quantile(self.chain[..., : self.density.size], _ENDS, axis=(0, 1))
        found = report.estimates(self.density.problem, median, np.array([low, high]))
        for entry, r_hat, ess in zip(
            found.values(), self.r_hat.tolist(), self.ess.tolist(), strict=False
        ):
            entry |= {"r_hat": r_hat, "ess": ess}
        return found

    def warnings(self) -> list[str]:
        """Whether the chain is too short."""
        return convergence_warning(self.density.names, self.r_hat, self.ess)

    def summary(self) -> dict[str, Any]:
        """The draws, the traces of some walkers, the priors, and the predictive bands."""
        density, seen, names = self.density, self.density.problem.observations, self.density.names
        fitted, rng, bands = density.predict(self._draws), np.random.default_rng(self.seed), {}
        for own, errors, values in zip(
            seen.parts, density.noises(self._draws), seen.split(fitted), strict=True
        ):
            new = np.quantile(noise.simulated(own, errors, values, rng), _ENDS[::2], axis=0)
            keys = ("low", "median", "high", "predicted_low", "predicted_high")
            rows = [*np.quantile(values, _ENDS, axis=0), *new]
            bands[own.name] = {"year": own.series.years} | dict(zip(keys, rows, strict=True))
        shown = self.chain[:: len(self.chain) // 250 + 1, :6]
        traces = density.values(shown.reshape(-1, len(names))).reshape(shown.shape)
        grid, before = np.linspace(0, 1, 2001)[:, None].repeat(density.size, 1), {}
        for (setting, bound), x in zip(
            density.problem.bounds.items(), density.problem.values(grid).T, strict=True
        ):
            shares = special.softmax(
                np.nan_to_num(priors.log_density(bound, x), nan=-np.inf, posinf=-np.inf)
            )
            before[setting.name] = {"value": x, "share": shares, "log": bound.log}
        return {
            "converged": not self.warnings(),
            "steps": 2 * len(self.chain),
            "discarded": len(self.chain),
            "walkers": self.chain.shape[1],
            "bands": bands,
            "draws": dict(zip(names, density.values(self._draws).T, strict=True)),
            "traces": dict(zip(names, traces.transpose(2, 0, 1), strict=True)),
            "priors": before,
        }


def _first_walkers(
    density: Density, uncertainty: Uncertainty, good: list[Optimum], rng: np.random.Generator
) -> Array:
    """Round all the fits that the profiles passed, so that they start wide."""
    count = 16 * max(4, -(-len(density.names) // 4))
    centres = np.array([fit.point for fit in good])[rng.integers(len(good), size=count)]
    walkers, lacking = np.zeros((count, len(density.names))), np.ones(count, bool)
    for size in 0.5 ** np.arange(30):
        steps = rng.multivariate_normal(
            0 * centres[0], uncertainty.covariance, count, check_valid="ignore"
        )
        inside = 1 - np.abs(1 - np.abs(centres + size * steps) % 2)
        walkers[lacking] = np.hstack([inside, density.first_extras(rng, count)])[lacking]
        if not (lacking := density(walkers) < -1e300).any():
            return walkers
    raise RunError(
        "The sampler cannot start, since the posterior is 0 near the best fit.\n"
        "  Widen any prior that rules out its setting's best-fitting value."
    )


def _widened(uncertainty: Uncertainty) -> Calibration:
    """Published errors that a fit clearly exceeds are widened, as they are for a profile."""
    problem, (chi_square, freedom) = uncertainty.best.problem, uncertainty.misfit
    if not uncertainty.fits_poorly:
        return problem
    pairs, factor = (
        zip(problem.observations.parts, problem.noises, strict=True),
        np.sqrt(chi_square / freedom),
    )
    return replace(
        problem,
        noises=tuple(replace(n, scale=factor) if o.likelihood == "bounds" else n for o, n in pairs),
    )


def _block(
    density: Density, walkers: Array, seed: list[int], progress: Progress
) -> dict[str, Array]:
    """Each block has its own seed, so that a resumed chain is the same chain."""
    import emcee

    moves = [
        (emcee.moves.DEMove(), 0.7),
        (emcee.moves.DEMove(gamma0=0.3 / len(walkers.T) ** 0.5), 0.2),
        (emcee.moves.DEMove(gamma0=1.0), 0.1),
    ]
    sampler = emcee.EnsembleSampler(*walkers.shape, density, moves=moves, vectorize=True)
    state = emcee.State(
        walkers,
        random_state=np.random.RandomState(
            np.random.SeedSequence(seed).generate_state(4)
        ).get_state(),
    )
    for _ in sampler.sample(state, iterations=_BLOCK, skip_initial_state_check=True):
        progress(0.0)
    return {"chain": sampler.get_chain()}


def sample(
    uncertainty: Uncertainty,
    good: list[Optimum],
    settings: FitSettings,
    chain_store: ChainStore,
    workers: int | None,
    progress: Progress,
) -> Posterior:
    """Until the diagnostics are good, or `steps` are taken."""
    density, rng = Density(_widened(uncertainty), workers), np.random.default_rng(settings.seed)
    walkers, blocks = _first_walkers(density, uncertainty, good, rng), []
    walkers = chain_store.begin(density.problem.observations, walkers, _BLOCK)
    most = max(-(-settings.steps // _BLOCK), 2 * _WARM_BLOCKS)
    for number in range(most):
        seed, own = [settings.seed, number], part_of(progress, number, most)
        blocks += chain_store.kept(number, partial(_block, density, walkers, seed, own), "chain")
        walkers = blocks[-1][-1].copy()
        if number < _WARM_BLOCKS:
            # A walker far down in a side valley would take for ever to leave.
            heights = density(walkers)
            lost = heights < np.quantile(heights, 0.75) - 10 - len(density.names)
            walkers[lost] = blocks[-1][-20, rng.choice(np.flatnonzero(~lost), lost.sum())]
        elif (number + 1) % (2 * (1 + number // 20)) == 0 or number + 1 == most:
            chain = np.concatenate(blocks)[len(blocks) * _BLOCK // 2 :]
            r_hat, ess = diagnostics(chain)
            if r_hat.max() <= _GOOD_R_HAT and ess.min() >= _GOOD_ESS:
                break
    return Posterior(density, chain, r_hat, ess, settings.seed)
