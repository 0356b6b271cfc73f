"""The kinds of value in configs and model files, as pydantic types."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    PlainValidator,
    WithJsonSchema,
    model_validator,
)

from tbsim import limits
from tbsim.errors import Problem, quote, suggest
from tbsim.formulas.operations import Op
from tbsim.formulas.parser import number, parse
from tbsim.formulas.symbols import plain
from tbsim.formulas.tree import Formula, Table


@dataclass(frozen=True)
class UnknownKey:
    """Stands in for the value of an unknown key, and carries the right keys to its error."""

    choices: tuple[str, ...]
    bare: bool


class Section(BaseModel):
    """A mapping with fixed keys. A key left empty counts as not given."""

    # Built on first use: most commands need only a few of the schemas.
    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _tidy(cls, data: Any) -> Any:
        data = cls.expand(data)
        if not isinstance(data, dict):
            return data
        keys = tuple(field.alias or name for name, field in cls.model_fields.items())
        return {
            key: value if key in keys else UnknownKey(keys, value is None)
            for key, value in data.items()
            if value is not None or key not in keys
        }

    @classmethod
    def expand(cls, data: Any) -> Any:
        """Turn a short form into the mapping that it stands for."""
        return data


def _text(value: object) -> str:
    if value is None or isinstance(value, dict | list):
        raise Problem(
            "this should be text.", "If the text has a colon or brackets in it, put it in quotes."
        )
    if len(text := str(value)) > limits.TEXT_LENGTH:
        raise Problem(f"the text is over {limits.TEXT_LENGTH} characters long.", "Shorten it.")
    return " ".join("".join(c if c.isprintable() else " " for c in text).split())


def _whole(value: object) -> int:
    if (result := number(value)) != int(result):
        raise Problem(
            f"{quote(value)} is not a whole number.", "Write a number without decimals, such as 10."
        )
    return int(result)


def one_or_many(value: object) -> object:
    """Read a single value as a list of one."""
    return value if isinstance(value, list | tuple) else [value]


def pick(value: object, choices: tuple[str, ...]) -> str:
    """The choice that `value` spells, in any letter case and with -, _ or a space."""
    word = plain(str(value)).lower().replace("ü", "u").replace("_", "-").replace(" ", "-")
    for choice in choices:
        if word.replace("-", "") == choice.replace("-", ""):
            return choice
    remedy = suggest(word, choices)
    if remedy.endswith("?"):
        remedy += f" The choices are {', '.join(choices)}."
    raise Problem(f"{quote(value)} is not one of the choices.", remedy)


def any_case(literal: Any) -> BeforeValidator:
    """Accept a Literal's choices as `pick` does."""
    return BeforeValidator(lambda value: pick(value, literal.__args__))


_SCALAR = {"type": ["number", "string"]}
Text = Annotated[str, BeforeValidator(_text)]
Name = Annotated[str, BeforeValidator(lambda value: plain(_text(value)))]
Names = Annotated[
    list[Name],
    BeforeValidator(one_or_many),
    WithJsonSchema({"type": ["string", "array"], "items": {"type": "string"}}),
]
Number = Annotated[float, BeforeValidator(number), WithJsonSchema(_SCALAR)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Whole = Annotated[int, BeforeValidator(_whole), WithJsonSchema(_SCALAR)]
_AS_WRITTEN = PlainSerializer(lambda formula: formula.written)


def _validator(read: Callable[[Any], Formula]) -> PlainValidator:
    return PlainValidator(lambda value: read(value))


# pydantic sees Any, so that it does not look inside the trees.
Expression = Annotated[Any, _validator(parse), _AS_WRITTEN, WithJsonSchema(_SCALAR)]
StateExpression = Annotated[
    Any, _validator(lambda value: parse(value, lags=True)), _AS_WRITTEN, WithJsonSchema(_SCALAR)
]
"""A formula that may use the state, now and earlier."""
Density = Annotated[
    Any,
    _validator(lambda value: parse(value, point_masses=True)),
    _AS_WRITTEN,
    WithJsonSchema(_SCALAR),
]
_Interpolation = Literal["step", "linear"]


class _TableSection(Section):
    times: list[Number] | None = None
    years: list[Number] | None = None
    values: list[Expression] = Field(min_length=1)
    interpolation: Annotated[_Interpolation, any_case(_Interpolation)] = "step"

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        times = self.times or self.years
        if times is None or (self.times and self.years):
            raise Problem(
                "a table needs either `times` or `years`.",
                "Give just one of the two, as in {times: [0, 5], values: [1, 2]}.",
            )
        if len(times) != len(self.values):
            raise Problem(
                f"the table has {len(times)} times and {len(self.values)} values.",
                "Give a value for each time, and write decimals with a point.",
            )
        if any(later <= earlier for earlier, later in pairwise(times)):
            raise Problem(
                "the table's times do not increase.",
                "Put them in increasing order, and give each time only once.",
            )
        return self


def varying(value: object) -> Formula:
    """The formula of a number, a text or a table."""
    if isinstance(value, list):
        raise Problem(
            "a list is not allowed here.",
            "For a value that changes with time, write {times: [0, 5], values: [1, 2]}. To compare "
            "values, put the list under a config's `parameters`.",
        )
    if not isinstance(value, dict):
        return parse(value)
    table = _TableSection.model_validate(value)
    op = Op.STEP_TABLE if table.interpolation == "step" else Op.LINEAR_TABLE
    times = tuple(table.times or table.years or ())
    tree = Table(op, times, tuple(item.tree for item in table.values), bool(table.years))
    return Formula(table.model_dump(exclude_none=True), tree)


_LIST = {"type": "array", "items": _SCALAR}
_TABLE = {
    "type": "object",
    "properties": dict.fromkeys(("times", "years", "values"), _LIST)
    | {"interpolation": {"enum": ["step", "linear"]}},
    "additionalProperties": False,
}
Varying = Annotated[
    Any, _validator(varying), _AS_WRITTEN, WithJsonSchema({"anyOf": [_SCALAR, _TABLE]})
]
"""A number, a formula or a table."""
