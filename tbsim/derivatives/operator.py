"""The one form that every kind of derivative takes."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from tbsim.arrays import Array
from tbsim.formulas.tree import Formula, Tree, names_in


class Condition(NamedTuple):
    """A formula that must be above `low` and at most `high`, the key to blame, and the rule."""

    tree: Tree
    key: str
    rule: str
    low: float = 0.0
    high: float = 1e300


@dataclass(frozen=True, eq=False, kw_only=True)
class Operator:
    """D y = f means M(y - instant f) = gain f, where M = sum_k weights[k] D^orders[k].

    Each D^order is a Caputo derivative, which the solvers keep as fading memories. The formulas
    use `alpha`, the time `t`, and the names in `inputs`.
    """

    alpha: Formula | None = None
    orders: tuple[Tree, ...] = ("alpha",)
    weights: Array = field(default_factory=lambda: np.ones(1))
    instant: Tree = 0.0
    gain: Tree = 1.0
    step_gain: Tree | None = None
    """The mean of the gain from t to t + h, if it varies."""
    base: Literal["start", "zero", "continuous"] = "start"
    """What M remembers from before time 0: y(0), nothing, or y(0) - instant f(0)."""
    inputs: dict[str, Formula] = field(default_factory=dict)
    """Further keys of `derivative`, each a formula that may use `alpha`."""
    conditions: tuple[Condition, ...] = ()

    @property
    def is_ordinary(self) -> bool:
        """Whether it is of order 1, with a gain that does not change in time."""
        return bool(self.alpha and self.alpha.tree == 1.0 and "t" not in names_in(self.gain))

    @property
    def is_bounded(self) -> bool:
        """Whether its kernel is bounded, so that it can have an instant part."""
        return self.instant != 0.0


@dataclass(frozen=True, eq=False)
class Symbol:
    """An operator's numbers at one time, which give its Laplace symbol A(s)."""

    orders: Array
    weights: Array
    instant: float = 0.0
    gain: float = 1.0

    def memory(self, log_s: Array) -> Array:
        """M(s)/gain. It takes ln s, since at a low order s itself can overflow."""
        return np.exp(log_s[..., None] * self.orders) @ self.weights / self.gain  # type: ignore[no-any-return]

    def __call__(self, log_s: Array) -> Array:
        """A(s)."""
        memory = self.memory(log_s)
        return memory / (1 + self.instant * memory)

    @property
    def key(self) -> tuple[float, ...]:
        """Equal for equal symbols."""
        return *self.orders.tolist(), *self.weights.tolist(), self.instant, self.gain
