"""The format of a config."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, WithJsonSchema

from tbsim import limits
from tbsim.config.control_schema import ControlSettings
from tbsim.config.fit_schema import FitSettings
from tbsim.config.plot_schema import Look, Plot
from tbsim.config.study_schema import EnsembleSettings
from tbsim.derivatives.schema import Derivative
from tbsim.model.schema import Unit
from tbsim.parsing.fields import (
    Expression,
    NonNegative,
    Number,
    Positive,
    Section,
    Text,
    Varying,
    Whole,
    any_case,
    one_or_many,
)

Scheme = Literal["nsfd", "nsfd-published", "sfd", "adaptive"]
FixedScheme = Literal["nsfd", "nsfd-published", "sfd"]
Scaling = Literal["none", "rates", "all"]
_FINITE = Field(le=1e30)


class SweepSettings(Section):
    """The steps and schemes that `tbsim sweep` runs."""

    h: Annotated[list[Annotated[Positive, _FINITE]], BeforeValidator(one_or_many)] = Field(
        default=[], max_length=100
    )
    schemes: Annotated[
        list[Annotated[FixedScheme, any_case(FixedScheme)]], BeforeValidator(one_or_many)
    ] = Field(default=[])


class Settings(Section):
    """What a config sets for all cases, and a case for itself."""

    title: Text = ""
    model: Annotated[Any, WithJsonSchema({"type": ["string", "object"]})] = Field(
        default="tb", description="A built-in name, a path relative to this file, or a model itself"
    )
    time_unit: Unit | None = Field(default=None, description="The model's, or else year")
    parameters: dict[str, Varying] = Field(default={}, description="Over the model's defaults")
    initial: dict[str, Expression] = Field(default={}, description="People at time 0")
    derivative: Derivative = Field(default_factory=Derivative)
    scaling: Annotated[Scaling, any_case(Scaling)] = Field(
        default="none", description="What is raised to the power of a constant order"
    )
    delay: Annotated[NonNegative, _FINITE] = Field(
        default=0.0, description="The delay of the delayed flows"
    )
    history: dict[str, Varying] = Field(default={}, description="The state before time 0, in t too")
    scheme: Annotated[Scheme, any_case(Scheme)] = Field(
        default="nsfd", description="Without it: nsfd if h is given, and otherwise adaptive"
    )
    h: Annotated[Positive, _FINITE] | None = Field(
        default=None, description="The step of a fixed-step scheme"
    )
    rtol: Annotated[Number, Field(ge=1e-13, le=0.1)] = Field(
        default=1e-8, description="For adaptive"
    )
    atol: Positive | None = Field(default=None, description="For adaptive, in people")
    max_steps: Annotated[Whole, Field(ge=1, le=limits.STEPS)] = Field(
        default=2_000_000, description="For adaptive"
    )
    t_end: Annotated[Number, Field(ge=1e-30, le=1e30)] | None = Field(
        default=None, description="The length of the run"
    )
    start_year: Annotated[Number, Field(ge=-1e6, le=1e6)] | None = Field(
        default=None, description="The calendar year at t = 0"
    )
    end_year: Number | None = Field(default=None, description="Instead of t_end")
    output_step: Positive | None = Field(default=None, description="The time between the rows kept")


class CaseSettings(Settings):
    """A variant: its parameters and initial values merge with the config's, the rest replaces."""

    name: Text | None = None


class Config(Settings):
    """A tbsim config."""

    cases: list[CaseSettings] = Field(default=[], max_length=limits.CASES)
    plots: Annotated[list[Plot], BeforeValidator(one_or_many)] = Field(default=[], max_length=50)
    figures: dict[str, Look] = Field(default={}, description="By a figure's name, or for all")
    sweep: SweepSettings = Field(default_factory=SweepSettings)
    ensemble: EnsembleSettings | None = None
    fit: FitSettings | None = None
    control: ControlSettings | None = None
