"""The page of tbsim reproduce."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import Any

from tbsim.output.sweep_files import sweep_table
from tbsim.output.tables import short
from tbsim.published.papers import Exhibit, Paper
from tbsim.version import __version__

_HEAD = """<!doctype html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<title>The published results, recomputed</title>
<style>
body { font: 15px/1.5 system-ui, sans-serif; max-width: 76rem; margin: 2rem auto; padding: 0 1rem }
table { border-collapse: collapse; margin: 1rem 0; font-size: 14px }
th, td { text-align: left; vertical-align: top; padding: .3rem .7rem }
tr { border-bottom: 1px solid #ddd }
tr.differs { background: #fdeee4 }
h2 { margin-top: 3rem } figure { margin: 2.5rem 0 } figcaption { color: #555 }
img { max-width: 100%; max-height: 30rem }
</style>
<h1>The published results, recomputed</h1>
"""


def _table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    lines = ["<table><tr>" + "".join(f"<th>{escape(name)}</th>" for name in header) + "</tr>"]
    for row in rows:
        cells = "".join(f"<td>{escape(short(cell, 3))}</td>" for cell in row)
        lines.append(('<tr class="differs">' if "differs" in row else "<tr>") + f"{cells}</tr>")
    return "\n".join([*lines, "</table>"])


def _figure(exhibit: Exhibit, images: Sequence[str]) -> str:
    title, is_sweep = escape(exhibit.experiment.title), isinstance(exhibit.result, list)
    parts = [f'<a href="{escape(i)}"><img src="{escape(i)}" alt="{title}"></a>' for i in images]
    caption = (
        f"{title}. <code>tbsim {'sweep' if is_sweep else 'run'} {escape(exhibit.config)}</code>"
    )
    if is_sweep:
        parts.append(_table(*sweep_table(exhibit.result)))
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
        _HEAD,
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
        parts.append(_table(columns, ([claim[key] for key in columns] for claim in paper.claims)))
        parts += [_figure(exhibit, images.get(exhibit.config, ())) for exhibit in paper.exhibits]
    return "\n".join([*parts, "</html>\n"])
