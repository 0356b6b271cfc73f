"""The one place where bytes become text."""

import codecs
import logging
from pathlib import Path
from typing import cast

from tbsim.errors import refuse, suggest

_log = logging.getLogger("tbsim")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    """Byte by byte, so that one stray byte does not garble the UTF-8 round it."""
    failed = cast(UnicodeDecodeError, error)
    byte = failed.object[failed.start : failed.start + 1]
    return byte.decode("cp1252", errors="replace"), failed.start + 1


codecs.register_error("tbsim-1252", _as_windows_1252)


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:400]
    if head.count(0) > len(head) // 4:  # Mostly ASCII in UTF-16 has a zero in every pair.
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return "utf-8"


def _decode(path: Path, data: bytes) -> str | None:
    encoding = _encoding(data)
    try:
        return data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8" or 0 in data:
            return None
    _log.info("Note: %s is not UTF-8, so it is read as Windows-1252.", path)
    return data.decode(errors="tbsim-1252")


def _read_bytes(path: Path, limit: int) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(limit + 1)
    except FileNotFoundError:
        nearby = [entry.name for entry in path.parent.glob(f"*{path.suffix}") if entry.is_file()]
        remedy = (
            suggest(path.name, sorted(nearby))
            if nearby
            else "Check the path. `tbsim init` copies the bundled configs to this folder."
        )
        raise refuse(str(path), "there is no such file.", remedy) from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise refuse(
            str(path), f"the file cannot be read: {reason}.", "Give the path of a readable file."
        ) from None


def read_text(path: Path, limit: int) -> str:
    """A file's text with plain line ends, from UTF-8, UTF-16, UTF-32 or Windows-1252."""
    data = _read_bytes(path, limit)
    if len(data) > limit:
        raise refuse(
            str(path),
            f"the file is larger than the limit of {limit:,} bytes.",
            "Check that it is the right file, or split it.",
        )
    if (text := _decode(path, data)) is not None and "\0" not in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
        return text.replace("\ufeff", "").rstrip("\x1a")
    raise refuse(
        str(path),
        "this is not a text file.",
        "Unpack it if it is an archive, or save it as text (YAML or CSV) in UTF-8.",
    )
