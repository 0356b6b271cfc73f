"""A fit's estimates, its comparison of models, and its answers."""

from collections.abc import Iterator, Mapping
from typing import Any

from tbsim.output.summaries.parts import Part, remarks
from tbsim.output.tables import Table, rounded

TOPICS = {"r0": "Transmission", "forecast": "Forecast", "scenarios": "Scenarios"}


def _span(low: float, high: float) -> str:
    return f"{rounded(low)} to {rounded(high)}"


def _percent(share: float | None) -> str | None:
    return None if share is None else f"{share:.0%}"


def estimates_table(result: Mapping[str, Any]) -> Table:
    """With the priors' intervals and the sampler's diagnostics, if there are any."""
    header, rows = ["setting", "estimate", "2.5%", "97.5%", "determined"], []
    header += ["prior's 95%"] * ("answers" in result)
    header += ["R-hat", "effective size"] * ("posterior" in result)
    for name, e in result["estimates"].items():
        row = [name, e["value"], e["low"], e["high"], "yes" if e["determined"] else "no"]
        row += [_span(e["prior_low"], e["prior_high"])] if "prior_low" in e else []
        rows.append(row + ([e["r_hat"], e["ess"]] if "r_hat" in e else []))
    return Table(result["title"], header, rows, 4)


def comparison_table(result: Mapping[str, Any]) -> Table:
    """The orders and the trend."""
    rows = [[*list(row.values())[:-1], 100 * row["holdout_error"]] for row in result["comparison"]]
    header = ["model", "settings", "order", "chi-square", "AIC", "% error on held-out data"]
    return Table("Comparison", header, rows, 3)


def answers_table(result: Mapping[str, Any], topic: str, full: bool) -> Table:
    """One topic's answers. The `full` table says more of the priors."""
    chance = {"r0": "chance below 1", "forecast": "chance of the target"}.get(topic, "")
    rows = [
        {
            "": a["label"],
            "median": rounded(a["value"]),
            "95% interval": _span(a["low"], a["high"]),
            chance or "chance": _percent(a["chance"]),
            "doubt from priors": _percent(a["prior_share"]),
        }
        | {
            "chiefly": a["main_prior"] if full else None,
            "priors alone": _span(a["prior_low"], a["prior_high"]) if full else None,
            "best fit": rounded(a["best_fit"]) if full else None,
        }
        for a in result["answers"].values()
        if a["topic"] == topic
    ]
    header = [key for key in (rows[0] if rows else ()) if any(row[key] for row in rows)]
    return Table(TOPICS[topic], header, [[row[key] for key in header] for row in rows])


def agreement_lines(result: Mapping[str, Any]) -> list[str]:
    """How often the fit lies within each series' published bounds."""
    return [
        f"{name}: inside the bounds in {count['inside']} of {count['with_bounds']} periods."
        for name, count in result["agreement"].items()
        if count["with_bounds"]
    ]


def summary(result: Mapping[str, Any]) -> Iterator[Part]:
    """All of these."""
    yield from (estimates_table(result), comparison_table(result))
    answers = (answers_table(result, topic, full=False) for topic in TOPICS if "answers" in result)
    yield from (table for table in answers if table.rows)
    if lines := [*agreement_lines(result), *filter(None, [result["conclusion"]])]:
        yield "\n".join(lines)
    yield from remarks(result)
