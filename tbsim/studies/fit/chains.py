"""What the samplers share: keeping a chain on disk, and ArviZ's diagnostics of it."""

import hashlib
import logging
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from tbsim.arrays import Array
from tbsim.config.fit_schema import FitSettings
from tbsim.experiment.loading import Experiment
from tbsim.studies.ensemble.checkpoint import Checkpoint
from tbsim.studies.fit.observations import Observations

_POOR_R_HAT, _POOR_ESS = 1.05, 400
_VALUES_IN_CONFIG = 25_000


class ChainStore(NamedTuple):
    """Where the chain is kept, whether to take it up, and the config that it belongs to."""

    store: Checkpoint | None
    resume: bool
    config: Any

    def begin(self, seen: Observations, starts: Array, block: int) -> Array:
        """The starts, which are the stored ones if the chain is taken up."""
        if not self.store:
            return starts
        digest = hashlib.sha256(seen.years.tobytes() + seen.values.tobytes()).hexdigest()
        config = self.config | {"fit": self.config["fit"] | {"steps": None}, "data": digest}
        starts = self.store.begin(config, starts, block, self.resume)[0]
        if self.resume and self.store.has("chunk-0"):
            logging.getLogger("tbsim").info("Resuming the sampler.")
        return starts

    def kept(self, number: int, work: Callable[[], dict[str, Array]], *keys: str) -> list[Array]:
        """A block's arrays: the stored ones, or else those of `work`, which are then stored."""
        if self.store and self.resume and self.store.has(f"chunk-{number}"):
            return self.store.load(f"chunk-{number}", *keys)
        found = work()
        if self.store:
            self.store.save(f"chunk-{number}", found)
        return [found[key] for key in keys]


def diagnostics(chain: Array) -> tuple[Array, Array]:
    """R-hat and the effective size of each coordinate of [step, chain, coordinate]."""
    from arviz_stats.base import array_stats

    axes, thinned = {"chain_axis": 1, "draw_axis": 0}, chain[:: len(chain) // 500 + 1]
    with np.errstate(all="ignore"):
        return array_stats.rhat(thinned, **axes), array_stats.ess(thinned, **axes)


def convergence_warning(names: Sequence[str], r_hat: Array, ess: Array) -> list[str]:
    """A warning if the chain has not converged."""
    poor = ~((r_hat <= _POOR_R_HAT) & (ess >= _POOR_ESS))
    return [
        f"The sampler has not converged for {', '.join(np.array(names)[poor][:6])}: R-hat is up to "
        f"{r_hat.max():.3f} and should be at most {_POOR_R_HAT}, and the least effective size is "
        f"{ess.min():.0f} and should be at least {_POOR_ESS}. Do not report these "
        "intervals. Raise fit.steps, or give priors to the settings that the data leave open."
    ] * bool(poor.any())


def draws_in_config(
    experiment: Experiment, settings: FitSettings, size: int, notes: list[str]
) -> int:
    """How many draws the fitted config gets. A sampler's are free, so as many as it can hold."""
    if settings.draws and experiment.config.ensemble:
        notes.append(
            "The fitted config keeps your `ensemble` section, in place of the fit's draws."
        )
        return 0
    if settings.posterior and "draws" not in settings.model_fields_set:
        return min(1000, _VALUES_IN_CONFIG // size)
    return settings.draws
