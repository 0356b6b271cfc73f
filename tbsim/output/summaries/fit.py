"""A fit's tables, for the terminal and for its page."""

from collections.abc import Mapping
from typing import Any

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
    return header, rows


def comparison_table(result: Mapping[str, Any]) -> Table:
    """The orders and the trend."""
    rows = [[*list(row.values())[:-1], 100 * row["holdout_error"]] for row in result["comparison"]]
    return ["model", "settings", "order", "chi-square", "AIC", "% error on held-out data"], rows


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
    return header, [[row[key] for key in header] for row in rows]


def agreement_lines(result: Mapping[str, Any]) -> list[str]:
    """How often the fit lies within each series' published bounds."""
    return [
        f"{name}: inside the bounds in {count['inside']} of {count['with_bounds']} periods."
        for name, count in result["agreement"].items()
        if count["with_bounds"]
    ]
