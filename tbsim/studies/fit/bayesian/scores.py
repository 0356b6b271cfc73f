"""Settings as functions of standard normal scores, so that a point's prior is N(0, I)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from tbsim.arrays import Array
from tbsim.config.case import Case, Setting, entry_name
from tbsim.config.fit_schema import Path, Prior
from tbsim.errors import refuse
from tbsim.studies.fit.from_data import line_through
from tbsim.studies.sampling import quantiles

_MOST_KNOTS = 100


def value_at(prior: Any, scores: Array) -> Array:
    """The values that are as far out in a prior as the scores are in the standard normal."""
    if not prior.distribution.endswith("normal"):
        return quantiles(prior, special.ndtr(scores))
    # The same as `quantiles`, which is too slow for a sampler's small batches.
    log = prior.distribution == "log-normal"
    mean, sd = (np.log(prior.median), prior.sigma) if log else (prior.mean, prior.sd)
    if prior.span != (None, None):
        low, high = (
            far if end is None else ((np.log(end) if log else end) - mean) / sd
            for end, far in zip(prior.span, (-np.inf, np.inf), strict=True)
        )
        if max(low, -high) > 5:
            return quantiles(prior, special.ndtr(scores))
        below, above = special.ndtr([low, high])
        scores = np.clip(special.ndtri(below + special.ndtr(scores) * (above - below)), low, high)
    return np.exp(mean + sd * scores) if log else mean + sd * scores  # type: ignore[no-any-return]


@dataclass(frozen=True, eq=False, kw_only=True)
class Knots:
    """Where a path changes its slope, and its values there as a linear map of scores."""

    name: str
    spec: Path
    times: Array
    """As `year_of` gives them. The first is the start, where the path is 0."""
    matrix: Array

    @property
    def names(self) -> list[str]:
        """The settings of its values after the start."""
        return [entry_name(self.name, time) for time in self.times[1:]]

    def placed(self, case: Case) -> Case:
        """The case with this path as a table."""
        table = line_through(case, self.times, 0 * self.times)
        return case.replace(parameters=case.settings.parameters | {self.name: table})


def knots_of(case: Case, name: str, spec: Path, data_end: float, end: float) -> Knots:
    """Laid back from the data's end, so that the last slope has a whole stretch of data."""
    before, after = (np.ceil(span / spec.every - 1e-6) for span in (data_end, end - data_end))
    if before + after > _MOST_KNOTS:
        cause = (
            f"the path {name} would have {before + after:.0f} slopes; the limit is {_MOST_KNOTS}."
        )
        raise refuse(case.place(f"parameters.{name}"), cause, f"Raise fit.paths.{name}.every.")
    times = np.maximum(data_end + spec.every * np.arange(-before, after + 1), 0.0)
    apart = np.abs(np.subtract.outer(*[np.arange(len(times) - 1)] * 2))
    slopes = spec.sd * np.linalg.cholesky(spec.correlation**apart)
    matrix = np.cumsum(np.diff(times)[:, None] * slopes, axis=0)
    return Knots(name=name, spec=spec, times=case.year_of(times), matrix=matrix)


class Scores:
    """A point has a score for each prior, and then one for each slope of each path."""

    def __init__(self, case: Case, priors: dict[str, Prior], paths: list[Knots]) -> None:
        self.priors, self.paths = priors, paths
        self.names = [*priors, *(name for path in paths for name in path.names)]
        self.settings: tuple[Setting, ...] = tuple(map(case.setting, self.names))
        self.owners = [*priors, *(path.name for path in paths for _ in path.names)]
        """The prior or the path that each score belongs to."""
        self.stages = np.array(
            [prior.stage for prior in priors.values()]
            + [path.spec.stage for path in paths for _ in path.names]
        )

    @np.errstate(all="ignore")
    def values(self, points: Array) -> Array:
        """[point, setting]."""
        found, first = np.empty_like(points), len(self.priors)
        for index, prior in enumerate(self.priors.values()):
            found[:, index] = value_at(prior, points[:, index])
        for path in self.paths:
            own = slice(first, first := first + len(path.matrix))
            # Not a matrix product, whose rounding would depend on the size of the batch.
            found[:, own] = np.einsum("pj,ij->pi", points[:, own], path.matrix)
        return found
