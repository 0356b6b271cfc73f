"""The page of tbsim reproduce."""

from collections import Counter
from collections.abc import Mapping, Sequence
from html import escape

from tbsim.output import html
from tbsim.output.summaries.sweep import sweep_table
from tbsim.output.tables import Table
from tbsim.published.papers import Exhibit, Paper
from tbsim.version import __version__


def _figure(exhibit: Exhibit, images: Sequence[str]) -> str:
    title, is_sweep = escape(exhibit.experiment.title), isinstance(exhibit.result, list)
    parts = [f'<a href="{escape(i)}"><img src="{escape(i)}" alt="{title}"></a>' for i in images]
    caption = (
        f"{title}. <code>tbsim {'sweep' if is_sweep else 'run'} {escape(exhibit.config)}</code>"
    )
    if is_sweep:
        parts.append(html.table(sweep_table(exhibit.result)))
    else:
        for name, solution in exhibit.result.items():
            caption += f"<br>{escape(name)}: {escape(solution.message)}" * bool(solution.message)
    return f"<figure>{''.join(parts)}<figcaption>{caption}</figcaption></figure>"


def tally(paper: Paper) -> str:
    """How many of a paper's claims got each verdict."""
    counts = Counter(claim["verdict"] for claim in paper.claims)
    return ", ".join(f"{verdict}: {count}" for verdict, count in sorted(counts.items()))


def page(papers: Sequence[Paper], images: Mapping[str, Sequence[str]]) -> str:
    """The HTML. `images` has the files of each config."""
    parts = [
        f"<p>Computed by tbsim {__version__}. Only the printed values are stored. Where a paper "
        "leaves a setting out, the config says what is assumed. The papers' NSFDM is "
        "<code>nsfd-published</code>; for new work use <code>nsfd</code> or "
        "<code>adaptive</code>.</p>",
        "<ul>",
        *(f'<li><a href="#{p.name}">The {p.name} paper</a> ({tally(p)})</li>' for p in papers),
        "</ul>",
    ]
    columns = ["claim", "printed", "recomputed", "verdict", "reason"]
    for paper in papers:
        parts.append(
            f'<h2 id="{paper.name}">The {paper.name} paper</h2><p>{escape(paper.citation)}</p>'
        )
        rows = [[claim[key] for key in columns] for claim in paper.claims]
        parts.append(html.table(Table("", columns, rows, 3), mark="differs"))
        parts += [_figure(exhibit, images.get(exhibit.config, ())) for exhibit in paper.exhibits]
    return html.document("The published results, recomputed", parts)
