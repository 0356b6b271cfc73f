"""The `ensemble` and `fit` sections of a config."""

import math
from typing import Annotated, Any, Literal, Self, get_args

import numpy as np
from pydantic import BeforeValidator, Field, WithJsonSchema, model_validator

from tbsim import limits
from tbsim.arrays import Array
from tbsim.errors import Problem
from tbsim.parsing.fields import (
    Name,
    Names,
    Number,
    Positive,
    Section,
    Text,
    Whole,
    any_case,
    one_or_many,
    pick,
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
        raise Problem(f"low ({low:g}) is not below high ({high:g}).", "Swap or widen them.")
    if log and any(end is not None and end <= 0 for end in (low, high)):
        raise Problem("a logarithmic range must be above 0.", "Give positive ends.")


def no_list(data: Any) -> Any:
    """Refuse a range that is written as a list."""
    if isinstance(data, list):
        raise Problem("a list is not a range.", "Write it as {low: 8, high: 20}.")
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
        return no_list(data)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        needs = set(_NEEDS[self.distribution])
        if not needs <= self.model_fields_set <= needs | {"distribution", "low", "high"}:
            raise Problem(
                f"a {self.distribution} distribution takes {', '.join(_NEEDS[self.distribution])}.",
                "Give those; only `low` and `high` may be added.",
            )
        low, high = self.span
        check_range(low, high, self.distribution.startswith("log"))
        if (
            low is not None
            and high is not None
            and self.mode is not None
            and not low <= self.mode <= high
        ):
            raise Problem("the mode lies outside low and high.", "Move it between them.")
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
                "the values do not span an axis.", "Give two different ones, above 0 for `log`."
            )
        if [self.low, self.high].count(None) != (2 if self.values else 0):
            raise Problem("an axis needs a list of values, or `low` and `high`.", "Give one form.")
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
                "Give one, such as `vary: {beta: {low: 10, high: 18}}`.",
            )
        if self.sobol_indices and not self.vary:
            raise Problem("Sobol indices need independent distributions.", "Use `vary`.")
        if len({len(column) for column in self.draws.values()}) > 1:
            raise Problem("the draws' lists differ in length.", "Give each a value for each draw.")
        return self


class Estimate(Section):
    """The bounds of a setting to be estimated."""

    low: Number
    high: Number
    log: bool = Field(default=False, description="Search on a logarithmic scale")
    needs: Name | None = Field(
        default=None, description="Estimate it only if the data have this series"
    )
    prior: Distribution | None = Field(default=None, description="Without it, even over the bounds")

    @classmethod
    def expand(cls, data: Any) -> Any:
        prior = data.get("prior") if isinstance(data, dict) else None
        if isinstance(prior, dict) and prior.get("distribution") not in (
            "normal",
            "log-normal",
            "beta",
        ):
            ends = {end: data[end] for end in ("low", "high") if end in data}
            return data | {"prior": ends | prior}
        return no_list(data)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        check_range(self.low, self.high, self.log)
        low, high = self.prior.span if self.prior else (None, None)
        if (low is not None and low > self.low) or (high is not None and high < self.high):
            raise Problem(
                "the prior does not cover the bounds.", "Narrow low and high to its range."
            )
        if self.prior and self.prior.distribution.startswith("log") and self.low < 0:
            raise Problem("this prior allows no negative value.", "Raise low to 0 or more.")
        return self


Statistic = Literal["first", "mean", "slope"]


class FromData(Section):
    """A number read off a series of the data."""

    series: Name
    take: Annotated[Statistic, any_case(Statistic)] = "first"

    @classmethod
    def expand(cls, data: Any) -> Any:
        return {"series": data} if isinstance(data, str) else data


Rival = Literal["caputo", "caputo-fabrizio", "atangana-baleanu", "fractal-fractional"]


def _rivals(value: object) -> object:
    if str(value).lower() in ("true", "false"):
        return list(get_args(Rival)) if str(value).lower() == "true" else []
    return one_or_many(value)


Likelihood = Literal["auto", "normal", "log-normal", "poisson", "negative-binomial"]
Take = Literal["total", "mean", "instant", "end"]
DateOrder = Literal["day-first", "month-first"]


def _likelihoods(value: object) -> object:
    if isinstance(value, dict):
        return {name: pick(own, get_args(Likelihood)) for name, own in value.items()}
    return pick(value, get_args(Likelihood))


def _all_or_some(value: object) -> object:
    word = str(value).lower()
    return word in ("true", "yes") if word in ("true", "yes", "false", "no") else one_or_many(value)


class FitSettings(Section):
    """What `tbsim fit` estimates, and from what."""

    estimate: dict[str, Estimate] = Field(min_length=1, max_length=50)
    observe: Names = Field(
        default=[], description="The outputs to fit; all that the data have if empty"
    )
    from_data: dict[str, FromData] = Field(default={}, description="Settings taken from the data")
    holdout: Annotated[Whole, Field(ge=0)] = Field(default=5, description="Last years held out")
    starts: Annotated[Whole, Field(ge=1, le=1000)] = 6
    seed: Seed = 0
    draws: Annotated[Whole, Field(ge=0, le=2000)] = Field(
        default=50, description="For the fitted config's ensemble"
    )
    compare_orders: bool = True
    compare_operators: Annotated[
        list[Annotated[Rival, any_case(Rival)]],
        BeforeValidator(_rivals),
        WithJsonSchema({"type": ["boolean", "string", "array"]}),
    ] = Field(default=[], description="Other derivatives to fit as well; true for all")
    likelihood: Annotated[Likelihood | dict[str, Likelihood], BeforeValidator(_likelihoods)] = (
        Field(default="auto", description="For all series, or for each")
    )
    correlated: Annotated[
        bool | list[Name],
        BeforeValidator(_all_or_some),
        WithJsonSchema({"type": ["boolean", "string", "array"]}),
    ] = Field(default=False, description="The series whose errors persist; true for all")
    take: dict[str, Annotated[Take, any_case(Take)]] = Field(
        default={}, description="What of an output a period's value is"
    )
    columns: dict[str, Text] = Field(default={}, description="The column that holds each series")
    where: dict[str, Text] = Field(default={}, description="Keep the rows with these cells")
    sheet: Text | None = Field(default=None, description="Of a workbook")
    dates: Annotated[DateOrder, any_case(DateOrder)] | None = None
    fiscal_start: Annotated[Whole, Field(ge=1, le=12)] = Field(default=1, description="A month")
    posterior: bool = False
    steps: Annotated[Whole, Field(ge=1, le=100_000)] = Field(
        default=6000, description="The most that the sampler takes"
    )
