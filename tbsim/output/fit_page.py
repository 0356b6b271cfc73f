"""A fit as one page."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from tbsim.output import html
from tbsim.output.summaries.fit import (
    TOPICS,
    agreement_lines,
    answers_table,
    comparison_table,
    estimates_table,
)
from tbsim.version import __version__

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ON_PRIORS = (
    "A prior is what was believed of a setting before the data. “Doubt from priors” is the share "
    "of an answer's variance that comes from the priors, and not from the data's errors. "
    "“Chiefly” names the prior with the largest share. “Priors alone” is the 95% interval before "
    "any fitting, and “best fit” is the value in fitted.yaml."
)
_INTRODUCTIONS = {
    "r0": "R0 is the number of cases that one case would cause if nobody had been infected before. "
    "Below 1, the disease cannot establish itself, but cases from earlier infections go on. A "
    "threshold of 0 means that none is needed, and inf that none is enough.",
    "forecast": "The forecast assumes that recent trends fade, and that nothing new is done.",
    "scenarios": "Each scenario starts when the data end, and is compared with no change up to the "
    "end of the forecast. Edit them under fit.forecast.scenarios in the config.",
}


def _method(result: Mapping[str, Any]) -> str:
    if not (posterior := result.get("posterior")):
        return ""
    return (
        f"The intervals come from MCMC, with {posterior['walkers']} chains of "
        f"{posterior['steps']:,} steps. The largest R-hat is {posterior['r_hat']:.3f}, and the "
        f"least effective size is {posterior['ess']:,.0f}."
    )


def fit_page(result: Mapping[str, Any], figures: Mapping[str, "Figure"]) -> str:
    """For a fit with priors."""
    topics = {
        title: [html.text(_INTRODUCTIONS[topic]), table]
        for topic, title in TOPICS.items()
        if (table := html.table(answers_table(result, topic, full=True)))
    }
    next(iter(topics.values()), []).append(html.text(_ON_PRIORS))
    caption = "The forecast, with its 95% band, and the median under each scenario."
    topics.get(TOPICS["forecast"], []).append(html.figure(figures.get("forecast"), caption))
    held = ", ".join(f"{year:g}" for year in result["held_out_years"])
    bodies = {
        "Warnings": html.remarks("warning", result["warnings"]),
        "The fit": [
            html.figure(figures.get("fit"), "The model over the data, and over the forecast."),
            *map(html.text, agreement_lines(result)),
        ],
        **topics,
        "Checks": [
            html.text(held and f"Each model was fitted again without {held}, to forecast them."),
            html.table(comparison_table(result)),
            html.text(result["conclusion"] or ""),
        ],
        "Estimates": [
            html.text(
                f"The data determine about {result['informed']:.0f} settings' worth of the model, "
                "paths included. A setting is “determined” if they at least halve its uncertainty."
            ),
            html.table(estimates_table(result)),
            html.figure(figures.get("posterior"), "Each setting before and after the data."),
        ],
        "Data and method": [
            *map(html.text, [_method(result), *result["read"], f"Computed by tbsim {__version__}."])
        ],
    }
    links, *rest = html.sections(bodies)
    return html.document(result["title"], [links, *html.remarks("note", result["notes"]), *rest])
