"""What the best controls cost and avert."""

from collections.abc import Iterator
from typing import Any

from tbsim.experiment.loading import Experiment
from tbsim.output.summaries.parts import Part, Results, headed, remarks_by_case
from tbsim.output.tables import Table


def _table(title: str, header: list[str], records: list[Any], digits: int) -> Iterator[Table]:
    if records:
        yield Table(title, header, [list(row.values()) for row in records], digits)


def _of_case(label: str, result: Any) -> Iterator[Part]:
    whole = {"part": "all", "with": result["cost"], "without": result["cost_without"]}
    header = ["part", "with controls", "without"]
    yield from _table(headed(label, "the cost"), header, [*result["parts"], whole], 7)
    averted = [row | {"averted_share": 100 * row["averted_share"]} for row in result["averted"]]
    header = ["total", "with controls", "without", "averted", "% averted"]
    yield from _table("What the controls avert", header, averted, 4)
    header = ["budget", "at most", "spent", "cost saved by one unit more"]
    yield from _table("Budgets", header, result["budgets"], 5)
    if by := result.get("ranked_by"):
        header = ["strategy", "cost", "extra price", "averted", "ICER", "against", "dominated"]
        rows = [
            {k: v for k, v in row.items() if k != "status"}
            | {"dominated": row["dominated"] or row["status"]}
            for row in result["strategies"]
        ]
        title = f"Strategies, by {by['effect']} averted, at the price {by['price']}"
        yield from _table(title, header, rows, 4)
    for name, times in result["switches"].items():
        if times:
            listed = ", ".join(f"{time:.5g}" for time in times[:12]) + ", ..." * (len(times) > 12)
            yield f"{name} switches at t = {listed} ({result['time_unit']}s)."
    if result["converged"]:
        yield (
            f"Converged. The cost is {result['cost']:.9g}, with an error of about "
            f"{result['cost_error']:.1g}. Changing the controls a little could lower it by about "
            f"{result['stationarity']:.1g} of itself."
        )


def summary(experiment: Experiment, results: Results) -> Iterator[Part]:
    """For each case."""
    for case in experiment.cases:
        yield from _of_case(case.label * experiment.has_cases, results[case.name])
    yield from remarks_by_case(results)
