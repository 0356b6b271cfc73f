"""The `ensemble` section of a config, and the distributions that studies share."""

import math
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from tbsim import limits
from tbsim.arrays import Array
from tbsim.errors import Problem
from tbsim.parsing.fields import (
    Names,
    Number,
    Positive,
    Section,
    Whole,
    any_case,
)

Family = Literal["uniform", "log-uniform", "normal", "log-normal", "beta", "triangular"]
Sampling = Literal["latin-hypercube", "sobol"]
_NEEDS = {
    "uniform": ("low", "high"),
    "log-uniform": ("low", "high"),
    "normal": ("mean", "sd"),
    "log-normal": ("median", "sigma"),
    "beta": ("a", "b"),
    "triangular": ("low", "mode", "high"),
}
Seed = Annotated[Whole, Field(ge=0, le=2**53)]


def check_range(low: float | None, high: float | None, log: bool) -> None:
    """Raise a Problem unless the ends that are given make a range."""
    if low is not None and high is not None and not low < high:
        raise Problem(
            f"low ({low:g}) is not below high ({high:g}).", "Make `low` the smaller of the two."
        )
    if log and any(end is not None and end <= 0 for end in (low, high)):
        raise Problem("a logarithmic range must be above 0.", "Set `low` and `high` above 0.")


def no_list(data: Any) -> Any:
    """Refuse a range that is written as a list."""
    if isinstance(data, list):
        raise Problem("a range cannot be written as a list.", "Write it as {low: 8, high: 20}.")
    return data


class Distribution(Section):
    """What is known of a setting. `low` and `high` cut a normal or log-normal, and span a beta."""

    distribution: Annotated[Family, any_case(Family)] = "uniform"
    low: Number | None = None
    high: Number | None = None
    mean: Number | None = None
    sd: Positive | None = None
    median: Positive | None = None
    sigma: Positive | None = Field(
        default=None, description="The standard deviation of the logarithm"
    )
    a: Positive | None = None
    b: Positive | None = None
    mode: Number | None = None

    @classmethod
    def expand(cls, data: Any) -> Any:
        if isinstance(data, dict) and "distribution" not in data:
            for family in ("normal", "log-normal"):
                if set(_NEEDS[family]) <= set(data):
                    return {"distribution": family} | data
        return no_list(data)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        needs = set(_NEEDS[self.distribution])
        given = self.model_fields_set & set(Distribution.model_fields)
        if not needs <= given <= needs | {"distribution", "low", "high"}:
            raise Problem(
                f"a {self.distribution} distribution takes {', '.join(_NEEDS[self.distribution])}.",
                "Give each of these keys, and no others but `low` and `high`.",
            )
        low, high = self.span
        check_range(low, high, self.distribution.startswith("log"))
        if (
            low is not None
            and high is not None
            and self.mode is not None
            and not low <= self.mode <= high
        ):
            raise Problem(
                "the mode lies outside low and high.", "Give a `mode` between `low` and `high`."
            )
        return self

    @property
    def span(self) -> tuple[float | None, float | None]:
        """The ends, if it has any."""
        if self.distribution == "beta":
            return self.low or 0.0, 1.0 if self.high is None else self.high
        return self.low, self.high


class Axis(Section):
    """The values of a setting on a grid: a list, or evenly spaced points."""

    values: list[Number] | None = Field(default=None, min_length=2)
    low: Number | None = None
    high: Number | None = None
    points: Annotated[Whole, Field(ge=2, le=limits.SAMPLES)] = 21
    log: bool = False

    @classmethod
    def expand(cls, data: Any) -> Any:
        return {"values": data} if isinstance(data, list) else data

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.values and (len(set(self.values)) < 2 or (self.log and min(self.values) <= 0)):
            raise Problem(
                "the values are all the same, or one is not above 0 on a `log` axis.",
                "Give at least two different values, such as [1, 2, 5].",
            )
        if [self.low, self.high].count(None) != (2 if self.values else 0):
            raise Problem(
                "an axis needs a list of values, or `low` and `high`.",
                "Give just one of the two: [1, 2, 5], or {low: 1, high: 5, points: 9}.",
            )
        check_range(self.low, self.high, self.log)
        return self

    def grid(self) -> Array:
        """The values, in order."""
        if self.low is None or self.high is None:
            return np.unique(self.values or [])
        return (np.geomspace if self.log else np.linspace)(self.low, self.high, self.points)


class EnsembleSettings(Section):
    """What `tbsim ensemble` varies: distributions to sample, a grid, or given draws."""

    vary: dict[str, Distribution] = Field(default={}, max_length=200)
    grid: dict[str, Axis] = Field(default={}, max_length=2)
    draws: dict[str, Annotated[list[Number], Field(min_length=1)]] = Field(
        default={}, max_length=200, description="Joint values, such as a fit's"
    )
    samples: Annotated[Whole, Field(ge=1, le=limits.SAMPLES)] = 1000
    seed: Seed = 0
    sampling: Annotated[Sampling, any_case(Sampling)] = "latin-hypercube"
    sobol_indices: bool = False
    outputs: Names = Field(
        default=[], max_length=36, description="The model's headline outputs if empty"
    )
    interval: Annotated[Number, Field(gt=0, lt=1)] = 0.95

    @property
    def names(self) -> list[str]:
        """The settings that vary."""
        return list(self.vary or self.grid or self.draws)

    @property
    def size(self) -> int:
        """The points of the grid, or the samples: all draws unless a number is given."""
        if self.grid:
            return math.prod(len(axis.grid()) for axis in self.grid.values())
        if self.draws and "samples" not in self.model_fields_set:
            return len(self.draws[self.names[0]])
        return self.samples

    @property
    def runs(self) -> int:
        """The runs of each case."""
        return self.size * (len(self.vary) + 2 if self.sobol_indices else 1)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if [bool(self.vary), bool(self.grid), bool(self.draws)].count(True) != 1:
            raise Problem(
                "an ensemble needs one of `vary`, `grid` and `draws`.",
                "Give just one of them, such as `vary: {beta: {low: 10, high: 18}}`.",
            )
        if self.sobol_indices and not self.vary:
            raise Problem(
                "Sobol indices need independent distributions, which `grid` and `draws` do not "
                "give.",
                "Give each setting a distribution under `vary`, or remove `sobol_indices`.",
            )
        if len({len(column) for column in self.draws.values()}) > 1:
            raise Problem(
                "the lists under `draws` differ in length.",
                "Give every list one value for each draw.",
            )
        return self
