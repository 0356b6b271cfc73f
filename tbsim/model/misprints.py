"""Terms of some equations that nearly balance, which is how a misprint looks."""

from collections.abc import Callable, Iterator, Mapping
from difflib import SequenceMatcher
from math import isclose

from tbsim.formulas.algebra import Key, as_product
from tbsim.formulas.tree import Formula, Lag, Tree, names_in, rewrite
from tbsim.model.model import Model
from tbsim.model.printing import amount_text, text_of
from tbsim.model.recovery import Unmatched


def _without_delays(item: Unmatched) -> Key:
    """The shape's key, with every earlier value taken as the present one."""
    return as_product(rewrite(item.shape.tree, lambda x: x.name if isinstance(x, Lag) else x)).key


def _is_linear(item: Unmatched) -> bool:
    return sum(abs(power) for _, power in item.shape.factors) < 2


def _likeness(first: Unmatched, second: Unmatched) -> float:
    return SequenceMatcher(None, text_of(first.entry.size), text_of(second.entry.size)).ratio()


def _explains(
    losses: list[Unmatched],
    gains: list[Unmatched],
    parameters: Mapping[str, Formula],
    value: Callable[[Tree], float],
) -> bool:
    """Whether the parameters' values or formulas show that the losses hold the gains."""
    lost, gained = [value(x.entry.size) for x in losses], sum(value(x.entry.size) for x in gains)
    if not any(item.entry.symbols for item in losses + gains):
        return (gained <= sum(lost) and _is_linear(gains[0])) or isclose(gained, sum(lost))
    names = (name for loss in losses for name in names_in(loss.entry.size))
    parts = {part for name in names if name in parameters for part in parameters[name].names}
    by_name = all(parts.intersection(names_in(gain.entry.size)) for gain in gains)
    several = len(gains) > 1 and any(isclose(gained, amount) for amount in [*lost, sum(lost)])
    return by_name or several


def near_misses(
    model: Model, parameters: Mapping[str, Formula], value: Callable[[Tree], float]
) -> Iterator[tuple[str, str]]:
    """Each doubt, with the dotted key of its equation. `value` computes a coefficient."""
    items = [x for x in model.unmatched if x.entry.compartment in model.people and x.shape.factors]
    gains = [x for x in items if x.entry.is_gain and x.shape.tree != "N"]
    losses = [x for x in items if not x.entry.is_gain]

    def name(item: Unmatched) -> str:
        return model.compartments[item.entry.compartment]

    def text(item: Unmatched) -> str:
        return amount_text(item.entry.size, item.shape)

    for gain in gains:
        others = [loss for loss in losses if name(loss) != name(gain)]
        same = [loss for loss in others if loss.shape.key == gain.shape.key]
        rivals = [other for other in gains if other.shape.key == gain.shape.key]
        twins = [
            loss
            for loss in others
            if loss not in same and gain.entry.symbols and loss.entry.symbols == gain.entry.symbols
            # A nonlinear term that returns after a delay is a latent period.
            if _is_linear(gain) or _without_delays(loss) != _without_delays(gain)
        ]
        if name(gain) == gain.shape.tree or (same and _explains(same, rivals, parameters, value)):
            continue
        if near := twins + same:
            loss = max(near, key=lambda item: _likeness(item, gain))
            shed = _is_linear(gain) and loss in same and loss.entry.compartment in model.infected
            yield (
                f"equations.{name(gain)}",
                (
                    f"{name(loss)} loses {text(loss)} and {name(gain)} gains {text(gain)}, which "
                    "do not match. If these are the same people, one of the two terms is "
                    "misprinted."
                )
                + f" If {name(gain)} holds virus or bacteria, give it `people: false`."
                * (shed and gain.entry.compartment in model.infected),
            )
    for loss in losses:
        arrives = any(_without_delays(gain) == _without_delays(loss) for gain in gains)
        caught = set(model.state.mentioned(loss.shape)) - {loss.entry.compartment}
        if not (arrives or _is_linear(loss)) and caught & set(model.infected):
            yield (
                f"equations.{name(loss)}",
                f"{name(loss)} loses {text(loss)}, which looks like an infection, but no "
                "compartment gains it. Check that the equation of the newly infected has exactly "
                "this term.",
            )
        own = [term for term in model.terms if term.source == loss.entry.compartment]
        drained = any(term.source in term.mentioned for term in own)
        if loss.shape.tree in model.compartments and not drained:
            yield (
                f"equations.{name(loss)}",
                f"{name(loss)} loses {text(loss)}, and nothing in proportion to itself, so it can "
                f"become negative. Check whether {loss.shape.tree} should be {name(loss)} there.",
            )
