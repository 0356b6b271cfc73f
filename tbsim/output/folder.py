"""A folder of results that is always whole.

Files are written aside, and moved into place only when all are done. A manifest of checksums says
which files are tbsim's, so that stale ones go and nobody else's are touched.
"""

import hashlib
import json
import logging
import os
import shutil
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from filelock import FileLock, Timeout

from tbsim.errors import refuse
from tbsim.output.escape import Names

_log = logging.getLogger("tbsim")
_FORMAT_VERSION = 1


def _checksum(path: Path) -> str | None:
    if path.is_symlink() or not path.is_file():
        return None
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@contextmanager
def _synced(path: Path) -> Iterator[IO[bytes]]:
    with path.open("wb") as file:
        yield file
        file.flush()
        os.fsync(file.fileno())  # A full disk may say so only now.


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold Ctrl-C and SIGTERM back for the instant in which files change places."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    held: list[int] = []
    numbers = (signal.SIGINT, signal.SIGTERM)
    handlers = [signal.signal(number, lambda sent, _: held.append(sent)) for number in numbers]
    try:
        yield
    finally:
        for number, handler in zip(numbers, handlers, strict=True):
            signal.signal(number, handler)
        if held:
            signal.raise_signal(held[0])


class Folder:
    """The files of one command in one folder. The last file written is the record of the rest."""

    def __init__(self, path: Path, command: str) -> None:
        self.path, self.private = path, path / ".tbsim" / command
        self.names: list[str] = []
        self._stage, self._manifest = self.private / "stage", self.private / "manifest"
        self.reserve = Names().reserve
        self.afterwards: list[Callable[[], object]] = []
        """Called once the files are in place, while the folder is still locked."""

    @contextmanager
    def open(self, name: str) -> Iterator[IO[bytes]]:
        """A new file, which appears when the folder is committed."""
        with _synced(self._stage / f"{len(self.names)}.part") as file:
            yield file
        self.names.append(name)

    def write(self, name: str, text: str) -> None:
        """A new text file."""
        with self.open(name) as file:
            file.write(text.encode(errors="replace"))

    def _owned(self) -> dict[str, list[str]]:
        try:
            files = json.loads(self._manifest.read_bytes())["files"]
            return {name: list(sums) for name, sums in files.items() if Path(name).name == name}
        except (OSError, ValueError, LookupError, TypeError, AttributeError):
            return {}

    def _record(self, files: dict[str, Any], name: str) -> Path:
        with _synced(path := self._stage / name) as file:
            file.write(json.dumps({"format_version": _FORMAT_VERSION, "files": files}).encode())
        return path

    def _keep_aside(self, path: Path) -> None:
        count = 1
        while os.path.lexists(spare := path.with_name(f"{path.stem}.kept-{count}{path.suffix}")):
            count += 1
        path.rename(spare)
        _log.warning("%s is not as tbsim wrote it, so it is kept as %s.", path, spare.name)

    def commit(self) -> None:
        """Replace the last results with the new ones."""
        staged = {name: self._stage / f"{i}.part" for i, name in enumerate(self.names)}
        new = {name: [_checksum(path)] for name, path in staged.items()}
        old = {
            name: [found]
            for name, sums in self._owned().items()
            if (found := _checksum(self.path / name)) in sums
        }
        # Both generations are on record while files move, so a kill then leaves no orphans.
        both = self._record({n: old.get(n, []) + new.get(n, []) for n in old | new}, "both.part")
        final = self._record(new, "final.part")
        with _uninterrupted():
            both.replace(self._manifest)
            for name in reversed(old):  # The record goes first and comes last.
                (self.path / name).unlink()
            for name, path in staged.items():
                if os.path.lexists(self.path / name):
                    self._keep_aside(self.path / name)
                path.replace(self.path / name)
            final.replace(self._manifest)


@contextmanager
def results(path: Path, command: str) -> Iterator[Folder]:
    """Lock a folder for a command, and commit its files if the block ends well."""
    folder = Folder(path, command)
    lock = FileLock(folder.private / "lock")
    try:
        folder.private.mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire(blocking=False)
        except Timeout:
            _log.info("Waiting for another tbsim %s that writes to %s.", command, path)
            lock.acquire()
        shutil.rmtree(folder._stage, ignore_errors=True)
        folder._stage.mkdir()
    except (NotADirectoryError, FileExistsError, PermissionError, FileNotFoundError) as error:
        cause = f"results cannot be written here: {error.strerror}."
        raise refuse(str(path), cause, "Choose another folder with --out.") from None
    try:
        yield folder
        folder.commit()
        for tidy in folder.afterwards:
            tidy()
    finally:
        shutil.rmtree(folder._stage, ignore_errors=True)
        with suppress(OSError):
            lock.release()
