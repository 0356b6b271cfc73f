"""Equilibria, their eigenvalues, and the branches of a bifurcation diagram."""

from collections.abc import Iterator
from itertools import zip_longest
from typing import Any

from tbsim.experiment.loading import Experiment
from tbsim.output.summaries.parts import Part, Results, distinct, headed, remarks_by_case
from tbsim.output.tables import Table


def _complex(real: float, imaginary: float) -> str:
    return f"{real:.5g}" + (f"{imaginary:+.4g}i" if abs(imaginary) > 1e-6 * abs(real) else "")


def _verdicts(label: str, result: Any) -> Table:
    keys = ("verdict", "unstable_roots", "critical_delay", "critical_order")
    rows = [
        [number, e["kind"], ", ".join(e["strains"]) or None, *(e[key] for key in keys)]
        for number, e in enumerate(result["equilibria"], 1)
    ]
    delay = f"critical {result['delay'] or 'delay'} ({result['time_unit']}s)"
    header = ["", "kind", "strains", "verdict", "unstable roots", delay, "critical order"]
    return Table(headed(label, f"equilibria, judged by {result['test']}"), header, rows)


def _branches(diagram: Any) -> Iterator[Part]:
    rows = [
        [
            ", ".join(b["strains"]) or "none",
            float(b["values"].min()),
            float(b["values"].max()),
            "all" if b["stable"].all() else "part" if b["stable"].any() else "none",
            ", ".join(f"{fold:.6g}" for fold in b["folds"]) or None,
        ]
        for b in diagram["branches"]
    ]
    header, name = ["strains", "from", "to", "stable", "folds"], diagram["parameter"]
    yield Table(f"Branches over {name}", header, rows)
    if (r0 := diagram["r0"]) and r0["is_one_at"]:
        whose = f" of the strain {', '.join(r0['strains'])}" * bool(r0["strains"])
        yield f"R0{whose} is 1 at {name} = {', '.join(f'{x:.6g}' for x in r0['is_one_at'])}."


def summary(experiment: Experiment, results: Results) -> Iterator[Part]:
    """Cases with the same result show it once."""
    for label, result in distinct(experiment, results):
        if not (found := result["equilibria"]):
            yield headed(label, "there is no equilibrium.")
            continue
        yield _verdicts(label, result)
        numbers = [str(number) for number in range(1, len(found) + 1)]
        rows = [[name, *(e["state"][name] for e in found)] for name in found[0]["state"]]
        yield Table("The state at each equilibrium", ["", *numbers], rows, 6)
        columns = [[_complex(*value) for value in reversed(e["eigenvalues"])] for e in found]
        rows = list(map(list, zip_longest(*columns)))
        yield Table(f"The eigenvalues at each, per {result['time_unit']}", numbers, rows)
        yield from _branches(result["bifurcation"]) if "bifurcation" in result else ()
    yield from remarks_by_case(results)
