"""The `derivative` section of a config."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from tbsim import limits
from tbsim.errors import Problem, quote
from tbsim.formulas.tree import Formula, constant
from tbsim.parsing.fields import (
    Density,
    Expression,
    Number,
    Positive,
    Section,
    Varying,
    Whole,
    any_case,
)

Type = Literal["integer", "constant", "variable", "distributed"]
Definition = Literal["caputo", "grunwald-letnikov", "caputo-fabrizio", "atangana-baleanu"]
Start = Literal["jump", "continuous"]
BOUNDED = ("caputo-fabrizio", "atangana-baleanu")
KEYS: dict[str, tuple[str, ...]] = {
    "integer": (),
    "constant": ("alpha",),
    "variable": ("alpha",),
    "distributed": ("q", "nodes", "atoms"),
}
"""The keys that each type takes."""


def _varies(order: Formula) -> bool:
    return bool({"t", "year"} & set(order.names))


class Atom(Section):
    """A point mass of a distributed order."""

    alpha: Annotated[Number, Field(gt=0, le=1)]
    weight: Positive = 1.0


class Derivative(Section):
    """The kind of derivative. Without `type`, the other keys decide it."""

    type: Annotated[Type, any_case(Type)] | None = None
    alpha: Varying = Field(
        default=None, description="The order, in (0, 1]; in t for a variable order"
    )
    q: Density = Field(default=None, description="The density of a distributed order, in alpha")
    nodes: Annotated[Whole, Field(ge=1, le=limits.QUADRATURE_NODES)] | None = Field(
        default=None, description="Use the midpoint rule with this many nodes"
    )
    atoms: list[Atom] | None = Field(default=None, min_length=1, max_length=limits.QUADRATURE_NODES)
    definition: Annotated[Definition, any_case(Definition)] | None = None
    normalisation: Expression = Field(
        default=None, description="B(alpha) of caputo-fabrizio or atangana-baleanu; 1 by default"
    )
    start: Annotated[Start, any_case(Start)] | None = Field(
        default=None,
        description="How caputo-fabrizio or atangana-baleanu leaves the initial values",
    )
    compartments: dict[str, Varying] | None = Field(default=None, description="Orders of their own")
    fractal: Expression = Field(default=None, description="The fractal dimension, in (0, 1]")

    @classmethod
    def expand(cls, data: Any) -> Any:
        if isinstance(data, int | float) or (isinstance(data, str) and data[:1].isdigit()):
            raise Problem(
                "the order must be given under the key `alpha`.",
                f"Write `derivative: {{alpha: {quote(data)[1:-1]}}}`.",
            )
        return {"type": data} if isinstance(data, str) else data

    @property
    def kind(self) -> str:
        """The type, given or implied."""
        if self.type:
            return self.type
        if self.q or self.atoms:
            return "distributed"
        if self.alpha:
            return "variable" if _varies(self.alpha) else "constant"
        return "integer"

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for key in ("alpha", "q", "nodes", "atoms"):
            if getattr(self, key) is not None and key not in KEYS[self.kind]:
                types = " or ".join(kind for kind, keys in KEYS.items() if key in keys)
                raise Problem(
                    f"the type {self.kind} takes no `{key}`.",
                    f"Remove it, or use the type {types}.",
                )
        if "alpha" in KEYS[self.kind] and not self.alpha:
            raise Problem(f"the type {self.kind} needs an order.", "Add `alpha`, as in alpha: 0.8.")
        if self.kind == "distributed" and not (self.q or (self.atoms and not self.nodes)):
            raise Problem(
                "a distributed order needs a density `q`, or else `atoms` without `nodes`.",
                'Add q: "6*alpha*(1 - alpha)", or atoms: [{alpha: 0.5, weight: 1}].',
            )
        return self

    def with_order(self, order: Formula) -> "Derivative":
        """The same derivative at another order, which is not distributed."""
        kind = "variable" if _varies(order) else "constant"
        update = dict.fromkeys(KEYS["distributed"]) | {"type": kind, "alpha": order}
        return self.model_copy(update=update)

    def with_value(self, key: str, value: float) -> "Derivative":
        """The same derivative with `alpha`, `fractal` or `compartments.NAME` set to a number."""
        key, _, name = key.partition(".")
        if key == "alpha":
            return self.with_order(constant(value))
        own = (self.compartments or {}) | {name: constant(value)} if name else constant(value)
        return self.model_copy(update={key: own})
