"""An ensemble's finished chunks on disk, which keep its memory flat and let it be resumed."""

import json
import logging
import zipfile
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from tbsim.arguments import argument
from tbsim.arrays import Array
from tbsim.errors import refuse

_FORMAT_VERSION = 1
_log = logging.getLogger("tbsim")


def _differences(old: Any, new: Any, path: str = "") -> list[str]:
    if isinstance(old, list) and isinstance(new, list):
        old, new = dict(enumerate(old)), dict(enumerate(new))
    if not (isinstance(old, dict) and isinstance(new, dict)):
        return [] if old == new else [path]
    keys = dict.fromkeys([*old, *new])
    found = [
        d for k in keys for d in _differences(old.get(k), new.get(k), f"{path}.{k}".lstrip("."))
    ]
    # The order of the varied settings decides which gets which random numbers.
    return found or ([path] if path.endswith(("vary", "grid")) and list(old) != list(new) else [])


class Checkpoint:
    """A folder with the study's config and design, and a file for each finished chunk."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def _path(self, name: str) -> Path:
        return self.folder / f"tbsim-{name}.npz"

    def save(self, name: str, arrays: Mapping[str, Any]) -> None:
        """Store arrays, so that they are there whole or not at all."""
        unfinished = self._path(name).with_suffix(".part")
        try:
            with unfinished.open("wb") as file:
                np.savez(file, **arrays)
        except OSError as error:
            error.filename = str(unfinished)  # A failed write does not name its file.
            raise
        unfinished.replace(self._path(name))

    def load(self, name: str, *keys: str) -> list[Array]:
        """Some of the stored arrays."""
        with np.load(self._path(name)) as arrays:
            return [arrays[key] for key in keys]

    def reader(self, name: str, key: str) -> Callable[[], Array]:
        """A function that maps one stored array, so that a part can be read without the rest."""
        with zipfile.ZipFile(self._path(name)) as archive, archive.open(f"{key}.npy") as member:
            np.lib.format.read_magic(member)
            shape, by_column, dtype = np.lib.format.read_array_header_1_0(member)
            start, header = archive.getinfo(member.name).header_offset, member.tell()
        # The member's own header has 30 bytes, and ends with the lengths of two more fields.
        lengths = np.fromfile(self._path(name), "<u2", 2, offset=start + 26)
        offset, order = start + 30 + int(lengths.sum()) + header, "F" if by_column else "C"
        return partial(np.memmap, self._path(name), dtype, "r", offset, shape, order)

    def has(self, name: str) -> bool:
        """Whether a file is there and passes its checksums."""
        try:
            with zipfile.ZipFile(self._path(name)) as archive:
                return archive.testzip() is None
        except (OSError, zipfile.BadZipFile, EOFError):
            return False

    def clear(self) -> int:
        """Remove the chunks, and say how many there were."""
        chunks = list(self.folder.glob("tbsim-chunk-*"))
        for path in chunks:
            path.unlink()
        return len(chunks)

    def begin(self, config: Any, design: Array, chunk: int, resume: bool) -> tuple[Array, int]:
        """Start a study, or take up the stored one with its own design and chunk size."""
        self.folder.mkdir(parents=True, exist_ok=True)
        text, option = json.dumps(config), argument("resume", True)
        if resume and self.has("study"):
            version, stored = self.load("study", "format_version", "config")
            if version > _FORMAT_VERSION:
                raise refuse(option, "a newer tbsim wrote this checkpoint.", "Upgrade tbsim.")
            if changed := _differences(json.loads(stored.item()), json.loads(text)):
                raise refuse(
                    option,
                    f"the config has changed since the study began: {', '.join(changed[:8])}.",
                    f"Undo those changes, or leave out {option} to start again.",
                )
            design, size = self.load("study", "design", "chunk")
            return design, int(size)
        if self.clear():
            _log.warning(
                "An unfinished study in this folder is replaced, since %s was not given.", option
            )
        elif resume:
            _log.info("There is no study to resume here, so it starts from the beginning.")
        header = {
            "format_version": _FORMAT_VERSION,
            "config": text,
            "design": design,
            "chunk": chunk,
        }
        self.save("study", header)
        return design, chunk
