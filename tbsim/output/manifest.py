"""The record of which files in a folder a command wrote, and from what."""

import hashlib
import json
import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from tbsim.model.loader import builtin_name

_FORMAT_VERSION = 1


def checksum(path: Path) -> str | None:
    """Of an ordinary file; None for anything else."""
    if path.is_symlink() or not path.is_file():
        return None
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def name_sources(folder: Path, sources: Sequence[Path | str]) -> list[str] | None:
    """Names that tell one command's inputs from another's; None if one is a pipe, which has none.

    Files are named from the results' folder, so that a project can be moved or shared whole.
    """
    names = []
    for source in sources:
        if isinstance(source, str) or builtin_name(source):
            names.append(builtin_name(source) or str(source))
        elif not source.is_file():
            return None
        elif (path := source.resolve()).drive == folder.resolve().drive:
            names.append("./" + Path(os.path.relpath(path, folder.resolve())).as_posix())
        else:
            names.append(path.as_posix())
    return names


def describe_sources(folder: Path, names: Sequence[str]) -> str:
    """Such names for a message, with files named from the working folder where they are in it."""
    here = Path.cwd()
    paths = {name: (folder / name).resolve() for name in names if name.startswith("./")}
    shown = {n: p.relative_to(here) if p.is_relative_to(here) else p for n, p in paths.items()}
    return ", ".join(str(shown.get(name, name)) for name in names)


@dataclass(frozen=True)
class Manifest:
    """Each file's checksums, in the order written, and the sources if they are known."""

    files: dict[str, list[str | None]] = field(default_factory=dict)
    sources: list[str] | None = None

    @classmethod
    def read(cls, path: Path) -> "Manifest":
        """A missing or damaged manifest claims no file."""
        try:
            stored = json.loads(path.read_bytes())
            return cls(
                {
                    name: list(sums)
                    for name, sums in stored["files"].items()
                    if Path(name).name == name
                },
                [str(name) for name in stored.get("sources") or ()] or None,
            )
        except (OSError, ValueError, LookupError, TypeError, AttributeError):
            return cls()

    def encode(self) -> bytes:
        """The file's content."""
        stored = {"format_version": _FORMAT_VERSION, "files": self.files, "sources": self.sources}
        return json.dumps(stored).encode()

    def unchanged(self, folder: Path) -> "Manifest":
        """Only the files that are still as they were written."""
        found = {name: checksum(folder / name) for name in self.files}
        files = {name: [now] for name, now in found.items() if now in self.files[name]}
        return Manifest(files, self.sources)
