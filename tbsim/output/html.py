"""The parts of a page. Every text is escaped here, and a page needs no other file or server."""

import base64
import re
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import TYPE_CHECKING, Any

from tbsim.output.escape import with_subscripts
from tbsim.output.summaries.parts import Part, Remark
from tbsim.output.tables import Table, short

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1a1a1a; background: #fff; max-width: 62rem;
  margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }
h1 { line-height: 1.2 } h2 { margin-top: 2.5rem; border-bottom: 1px solid #ccc }
nav a { margin-right: 1rem; display: inline-block }
h4 { margin: 1.2rem 0 0 } .wide, pre, .equation { overflow-x: auto }
.equation { padding: .3rem 0 .3rem 2.5rem; text-indent: -2.5rem; font-size: 18px;
  overflow-y: hidden }
math { margin: .2rem 0; text-indent: 0 } mtd { padding: .2rem .5rem }
mtable { border: solid; border-width: 0 1px; border-radius: .5rem } mtext { font-style: italic }
table { border-collapse: collapse; margin: .7rem 0; font-size: 14px }
td.text { white-space: nowrap }
th, td { text-align: left; vertical-align: top; padding: .3rem .7rem }
td.long { min-width: 11rem }
.number { text-align: right; font-variant-numeric: tabular-nums } td.number { white-space: nowrap }
tr { border-bottom: 1px solid #ddd } tr.marked { background: #fdeee4 }
figure { margin: 1.5rem 0 } figcaption, summary { color: #555; font-size: 14px }
img { max-width: 100% } summary { cursor: pointer }
pre { background: #f5f5f5; padding: .7rem; font-size: 13px }
.warning, .note { border-left: 4px solid #D55E00; background: #fdf3ec; padding: .4rem .8rem }
.note { border-color: #999; background: #f5f5f5 }
"""


def document(title: str, parts: Iterable[str]) -> str:
    """A whole page."""
    head = (
        '<!doctype html>\n<html lang="en"><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width">\n'
        f"<title>{escape(title)}</title>\n<style>{_STYLE}</style>\n<h1>{escape(title)}</h1>"
    )
    return "\n".join([head, *filter(None, parts), "</html>\n"])


def sections(bodies: Mapping[str, Sequence[str]]) -> list[str]:
    """Links to the sections that have a body, and then each under its heading."""
    kept = {title: body for title, body in bodies.items() if any(body)}
    links = (f'<a href="#part-{n}">{escape(title)}</a>' for n, title in enumerate(kept, 1))
    parts = [f"<nav>{' '.join(links)}</nav>"]
    for number, (title, body) in enumerate(kept.items(), 1):
        parts += [f'<h2 id="part-{number}">{escape(title)}</h2>', *body]
    return parts


def text(words: str, tag: str = "p") -> str:
    """A paragraph, or another element of plain text."""
    return f"<{tag}>{(_with_code if tag == 'p' else escape)(words)}</{tag}>" if words else ""


def _with_code(words: str) -> str:
    return re.sub("`([^`]+)`", r"<code>\1</code>", escape(words))


def remarks(kind: str, texts: Iterable[str]) -> list[str]:
    """Paragraphs that stand out; the kind is "note" or "warning"."""
    return [f'<p class="{kind}">{_with_code(words)}</p>' for words in dict.fromkeys(texts)]


def _typeset(words: str) -> str:
    return with_subscripts(words, escape, "<sub>%s</sub>")


def _kind(cell: Any) -> str:
    if not isinstance(cell, str):
        return "number"
    return "long" if len(cell) > 24 else "number" if cell.lstrip("-")[:1].isdigit() else "text"


def table(shown: Table, mark: str | None = None) -> str:
    """Without its title. It scrolls on a narrow screen. A row with the cell `mark` is shaded."""
    _, header, rows, digits = shown
    if not rows:
        return ""
    kinds = [
        "number" if all(_kind(cell) == "number" for cell in column) else "text"
        for column in zip(*rows, strict=True)
    ]
    heads = (
        f'<th class="{k}">{_typeset(name)}</th>' for k, name in zip(kinds, header, strict=True)
    )
    lines = [f'<div class="wide"><table><tr>{"".join(heads)}</tr>']
    for row in rows:
        cells = (
            f'<td class="{"long" if _kind(cell) == "long" and k == "text" else k}">'
            f"{_typeset(short(cell, digits))}</td>"
            for k, cell in zip(kinds, row, strict=True)
        )
        start = '<tr class="marked">' if mark and mark in row else "<tr>"
        lines.append(f"{start}{''.join(cells)}</tr>")
    return "\n".join([*lines, "</table></div>"])


def part(shown: Part) -> str:
    """A part of a summary."""
    if isinstance(shown, Remark):
        return remarks(shown.kind, [shown.text])[0]
    if isinstance(shown, str):
        return text(shown, "pre" if "\n" in shown else "p")
    return f"<h4>{_typeset(shown.title)}</h4>{table(shown)}"


def source(title: str, code: str) -> str:
    """Code that unfolds at a click."""
    return f"<details><summary>{escape(title)}</summary>{text(code, 'pre')}</details>"


def mathematics(pieces: Iterable[str]) -> str:
    """A line of LaTeX as MathML. On a narrow screen it breaks between the pieces."""
    from latex2mathml.converter import convert

    def converted(piece: str) -> str:
        # Without a font for mathematics, brackets do not stretch, so a matrix gets borders.
        piece = piece.replace("{pmatrix}", "{matrix}").replace(r"\mathit{", r"\text{")
        return convert(f"{{}}{piece}").replace("<math ", '<math displaystyle="true" ')

    shown = map(converted, pieces)
    return f'<div class="equation">{" ".join(shown)}</div>'


def figure(drawn: "Figure | None", caption: str) -> str:
    """A figure, held in the page itself."""
    if drawn is None:
        return ""
    from tbsim.output.plots.style import as_bytes

    data = f"data:image/svg+xml;base64,{base64.b64encode(as_bytes(drawn, 'svg')).decode()}"
    image = f'<img src="{data}" alt="{escape(caption)}">'
    return f"<figure>{image}{text(caption, 'figcaption')}</figure>"
