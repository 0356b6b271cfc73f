"""The data that a fit is held to, and how each is compared with the model."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from tbsim.arrays import Array
from tbsim.config.fit_schema import Take
from tbsim.data.series import Series

Likelihood = Literal["bounds", "normal", "log-normal", "poisson", "negative-binomial", "given"]
Z_95 = 1.959963984540054


def errors_from_bounds(series: Series) -> tuple[Array, Array]:
    """Standard errors below and above each value, so that a lopsided interval keeps its shape."""
    mean = series.values.mean() or 1.0
    # A year without cases is chance in a small population, and says little of the rate.
    size = np.where(series.values > 0, np.maximum(series.values, 0.1 * mean), mean)
    with np.errstate(invalid="ignore"):
        sides = np.stack([series.values - series.low, series.high - series.values]) / Z_95
        sides[~(sides > 0)] = np.nan
    known = np.isfinite(sides)
    typical = np.median((sides / size)[known]) if known.any() else np.nan
    # Rounding can close one side of an interval, or both: that is no claim to be exact.
    sides = np.where(known, sides, sides[::-1])
    below, above = np.where(np.isnan(sides), typical * size, sides)
    return below, above


@dataclass(frozen=True, eq=False, kw_only=True)
class Observed:
    """One output's series, with its times as `year_of` gives them."""

    name: str
    series: Series
    take: Take
    likelihood: Likelihood
    correlated: bool
    differenced: bool
    """Whether it is a running count, whose increments are what is independent."""
    below: Array
    above: Array

    def part(self, keep: Array) -> "Observed":
        """Some of the periods."""
        return replace(
            self, series=self.series.part(keep), below=self.below[keep], above=self.above[keep]
        )

    @property
    def periods(self) -> Array:
        """[period, start or end]."""
        return np.column_stack([self.series.years, self.series.ends])

    @property
    def is_counted(self) -> bool:
        """Whether its errors are those of counts."""
        return self.likelihood in ("poisson", "negative-binomial")


@dataclass(frozen=True, eq=False)
class Observations:
    """Several series. An array over them has one series after the other."""

    parts: tuple[Observed, ...]

    def _joined(self, key: str) -> Array:
        return np.concatenate([np.empty(0), *(getattr(own.series, key) for own in self.parts)])

    def __len__(self) -> int:
        return len(self.years)

    @property
    def years(self) -> Array:
        """Where each period starts."""
        return self._joined("years")

    @property
    def values(self) -> Array:
        """What was observed."""
        return self._joined("values")

    @property
    def last(self) -> float:
        """The end of the last period."""
        return float(max(self._joined("ends").max(), self._joined("instants").max()))

    @property
    def names(self) -> list[str]:
        """The observed outputs."""
        return [own.name for own in self.parts]

    @property
    def has_totals(self) -> bool:
        """Whether any series is compared with a cumulative total."""
        return any(own.take in ("total", "end") for own in self.parts)

    def split(self, values: Array, axis: int = -1) -> list[Array]:
        """An array over all the series, as one for each."""
        return np.split(values, np.cumsum([len(own.series.years) for own in self.parts])[:-1], axis)

    def part(self, keep: Array) -> "Observations":
        """Some of the entries."""
        pairs = zip(self.parts, self.split(keep), strict=True)
        return Observations(tuple(own.part(kept) for own, kept in pairs if kept.any()))
