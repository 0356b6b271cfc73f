"""The format of a model file."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, WithJsonSchema, field_validator, model_validator

from tbsim import limits
from tbsim.errors import Problem
from tbsim.formulas.tree import constant
from tbsim.parsing.fields import (
    Expression,
    Name,
    Names,
    Section,
    StateExpression,
    Text,
    Varying,
    any_case,
    pick,
)

Kind = Literal["rate", "proportion", "number"]
Delayed = Literal["false", "true", "departure"]
TimeUnit = Literal["year", "month", "week", "day"]
PER_YEAR: dict[str, float] = {"year": 1.0, "month": 12.0, "week": 365.25 / 7, "day": 365.25}
Unit = Annotated[
    TimeUnit, BeforeValidator(lambda value: pick(str(value).rstrip("sS"), tuple(PER_YEAR)))
]
_YES, _NO = ("true", "yes", "on", "1", "y", "t"), ("false", "no", "off", "0", "n", "f")


def _cumulative(value: object) -> object:
    word = str(value).lower()
    if word in _YES + _NO:
        return word in _YES
    return pick(word, ("true", "false", "fractional"))


def _delayed(value: object) -> str:
    word = str(value).lower()
    return pick({"yes": "true", "no": "false"}.get(word, word), ("false", "true", "departure"))


class Denominator(Section):
    """An NSFD denominator: (e^(rate h) - 1)/rate, or with `over`, (1 - e^(-rate h))/over."""

    rate: Expression
    over: Expression = None


class Compartment(Section):
    """A group of people."""

    initial: Expression = Field(default_factory=lambda: constant(0), description="People at time 0")
    label: Text = ""
    strain: Name | None = Field(default=None, description="Marks the compartment as infected")
    people: bool = Field(default=True, description="If false, it is outside N and of any sign")
    published_denominator: Denominator | None = None

    @field_validator("strain", mode="before")
    @classmethod
    def _one_strain(cls, value: object) -> object:
        if isinstance(value, list):
            remedy = "Give the people who have both diseases a strain of their own, such as `both`."
            raise Problem("a compartment has one strain.", remedy)
        return value


class Parameter(Section):
    """A named value. Its kind sets its range, and how `scaling` treats it."""

    value: Varying
    kind: Annotated[Kind, any_case(Kind)] = "rate"
    about: Text = ""


class Flow(Section):
    """People per unit of time: rate * (from or per) * (contact / N)."""

    source: Name | None = Field(default=None, alias="from")
    to: Name | None = None
    rate: StateExpression
    per: Name | None = Field(default=None, description="For an inflow: N, or a compartment")
    contact: Names = Field(default=[], description="The infectious compartments")
    delayed: Annotated[
        Delayed, BeforeValidator(_delayed), WithJsonSchema({"enum": [True, False, "departure"]})
    ] = "false"
    published_explicit: bool = Field(default=False, description="Taken at step n by nsfd-published")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.source == self.to:
            raise Problem(
                "the flow moves nobody, because `from` and `to` are the same or both missing.",
                "Give `from` for an outflow, `to` for an inflow, or both, as in "
                "{from: I, to: R, rate: g}.",
            )
        if self.source and self.per:
            raise Problem(
                "`per` is only for inflows. With `from`, the rate is already per person in that "
                "compartment.",
                "Remove `per`.",
            )
        if self.delayed != "false" and not (self.source or self.per):
            raise Problem(
                "the flow has no compartment to delay.",
                "Name the compartment with `from` or `per`, or remove `delayed`.",
            )
        if self.delayed == "departure" and not self.source:
            raise Problem(
                "`delayed: departure` needs a compartment that people leave, but the flow has no "
                "`from`.",
                "Write `delayed: true`.",
            )
        return self


class Output(Section):
    """A reported quantity: a sum of flows, a sum of compartments, or a formula."""

    flows: Names | None = None
    into: Names | None = Field(default=None, description="All flows that enter this group")
    compartments: Names | None = None
    formula: StateExpression = None
    label: Text = ""
    per_100k: bool = False
    cumulative: Annotated[bool | Literal["fractional"], BeforeValidator(_cumulative)] = Field(
        default=False, description="true for the integral; fractional for the people moved"
    )
    headline: bool = Field(default=False, description="Plotted and studied by default")

    @property
    def is_flow(self) -> bool:
        """Whether it counts people per unit of time."""
        return self.flows is not None or self.into is not None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if [self.flows, self.into, self.compartments, self.formula].count(None) != 3:
            raise Problem(
                "an output must be defined in exactly one way.",
                "Give one of `flows`, `into`, `compartments` and `formula`, as in "
                "{compartments: [E, I]}.",
            )
        return self


class Caution(Section):
    """A known weakness of a model, which a fit repeats."""

    text: Text
    when: Expression = Field(default=None, description="Only if this formula is ever not 0")


class ModelFile(Section):
    """A tbsim model."""

    extends: Text | None = Field(default=None, description="A built-in name, or a path")
    title: Text = ""
    time_unit: Unit | None = Field(default=None, description="year by default")
    compartments: dict[str, Compartment] = Field(default={}, max_length=limits.COMPARTMENTS)
    parameters: dict[str, Parameter] = Field(default={}, max_length=limits.MODEL_ENTRIES)
    families: dict[str, Names] = Field(default={}, description="Names that set several parameters")
    flows: dict[str, Flow] = Field(default={}, max_length=limits.MODEL_ENTRIES)
    definitions: dict[str, StateExpression] = Field(
        default={}, max_length=limits.MODEL_ENTRIES, description="Named formulas, in the state too"
    )
    equations: dict[str, StateExpression] = Field(
        default={}, max_length=limits.COMPARTMENTS, description="In place of flows"
    )
    new_infections: Names | None = Field(
        default=None, description="The flows or terms that R0 counts as new infections"
    )
    outputs: dict[str, Output] = Field(default={}, max_length=limits.COMPARTMENTS)
    treatments: Names = Field(default=[], description="The parameters whose thresholds r0 reports")
    imports: Names = Field(default=[], description="Rates of imported cases, which R0 takes as 0")
    cautions: list[Caution] = Field(default=[], max_length=50)
    denominator: Denominator | None = Field(default=None, description="For the scheme nsfd")
