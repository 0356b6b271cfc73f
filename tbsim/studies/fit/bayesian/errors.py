"""The errors of a series' logarithm: their covariance, and what they imply for later periods."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tbsim.arrays import Array
from tbsim.config.case import Case
from tbsim.config.fit_schema import SeriesErrors
from tbsim.data.series import Series
from tbsim.studies.fit.observations import Z_95, Observed

_MANY = 20
"""Where a typical period has more cases than this, a 0 is a missing report."""


def cases_per_unit(case: Case, own: Observed, population: Series | None) -> Array:
    """How many people 1 of a series stands for in each period; infinite if that is not known."""
    column, years = case.model.columns[own.name], own.series.years
    if column.form == "per_100k":
        if population is None:
            return np.full(len(years), np.inf)
        return np.interp(years, population.years, population.values) / 1e5
    counts = column.unit.startswith("people") or own.take == "total"
    return np.full(len(years), 1.0 if counts else np.inf)


def usable(own: Observed, per_unit: Array) -> Array:
    """Which values can be fitted. A 0 is a real count only where the counts are small."""
    positive = own.series.values > 0
    if not np.isfinite(per_unit).all() or np.median(own.series.values * per_unit) > _MANY:
        return positive
    counts = (own.series.values * per_unit)[positive]
    return positive | (not len(counts) or np.median(counts) <= _MANY)


def _rounding(values: Array) -> Array:
    """The standard deviation of rounding, from the digits that values of each size show."""
    sizes, found = np.floor(np.log10(np.maximum(values, 1e-300))), np.zeros(len(values))
    for size in np.unique(sizes[values > 0]):
        for unit in 10.0 ** (size - np.arange(1, 4)):
            if np.allclose(np.round(own := values[sizes == size] / unit), own, rtol=0, atol=1e-6):
                found[sizes == size] = unit / np.sqrt(12)
                break
    return found


@dataclass(frozen=True, eq=False, kw_only=True)
class LogErrors:
    """Half a case is added before the logarithm is taken, so that a count of 0 has one."""

    observed: Observed
    spec: SeriesErrors
    per_unit: Array

    def logarithm(self, values: Array) -> Array:
        """Of values in the observed periods."""
        return np.log(values + 0.5 / self.per_unit)

    @cached_property
    def _data(self) -> Array:
        return self.logarithm(self.observed.series.values)

    @cached_property
    def _persistent(self) -> Array:
        series = self.observed.series
        with np.errstate(all="ignore"):
            low, high = self.logarithm(series.low), self.logarithm(series.high)
            # A lower bound near 0 says only that the interval was not made on this scale.
            sizes = np.where(series.low > 0.2 * series.values, (high - low) / 2, high - self._data)
        known = np.isfinite(sizes)
        sizes = np.where(known, sizes, np.median(sizes[known]) if known.any() else 0.0)
        return np.maximum(np.minimum(sizes / Z_95, 1.0), self.spec.sd)

    @cached_property
    def _independent(self) -> Array:
        """Variances: the config's, the rounding's and a count's own."""
        values, shifted = self.observed.series.values, np.exp(self._data)
        rounding = _rounding(values) / shifted
        return self.spec.independent**2 + rounding**2 + 1 / (shifted * self.per_unit)  # type: ignore[no-any-return]

    def covariance(self, later: Array) -> Array:
        """Of the observed periods, and of later ones, whose errors are like the last one's."""
        years = self.observed.series.years
        spacing = np.median(np.diff(years)) if len(years) > 1 else 1.0
        sizes, own = (
            np.pad(x, (0, len(later)), "edge") for x in (self._persistent, self._independent)
        )
        apart = np.abs(np.subtract.outer(*[np.append(years, later)] * 2)) / spacing
        return np.outer(sizes, sizes) * self.spec.correlation**apart + np.diag(own)  # type: ignore[no-any-return]

    @cached_property
    def whitening(self) -> Array:
        """The matrix that makes a row of errors independent."""
        return np.linalg.inv(np.linalg.cholesky(self.covariance(np.empty(0)))).T

    def residuals(self, fitted: Array) -> Array:
        """[run, period]: independent standard normal numbers, if the model is right."""
        return np.einsum("pi,ij->pj", self.logarithm(fitted) - self._data, self.whitening)  # type: ignore[no-any-return]

    def as_published(self, years: Array, values: Array, rng: np.random.Generator | None) -> Array:
        """What might be published, from the model's values in the observed and in later periods.

        The last residuals are carried on by their correlation. With `rng`, new errors are added.
        """
        count, whole = len(self.per_unit), self.covariance(years[len(self.per_unit) :])
        half = 0.5 / np.pad(self.per_unit, (0, len(years) - count), "edge")
        found, root = np.log(values + half), np.linalg.cholesky(whole)
        found[:, count:] += (
            (self._data - found[:, :count]) @ self.whitening @ root[count:, :count].T
        )
        if rng:
            root[count:, :count] = 0.0
            found += rng.standard_normal(found.shape) @ root.T
        return np.maximum(np.exp(found) - half, 0.0)  # type: ignore[no-any-return]
