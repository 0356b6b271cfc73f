"""Users' text made harmless for each place that it goes to."""

import re
import unicodedata
from collections.abc import Callable

from tbsim.formulas.symbols import GREEK

_DEVICES = re.compile(r"(con|prn|aux|nul|com[0-9¹²³]|lpt[0-9¹²³])", re.IGNORECASE)
_SIGN = "[A-Za-z0-9Α-Ωα-ω]"
_SUBSCRIPT = re.compile(rf"(?<![\w.].)(?<=[A-Za-zΑ-Ωα-ω])_({_SIGN}+(?:,{_SIGN}+)*)(?!\w)")
_LATEX = {c: f"\\{c}" for c in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "*": "{*}",
}
# pdflatex stops at these unless they are set as mathematics.
_MATHEMATICS = (
    {letter: rf"\{name}" for letter, name in GREEK.items()}
    | {letter: rf"\{GREEK[letter.lower()].title()}" for letter in "ΓΔΘΛΞΠΣΥΦΨΩ"}
    | {chr(ord("₀") + digit): f"_{digit}" for digit in range(10)}
    | {"−": "-", "≤": r"\le", "≥": r"\ge", "≈": r"\approx", "∞": r"\infty"}
)
_LATEX |= {sign: f"${command}$" for sign, command in _MATHEMATICS.items()}


def file_stem(name: str) -> str:
    """A name that is one ordinary, visible file on every system."""
    stem = unicodedata.normalize("NFC", name)
    stem = re.sub(r'[<>:"/\\|?*\x00-\x1f\ud800-\udfff]', "_", stem)
    stem = stem.encode()[:120].decode(errors="ignore").strip(". ") or "_"
    return f"_{stem}" if _DEVICES.fullmatch(stem.split(".")[0].strip()) else stem


class Names:
    """The names in one folder."""

    def __init__(self) -> None:
        self._taken: set[str] = set()

    def reserve(self, stem: str, suffix: str = "") -> str:
        """A safe file name that differs from all others here by more than letter case."""
        stem = file_stem(stem)
        name, count = stem + suffix, 1
        while name.casefold() in self._taken:
            count += 1
            name = f"{stem}-{count}{suffix}"
        self._taken.add(name.casefold())
        return name


def spreadsheet(text: str) -> str:
    """A cell that a spreadsheet will not run as a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def latex(text: str) -> str:
    """Text for LaTeX."""
    return with_subscripts(
        text, lambda part: "".join(_LATEX.get(c, c) for c in part), r"\textsubscript{%s}"
    )


def with_subscripts(text: str, escaped: Callable[[str], str], lowered: str) -> str:
    """Escaped text, in which one letter before an underscore has a subscript, as β_s does."""
    parts = map(escaped, _SUBSCRIPT.split(text))
    return "".join(lowered % part if index % 2 else part for index, part in enumerate(parts))


def markdown(text: str) -> str:
    """Text for a Markdown table's cell."""
    return re.sub(r"([\\`*_\[\]|$~])", r"\\\1", text).replace("&", "&amp;").replace("<", "&lt;")


def plot_text(text: str) -> str:
    """Text that matplotlib neither reads as mathematics nor hides from a legend."""
    text = (" " if text.startswith("_") else "") + text.replace("$", r"\$")
    # Beside mathematics, matplotlib would read a backslash too.
    return text if "\\" in text else with_subscripts(text, str, r"$_{\mathregular{%s}}$")
