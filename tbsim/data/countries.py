"""Finding a country in files that each name it their own way."""

import difflib
import re
import unicodedata
from collections.abc import Iterable
from functools import cache
from typing import Any, NamedTuple

from tbsim.arguments import argument
from tbsim.data.sheet import Row, Sheet
from tbsim.errors import quote, refuse

_NAME = ("country", "country_name", "entity")
_CODE = ("iso3", "country_code", "code")
PLACE_COLUMNS = (*_NAME, *_CODE, "iso2", "iso_numeric")


_OTHER_NAMES = {
    "uk": "GBR", "britain": "GBR", "greatbritain": "GBR", "ivorycoast": "CIV", "drc": "COD",
    "drcongo": "COD", "democraticrepublicofthecongo": "COD", "democraticrepublicofcongo": "COD",
    "swaziland": "SWZ", "turkey": "TUR", "russia": "RUS", "burma": "MMR", "capeverde": "CPV",
    "easttimor": "TLS", "republicofkorea": "KOR", "palestine": "PSE",
}  # fmt: skip
"""Common names that ISO 3166 does not list."""


class Country(NamedTuple):
    """A name, with its three-letter code from the file or else from ISO 3166."""

    name: str
    code: str


def _fold(text: str) -> str:
    """Letters and digits alone, without case or accents."""
    text = unicodedata.normalize("NFKD", text.casefold().replace("&", "and"))
    return "".join(c for c in text if c.isalnum())


def _stem(name: str) -> str:
    """What is left of "Egypt, Arab Rep." or "Iran (Islamic Republic of)"."""
    return _fold(re.split(r"[,(]", name)[0])


@cache
def _iso_codes() -> dict[str, str]:
    import pycountry

    fields = ("alpha_2", "alpha_3", "numeric", "name", "official_name", "common_name")
    entries: list[Any] = list(pycountry.countries)
    return {
        _fold(getattr(entry, field)): entry.alpha_3
        for entry in entries
        for field in fields
        if hasattr(entry, field)
    } | _OTHER_NAMES


def _iso_code(text: str) -> str:
    """The code of any ISO 3166 name or code; empty for anything else."""
    return _iso_codes().get(_fold(text).zfill(3) if text.isdecimal() else _fold(text), "")


def _countries(sheet: Sheet) -> list[Country]:
    name, code = sheet.find(*_NAME, *_CODE), sheet.find(*_CODE)
    if name is None:
        return []
    found = [Country("", "")]
    for row in sheet.rows:
        own = "" if code is None else row.cells[code].upper()
        own = own or _iso_code(row.cells[name])
        # A merged cell is saved with its text in its first row alone.
        found.append(Country(row.cells[name] or own, own) if row.cells[name] or own else found[-1])
    return found[1:]


def _matches(query: str, known: list[Country]) -> list[Country]:
    wanted = _fold(query)
    if found := [c for c in known if wanted in (_fold(c.name), _fold(c.code))]:
        return found
    code = _iso_code(query)
    if code and (found := [c for c in known if c.code == code]):
        return found
    return [c for c in known if _stem(c.name) == wanted]


def choose_country(sheets: Iterable[Sheet], query: str | None) -> Country | None:
    """The country meant; None if no file names any."""
    known = [c for c in dict.fromkeys(c for sheet in sheets for c in _countries(sheet)) if c.name]
    if not known:
        return None
    found = _matches(query.strip(), known) if query and _fold(query) else known
    codes = {_fold(c.name): c.code for c in found if c.code}
    if len({c.code or codes.get(_fold(c.name), _fold(c.name)) for c in found}) == 1:
        return max(found, key=lambda c: bool(c.code))
    names = list(dict.fromkeys(c.name for c in found or known))
    if not query:
        cause = f"the data hold {len(names)} countries."
        raise refuse(
            argument("country"),
            cause,
            f"Choose one, as in {argument('country', quote(names[0])[1:-1])}.",
        )
    if found:
        cause = f"{quote(query)} could be {' or '.join(map(quote, names[:6]))}."
        raise refuse(argument("country"), cause, "Give the full name, or the ISO code.")
    stems = {_stem(name): name for name in names}
    holding = [name for name in names if len(query) > 3 and _fold(query) in _fold(name)]
    holding = (
        holding or [stems[s] for s in difflib.get_close_matches(_fold(query), stems, 3, 0.5)][:1]
    )
    remedy = (
        f"Did you mean {' or '.join(map(quote, holding[:4]))}?"
        if holding
        else "Give its name as the file spells it, or its ISO code."
    )
    raise refuse(argument("country"), f"the data have no country {quote(query)}.", remedy)


def rows_for(sheet: Sheet, country: Country | None) -> list[Row]:
    """A country's rows; all rows of a file that names no countries."""
    own = _countries(sheet)
    if country is None or not any(c.name for c in own):
        return sheet.rows
    same = {
        c
        for c in set(own)
        if (
            c.code == country.code
            if c.code and country.code
            else _fold(c.name) == _fold(country.name)
        )
    }
    return [row for row, c in zip(sheet.rows, own, strict=True) if c in same]
