"""Derivatives, scalings and schemes that have no sound meaning together."""

from collections.abc import Iterator

from tbsim.config.schema import Settings
from tbsim.derivatives.schema import BOUNDED
from tbsim.errors import Problem


def _of_bounded_kernels(settings: Settings, definition: str) -> Iterator[tuple[str, str, str]]:
    derivative = settings.derivative
    if definition not in BOUNDED:
        for key in ("normalisation", "start"):
            if getattr(derivative, key):
                cause = f"the {definition} derivative takes no `{key}`."
                yield f"derivative.{key}", cause, f"Remove it, or use {' or '.join(BOUNDED)}."
    elif derivative.kind in ("variable", "distributed"):
        yield (
            "derivative.definition",
            f"{definition} needs a constant order. There is no agreed definition of it for a "
            f"{derivative.kind} order.",
            "Use a constant order, or `definition: caputo`.",
        )


def _of_fractals(settings: Settings, definition: str) -> Iterator[tuple[str, str, str]]:
    remedy = "Use `definition: caputo`, or remove `fractal`."
    if definition in BOUNDED:
        cause = (
            f"a fractal dimension has no meaning under {definition}: the factor t^(fractal - 1) is "
            "infinite at the start, so a solution exists only if every right-hand side is 0 there."
        )
        yield "derivative.fractal", cause, remedy
    elif definition != "caputo":
        yield "derivative.fractal", f"a fractal dimension is not defined for {definition}.", remedy
    elif settings.derivative.kind == "distributed":
        cause = "a fractal dimension is not defined for a distributed order."
        yield "derivative.fractal", cause, "Use one order, or remove `fractal`."


def unsound_combinations(settings: Settings, definition: str) -> Iterator[tuple[str, Problem]]:
    """Each problem, with the dotted key to blame."""
    derivative = settings.derivative
    found = list(_of_bounded_kernels(settings, definition))
    found += _of_fractals(settings, definition) if derivative.fractal else ()
    remedy = "Use `scaling: none`, or one constant order."
    if settings.scaling != "none" and derivative.kind not in ("integer", "constant"):
        cause = (
            "`scaling` raises the rates to the power of one constant order, but this order is "
            f"{derivative.kind}."
        )
        found.append(("scaling", cause, remedy))
    elif settings.scaling != "none" and derivative.compartments:
        cause = (
            "`scaling` raises the rates to the power of one order, but the compartments have "
            "several."
        )
        found.append(("scaling", cause, remedy))
    for key, cause, remedy in found:
        yield key, Problem(cause, remedy)
