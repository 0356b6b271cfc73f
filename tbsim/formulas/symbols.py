"""Mathematics as it is pasted from a paper, turned into plain text."""

import re
import unicodedata
from collections.abc import Collection

GREEK: dict[str, str] = dict(
    zip(
        "αβγδεζηθικλμνξπρστυφχψω",
        re.findall(
            r"\w+",
            "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho "
            "sigma tau upsilon phi chi psi omega",
        ),
        strict=True,
    )
)
_LETTERS = GREEK | {letter.upper(): name.title() for letter, name in GREEK.items()}
_BY_NAME = {name: letter for letter, name in _LETTERS.items()}
_LETTER = re.compile(f"([{''.join(_LETTERS)}])([^\\W_]?)")
_SIGNS = str.maketrans(
    dict.fromkeys("−–‐‑‒", "-")
    | dict.fromkeys("×·⋅∗∙", "*")
    | dict.fromkeys("÷∕⁄", "/")
    | dict.fromkeys("\u200b\ufeff\u00ad\u2061", "")
    | {"≤": "<=", "≥": ">="}
    | dict(zip("₀₁₂₃₄₅₆₇₈₉", "0123456789", strict=True))
)
_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺"
_LOWERED = str.maketrans(_RAISED, "0123456789-+")


def _spelled(match: re.Match[str]) -> str:
    """A Greek letter's name; what follows at once is its subscript."""
    letter, after = str(match[1]), str(match[2])
    return _LETTERS[letter] + (f"_{_LETTERS.get(after, after)}" if after else "")


def plain(text: str) -> str:
    """Spell out Greek letters and use ASCII signs: "βₛ − t²" gives "beta_s - t^(2)"."""
    if text.isascii():
        return text.strip()
    text = re.sub(f"[{_RAISED}]+", lambda m: f"^({m[0].translate(_LOWERED)})", text)
    # Letters only: folding everything would turn 2½ into 21/2.
    text = "".join(
        unicodedata.normalize("NFKC", c) if c.isalpha() else c
        for c in unicodedata.normalize("NFC", text).translate(_SIGNS)
    )
    text = _LETTER.sub(_spelled, text)
    return text.strip().strip("“”‘’")


def name_parts(name: str) -> list[str]:
    """A name's stem and its subscripts: those of beta_s, of Ls and of t2m."""
    joined = re.fullmatch(r"[A-Z][a-z]|[A-Za-z]\d+[a-z]?", name) and name not in _BY_NAME
    return [name[0], name[1:]] if joined else name.split("_")


def symbol(name: str) -> str:
    """A name as a paper has it, with a subscript after an underscore: β_s, L_s, t_2m."""
    stem, *subscripts = (_BY_NAME.get(part, part) for part in name_parts(name))
    if len(stem) != 1 or "" in subscripts:
        return name
    return f"{stem}_{','.join(subscripts)}" if subscripts else stem


def with_symbols(text: str, beside: Collection[str] = ()) -> str:
    """A formula or a setting with a symbol for each name: "derivative.alpha" gives "α".

    It gives "order" if a parameter alpha is among the settings that it is shown beside.
    """
    if "derivative.alpha" in text and {"alpha", "parameters.alpha"} & set(map(plain, beside)):
        text = text.replace("derivative.alpha", "order")
    text = re.sub(r"derivative\.compartments\.(\w+)", r"alpha_\1", plain(text))
    text = re.sub(r"initial\.(\w+)", r"\1(0)", text).replace("history.", "history of ")
    text = re.sub(r"\b(derivative|parameters)\.", "", text)
    text = re.sub(r"(?<![\w.])[A-Za-z]\w*", lambda match: symbol(match[0]), text)
    return re.sub(r" ?= ?", " = ", text).replace("@", " at ")
