"""The `fit` section of a config."""

from typing import Annotated, Any, Literal, Self, get_args

from pydantic import BeforeValidator, Field, PlainSerializer, WithJsonSchema, model_validator

from tbsim.config.study_schema import Distribution, Seed, check_range, no_list
from tbsim.errors import Problem
from tbsim.formulas.tree import Formula
from tbsim.parsing.fields import (
    Expression,
    Name,
    Names,
    NonNegative,
    Number,
    Positive,
    Section,
    StateExpression,
    Text,
    Whole,
    any_case,
    one_or_many,
    pick,
)

Stage = Annotated[Whole, Field(ge=1, le=9)]
Correlation = Annotated[Number, Field(ge=0, lt=1)]
_Period = Annotated[Number, PlainSerializer(repr)]  # A key in JSON is text.
_NEED_NO_ENDS = ("normal", "log-normal", "beta")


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
        prior = Distribution.expand(prior) if isinstance(prior, dict) else None
        if isinstance(prior, dict) and prior.get("distribution") not in _NEED_NO_ENDS:
            ends = {end: data[end] for end in ("low", "high") if end in data}
            return data | {"prior": ends | prior}
        return no_list(data)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        check_range(self.low, self.high, self.log)
        low, high = self.prior.span if self.prior else (None, None)
        if (low is not None and low > self.low) or (high is not None and high < self.high):
            raise Problem(
                "the prior does not cover the whole range from `low` to `high`.",
                "Move `low` and `high` inside the prior's range, or widen the prior.",
            )
        if self.prior and self.prior.distribution.startswith("log") and self.low < 0:
            raise Problem(
                "`low` is negative, but this prior allows no negative value.",
                "Set `low` to 0 or more.",
            )
        return self


Statistic = Literal["first", "mean", "median", "total", "slope", "growth", "series"]


class FromData(Section):
    """A number read off a series of the data, or with `take: series` the series itself."""

    series: Name
    take: Annotated[Statistic, any_case(Statistic)] = "first"
    smooth: Annotated[Whole, Field(ge=1, le=1000)] = Field(
        default=1, description="The periods in a moving average that is taken first"
    )
    adds: Text = Field(default="", description="What the user is told if the data lack it")

    @classmethod
    def expand(cls, data: Any) -> Any:
        return {"series": data} if isinstance(data, str) else data


class Prior(Distribution):
    """What is believed of a setting before the data."""

    needs: Name | None = Field(default=None, description="Estimate it only with this series")
    stage: Stage = 1


class Path(Section):
    """A parameter that starts at 0 and moves along straight lines, whose slopes are estimated."""

    sd: Positive = Field(description="Of a slope, per unit of time")
    every: Positive = Field(description="The time between two changes of slope")
    correlation: Correlation = Field(default=0.7, description="Between neighbouring slopes")
    needs: Name | None = Field(default=None, description="Estimate it only with this series")
    stage: Stage = 1


class SeriesErrors(Section):
    """The errors of a series' logarithm, in a fit with `priors`."""

    sd: Positive = Field(default=0.1, description="Published bounds replace it where wider")
    correlation: Correlation = Field(default=0.0, description="Between neighbouring periods")
    independent: NonNegative = Field(default=0.0, description="A further, uncorrelated error")
    when: Expression = Field(default=None, description="Fit it only if this formula is not 0")
    stage: Stage = 1
    adds: Text = Field(default="", description="What the user is told if the data lack it")


class RunIn(Section):
    """A run before the data, whose last state is where the fitted run starts."""

    length: Annotated[Positive, Field(le=1e9)]
    parameters: dict[str, Expression] = Field(default={}, description="During the run-in alone")
    initial: dict[str, Expression] = Field(default={}, description="At its start; others are 0")
    sets: dict[str, StateExpression] = Field(
        default={}, description="Parameters that are computed from its last state"
    )


class Targets(Section):
    """Falls that the forecast is held against."""

    title: Text = "Target"
    since: Number = Field(description="The period that the falls are measured from")
    falls: dict[_Period, Annotated[Number, Field(le=1)]] = Field(
        min_length=1, description="The share by which it should have fallen in each period"
    )


class Forecast(Section):
    """The periods after the data."""

    until: Number = Field(description="The last period: a calendar year, or else a time")
    show: Name | None = Field(default=None, description="The first observed output by default")
    targets: Targets | None = None
    scenarios: dict[Text, dict[str, Expression]] = Field(
        default={}, max_length=20, description="Parameters that change when the data end"
    )
    averted: Names = Field(default=[], description="The outputs whose totals the scenarios lower")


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

    estimate: dict[str, Estimate] = Field(default={}, max_length=50)
    priors: dict[str, Prior] = Field(default={}, max_length=100, description="In place of estimate")
    paths: dict[str, Path] = Field(default={}, max_length=20)
    series: dict[str, SeriesErrors] = Field(default={})
    forecast: Forecast | None = None
    run_in: RunIn | None = None
    until: Number | None = Field(default=None, description="Leave out the periods after this one")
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

    @property
    def is_bayesian(self) -> bool:
        """Whether everything that is estimated has a prior, in place of bounds."""
        return bool(self.priors or self.paths)

    @property
    def wanted(self) -> list[str]:
        """The outputs to fit; all that the data have if empty."""
        return self.observe or list(self.series)

    @property
    def formulas(self) -> list[Formula]:
        """All that the section holds."""
        groups = [*self.forecast.scenarios.values()] if self.forecast else []
        if run_in := self.run_in:
            groups += [run_in.parameters, run_in.initial, run_in.sets]
        conditions = [errors.when for errors in self.series.values() if errors.when]
        return [*conditions, *(formula for group in groups for formula in group.values())]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if bool(self.estimate) == self.is_bayesian:
            raise Problem(
                "a fit needs either `estimate`, or `priors` and `paths`.",
                "Give just one of the two kinds, such as `estimate: {beta: {low: 1, high: 30}}`.",
            )
        others = ["series", "forecast"]
        if self.is_bayesian:
            others = ["likelihood", "correlated", "compare_operators"]
        for key in others:
            if getattr(self, key) != FitSettings.model_fields[key].default:
                raise Problem(
                    f"`{key}` does not go with `{'priors' if self.is_bayesian else 'estimate'}`.",
                    (
                        "Remove it. In a fit with priors, describe the errors under `series`, and "
                        "choose the derivative under `derivative`."
                    )
                    if self.is_bayesian
                    else "Remove it, or give every setting a prior under `priors`.",
                )
        return self
