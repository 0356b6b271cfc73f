"""The data that a fit is held to, with their weights."""

from dataclasses import dataclass

import numpy as np

from tbsim.arrays import Array
from tbsim.data.series import Series

_Z = 1.959963984540054
_RELATIVE_ERROR = 0.1


def _errors(series: Series) -> tuple[Array, Array]:
    """Standard errors below and above each value, so that a lopsided interval keeps its shape."""
    mean = series.values.mean() or 1.0
    # A year without cases is chance in a small population, and says little of the rate.
    size = np.where(series.values > 0, np.maximum(series.values, 0.1 * mean), mean)
    with np.errstate(invalid="ignore"):
        sides = np.stack([series.values - series.low, series.high - series.values]) / _Z
        sides[~(sides > 0)] = np.nan
    known = np.isfinite(sides)
    typical = np.median((sides / size)[known]) if known.any() else _RELATIVE_ERROR
    # Rounding can close one side of an interval, or both: that is no claim to be exact.
    sides = np.where(known, sides, sides[::-1])
    below, above = np.where(np.isnan(sides), typical * size, sides)
    return below, above


@dataclass(frozen=True, eq=False)
class Observations:
    """One entry for each year of each observed output."""

    outputs: Array
    years: Array
    values: Array
    low: Array
    high: Array
    below: Array
    above: Array

    @classmethod
    def of(cls, observed: dict[str, Series]) -> "Observations":
        """The series end to end."""
        parts = [
            (np.full(len(s.years), name), s.years, s.values, s.low, s.high, *_errors(s))
            for name, s in observed.items()
        ]
        return cls(*(np.concatenate(column) for column in zip(*parts, strict=True)))

    def __len__(self) -> int:
        return len(self.years)

    def part(self, keep: Array) -> "Observations":
        """Some of the entries."""
        return Observations(*(column[keep] for column in vars(self).values()))

    @property
    def names(self) -> list[str]:
        """The observed outputs."""
        return list(dict.fromkeys(self.outputs.tolist()))

    @property
    def has_intervals(self) -> bool:
        """Whether the errors' size is published. If not, the residuals have to give it."""
        return bool((self.high > self.low).mean() >= 0.5)

    def residuals(self, fitted: Array) -> Array:
        """The misfits in standard errors; `fitted` may have leading axes."""
        gap = fitted - self.values
        return gap / np.where(gap > 0, self.above, self.below)  # type: ignore[no-any-return]

    def aic(self, chi_square: float, settings: int) -> float:
        """Akaike's criterion, up to a constant that the models share."""
        if self.has_intervals:
            return chi_square + 2 * settings
        return float(len(self) * np.log(max(chi_square, 1e-300) / len(self)) + 2 * (settings + 1))
