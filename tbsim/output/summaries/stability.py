"""Equilibria, their eigenvalues, and the branches of a bifurcation diagram."""

from collections.abc import Iterator
from itertools import zip_longest
from typing import Any

import numpy as np

from tbsim.experiment.loading import Experiment
from tbsim.output.summaries.parts import Part, Results, distinct, headed, remarks_by_case
from tbsim.output.tables import Table


def _eigenvalues(equilibrium: Any) -> list[str]:
    """The rightmost first. What the verdict takes for rounding is shown as 0."""
    values = [complex(*pair) for pair in reversed(equilibrium["eigenvalues"])]
    noise = 1e-12 * max(map(abs, values), default=0.0)
    return [
        f"{z.real:.5g}" + f"{z.imag:+.4g}i" * (abs(z.imag) > 1e-6 * abs(z.real))
        for z in (value if abs(value) > noise else 0j for value in values)
    ]


def _verdicts(label: str, result: Any) -> Table:
    keys = ("verdict", "unstable_roots", "critical_delay", "critical_order")
    rows = [
        [number, e["kind"], ", ".join(e["strains"]) or None, *(e[key] for key in keys)]
        for number, e in enumerate(result["equilibria"], 1)
    ]
    delay = f"critical {result['delay'] or 'delay'} ({result['time_unit']}s)"
    header = ["", "kind", "strains", "verdict", "unstable roots", delay, "critical order"]
    return Table(headed(label, f"equilibria, judged by {result['test']}"), header, rows)


def _values(result: Any) -> Iterator[Table]:
    found = result["equilibria"]
    numbers = [str(number) for number in range(1, len(found) + 1)]
    rows = [[name, *(e["state"][name] for e in found)] for name in found[0]["state"]]
    yield Table("The state at each equilibrium", ["", *numbers], rows, 6)
    rows = list(map(list, zip_longest(*map(_eigenvalues, found))))
    undelayed = ", without the delay" * result["delayed"]
    yield Table(f"The eigenvalues at each, per {result['time_unit']}{undelayed}", numbers, rows)


def _changes(branch: Any) -> str | None:
    """The points on either side of each change of stability that is no fold."""
    stable, values = branch["stable"], branch["values"]
    cells = [sorted(values[i : i + 2]) for i in np.flatnonzero(stable[1:] != stable[:-1])]
    spans = [f"{a:.4g} and {b:.4g}" for a, b in cells if {a, b}.isdisjoint(branch["folds"])]
    return "; ".join(spans) or None


def _branches(diagram: Any) -> Iterator[Part]:
    rows = [
        [
            ", ".join(b["strains"]) or "none",
            float(b["values"].min()),
            float(b["values"].max()),
            "all" if b["stable"].all() else "part" if b["stable"].any() else "none",
            ", ".join(f"{fold:.6g}" for fold in b["folds"]) or None,
            _changes(b),
        ]
        for b in diagram["branches"]
    ]
    header = ["strains", "from", "to", "stable", "folds", "stability also changes between"]
    name = diagram["parameter"]
    yield Table(f"Branches over {name}", header, rows)
    if (r0 := diagram["r0"]) and r0["is_one_at"]:
        whose = f" of the strain {', '.join(r0['strains'])}" * bool(r0["strains"])
        yield f"R0{whose} is 1 at {name} = {', '.join(f'{x:.6g}' for x in r0['is_one_at'])}."


def summary(experiment: Experiment, results: Results) -> Iterator[Part]:
    """Cases with the same result show it once."""
    shown: list[Table] = []
    for label, result in distinct(experiment, results):
        if not result["equilibria"]:
            yield headed(label, "there is no equilibrium.")
            continue
        yield _verdicts(label, result)
        if repr(tables := list(_values(result))) == repr(shown):
            yield "The states and the eigenvalues are the same as above."
        else:
            yield from (shown := tables)
        yield from _branches(result["bifurcation"]) if "bifurcation" in result else ()
    yield from remarks_by_case(results)
