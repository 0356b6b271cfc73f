"""The `plots` and `figures` sections of a config."""

from typing import Annotated, Any, Literal, Self, get_args

from pydantic import AfterValidator, BeforeValidator, Field, WithJsonSchema, model_validator

from tbsim.errors import Problem
from tbsim.parsing.fields import Name, Names, Number, Section, Text, Whole, any_case, one_or_many

PlotType = Literal["panels", "together", "pairs", "phase", "lag"]
FIGURES = (
    *("all", "compartments", "outputs", *get_args(PlotType), "sweep", "diagram"),
    *("elasticities", "contour", "eigenvalues", "bifurcation"),
    *("bands", "prcc", "prcc-over-time", "sobol", "grid"),
    *("fit", "forecast", "traces", "posterior"),
    *("controls", "controlled-compartments", "controlled-outputs", "strategies"),
)
_Pair = Annotated[list[Name], Field(min_length=2, max_length=2)]


def _pairs(value: object) -> object:
    return [value] if isinstance(value, list) and value and isinstance(value[0], str) else value


def _check_limits(limits: list[float | None]) -> list[float | None]:
    if None not in limits and limits[0] == limits[1]:
        raise Problem(
            "the two limits are the same.",
            "Give two different limits, such as [0, 100]. To leave one open, write [0, null].",
        )
    return limits


def _ranges(value: object) -> object:
    return value if isinstance(value, list) and value and isinstance(value[0], list) else [value]


_Limit = Annotated[Number, Field(ge=-1e100, le=1e100)] | None
_Texts = Annotated[
    list[Text], BeforeValidator(one_or_many), WithJsonSchema({"type": ["string", "array"]})
]
_Limits = Annotated[
    list[Annotated[list[_Limit], Field(min_length=2, max_length=2), AfterValidator(_check_limits)]],
    BeforeValidator(_ranges),
    WithJsonSchema({"type": "array"}),
]


class Look(Section):
    """How a figure looks. A label or a limit is for all panels, or a list with one for each."""

    title: Text | None = None
    panel_titles: _Texts = Field(default=[])
    xlabel: _Texts = Field(default=[])
    ylabel: _Texts = Field(default=[])
    xlim: _Limits = Field(default=[])
    ylim: _Limits = Field(default=[])
    size: list[Annotated[Number, Field(ge=1.5, le=20)]] | None = Field(
        default=None, min_length=2, max_length=2, description="The width and height, in inches"
    )
    dpi: Annotated[Whole, Field(ge=30, le=1200)] = 170
    letters: bool = Field(default=False, description="Mark the panels (a), (b) and so on")

    def under(self, other: "Look | None") -> "Look":
        """This look, with what another one gives on top of it."""
        given = other.model_fields_set & set(Look.model_fields) if other else ()
        return self.model_copy(update={key: getattr(other, key) for key in given})


class Plot(Look):
    """A figure of `tbsim run`."""

    type: Annotated[PlotType, any_case(PlotType)] = "panels"
    show: Names = Field(default=[], max_length=36, description="The compartments or outputs")
    pairs: Annotated[list[_Pair], BeforeValidator(_pairs)] = Field(default=[], max_length=36)
    name: Text | None = Field(default=None, description="The file's name, without its ending")
    log: bool = False
    lagged: bool = Field(default=False, description="Panels show the value at t - delay")

    @classmethod
    def expand(cls, data: Any) -> Any:
        return {"type": data} if isinstance(data, str) else data

    @property
    def names(self) -> list[str]:
        """The compartments and outputs that it names."""
        return [*self.show, *(name for pair in self.pairs for name in pair)]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        paired = self.type in ("pairs", "phase")
        if paired != bool(self.pairs) or (paired and self.show):
            key = "`pairs: [[S, Ix]]`" if paired else "`show: [S, Ix]`"
            other = "show" if paired else "pairs"
            raise Problem(
                f"a {self.type} plot takes {key}, and not `{other}`.",
                "Name what to plot in that way, or choose another `type`.",
            )
        if self.lagged and self.type != "panels":
            raise Problem("`lagged` works only in a plot of the type panels.", "Remove `lagged`.")
        return self
