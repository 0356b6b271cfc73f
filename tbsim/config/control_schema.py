"""The `control` section of a config."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from tbsim.config.study_schema import Seed, check_range, no_list
from tbsim.errors import Problem
from tbsim.parsing.fields import Number, Section, StateExpression, Whole, one_or_many

_MOST_RANKED = 6


class Control(Section):
    """The bounds of a control."""

    low: Number
    high: Number

    @classmethod
    def expand(cls, data: Any) -> Any:
        return no_list(data)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        check_range(self.low, self.high, log=False)
        return self


class Budget(Section):
    """A limit on the integral of a formula from 0 to t_end."""

    spend: StateExpression
    at_most: Number


class ControlSettings(Section):
    """What `tbsim control` varies over time, and what it minimises."""

    controls: dict[str, Control] = Field(min_length=1, max_length=20)
    cost: StateExpression = Field(default=None, description="Integrated from 0 to t_end")
    final_cost: StateExpression = Field(default=None, description="Taken at t_end")
    budgets: Annotated[list[Budget], BeforeValidator(one_or_many)] = Field(
        default=[], max_length=10
    )
    tolerance: Annotated[Number, Field(ge=1e-9, le=1e-2)] = Field(
        default=1e-6, description="As a share of the cost"
    )
    starts: Annotated[Whole, Field(ge=1, le=1000)] = 4
    seed: Seed = 0
    subsets: bool = Field(default=False, description="Rank every subset of the controls")
    effect: StateExpression = Field(default=None, description="For subsets: what is to be averted")
    price: StateExpression = Field(default=None, description="For subsets: what is paid")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not (self.cost or self.final_cost):
            raise Problem(
                "there is nothing to minimise.", "Add a cost, such as `cost: I + 10*u^2`."
            )
        if self.subsets and len(self.controls) > _MOST_RANKED:
            raise Problem(
                f"{len(self.controls)} controls have too many subsets to rank.",
                f"Use at most {_MOST_RANKED} controls, or remove `subsets`. To count two "
                "parameters as one control, join their names, as in t2m=t2x.",
            )
        return self
