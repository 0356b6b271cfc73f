"""A folder of results that is always whole.

Files are written aside, and moved into place only when all are done. A manifest says which files
are tbsim's and from which config, so that stale ones go and nobody else's are lost.
"""

import json
import logging
import os
import shutil
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from filelock import FileLock, Timeout

from tbsim.errors import RunError, refuse
from tbsim.output.escape import Names
from tbsim.output.manifest import Manifest, checksum, describe_sources, name_sources
from tbsim.output.moves import Moves, uninterrupted, unused
from tbsim.output.os_errors import explain

_log = logging.getLogger("tbsim")
_FIGURES = (".png", ".svg", ".pdf")
_UNTOUCHED = "Earlier results are untouched."
_NOT_REPLACED = "this file could not be replaced"


@contextmanager
def _synced(path: Path, shown: Path) -> Iterator[IO[bytes]]:
    try:
        with path.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())  # A full disk may say so only now.
    except OSError as error:
        if error.filename not in (None, str(path)):
            raise
        raise RunError(
            explain(error, "this file could not be written", shown, _UNTOUCHED)
        ) from None


def _recorded_config(record: Path) -> Any:
    try:
        return json.loads(record.read_bytes())["config"]
    except (OSError, ValueError, LookupError, TypeError):
        return None


def _listed(names: Sequence[str]) -> str:
    return ", ".join(names[:8]) + f" and {len(names) - 8} more" * (len(names) > 8)


class Folder:
    """The files of one command in one folder. The last file written is the record of the rest."""

    def __init__(self, path: Path, command: str, sources: Sequence[Path | str]) -> None:
        self.path, self.private = path, path / ".tbsim" / command
        self._sources = sources
        self._stage, self._manifest = self.private / "stage", self.private / "manifest"
        self._staged: dict[str, Path] = {}
        self.reserve = Names().reserve
        self.afterwards: list[Callable[[], object]] = []
        """Called once the files are in place, while the folder is still locked."""

    @property
    def names(self) -> list[str]:
        """The new files, in the order written."""
        return list(self._staged)

    @contextmanager
    def open(self, name: str) -> Iterator[IO[bytes]]:
        """A new file, which appears when the folder is committed."""
        path = self._stage / f"{len(self._staged)}.part"
        with _synced(path, self.path / name) as file:
            yield file
        self._staged[name] = path

    def write(self, name: str, text: str) -> None:
        """A new text file."""
        with self.open(name) as file:
            file.write(text.encode(errors="replace"))

    def _stage_manifest(self, manifest: Manifest, name: str) -> Path:
        with _synced(path := self._stage / name, self._manifest) as file:
            file.write(manifest.encode())
        return path

    def _supersedes(self, new: Manifest, old: Manifest) -> bool:
        """Whether the old files may go: they are from the same config, or are written again."""
        if old.files.items() <= new.files.items():
            return True
        if old.sources and new.sources:
            return old.sources == new.sources
        # Without names, only the records can tell, and only where the config is the whole input.
        record = self.names[-1]
        config = _recorded_config(self._staged[record])
        return (
            len(self._sources) == 1
            and record in old.files
            and config is not None
            and config == _recorded_config(self.path / record)
        )

    def commit(self) -> None:
        """Put the new results in the place of the last ones, or else leave those as they were."""
        sums = {name: [checksum(path)] for name, path in self._staged.items()}
        new = Manifest(sums, name_sources(self.path, self._sources))
        try:
            old = Manifest.read(self._manifest).unchanged(self.path)
        except OSError as error:
            raise self._failure(error) from None
        superseded = self._supersedes(new, old)
        # Both generations are on record while files move, so a kill then leaves no orphans.
        files = {n: old.files.get(n, []) + sums.get(n, []) for n in old.files | sums}
        both = self._stage_manifest(
            Manifest(files, new.sources if superseded else None), "both.part"
        )
        final = self._stage_manifest(new, "final.part")
        # Old files wait where no later run clears them away, in case this one dies.
        kept = unused(self.path, "kept")
        with uninterrupted():
            self._swap(list(old.files), kept, both, final)
            if not superseded:
                self._tell_of_kept(old, kept)
            elif old.files:
                self._discard(old, kept)

    def _swap(self, old: Sequence[str], kept: Path, both: Path, final: Path) -> None:
        moves, spares, current = Moves(), {}, self._manifest
        try:
            if self._manifest.exists():
                moves.move(self._manifest, self._stage / "last.part")
            moves.move(both, self._manifest)
            for name in reversed(old):  # The record goes first and comes last.
                moves.move(current := self.path / name, kept / name)
            for name, staged in self._staged.items():
                if os.path.lexists(current := self.path / name):
                    spares[current] = unused(self.path, f"{current.stem}.kept", current.suffix)
                    moves.move(current, spares[current])
                moves.move(staged, current)
            moves.move(final, current := self._manifest)
        except OSError as error:
            if not moves.undo():
                mixed = "The files could not all be moved back, so the folder is not whole"
                where = f"; earlier results that it lacks are in {kept}" * kept.exists()
                raise RunError(explain(error, _NOT_REPLACED, current, f"{mixed}{where}.")) from None
            with suppress(OSError):
                kept.rmdir()
            raise self._failure(error, current) from None
        for path, spare in spares.items():
            _log.warning("%s is not as tbsim wrote it, so it is kept as %s.", path, spare.name)

    def _failure(self, error: OSError, path: Path | None = None) -> RunError:
        """Save the new results beside the old ones if that can be done, since they took work."""
        gathered, saved, outcome = self._scratch(), unused(self.path, "new"), _UNTOUCHED
        with suppress(OSError):
            for name, staged in self._staged.items():
                Moves().move(staged, gathered / name)
            gathered.replace(saved)
            outcome = f"Earlier results are untouched, and the new ones are in {saved}."
        return RunError(explain(error, _NOT_REPLACED, path, outcome))

    def _scratch(self) -> Path:
        return self._stage / uuid.uuid4().hex[:8]

    def _tell_of_kept(self, old: Manifest, kept: Path) -> None:
        whose = "results that may be another config's"
        if old.sources:
            whose = f"the results of {describe_sources(self.path, old.sources)}"
        _log.warning(
            "Note: %s held %s, so they are moved to %s. Use --out to keep results apart.",
            self.path,
            whose,
            kept,
        )

    def _discard(self, old: Manifest, kept: Path) -> None:
        try:
            kept.replace(self._scratch())  # At one stroke, so that no half of a set stays in sight.
        except OSError as error:
            _log.warning(
                "Note: the last results stay in %s: %s. You may delete them.", kept, error.strerror
            )
            return
        if gone := [name for name in old.files if name not in self._staged]:
            kind = "figures" if all(name.endswith(_FIGURES) for name in gone) else "files"
            drew, draws = (any(n.endswith(_FIGURES) for n in names) for names in (gone, self.names))
            _log.warning(
                "Note: these %s of the last run are removed from %s, since this run does not write "
                "them: %s.%s",
                kind,
                self.path,
                _listed(gone),
                " Leave out --no-plots to draw the figures again." * (drew and not draws),
            )


@contextmanager
def results(path: Path, command: str, *sources: Path | str) -> Iterator[Folder]:
    """Lock a folder for a command, and commit its files if the block ends well.

    `sources` are the config and whatever else says whose results these are. Only results from the
    same sources are replaced; others are moved aside.
    """
    folder = Folder(path, command, sources)
    lock = FileLock(folder.private / "lock")
    try:
        folder.private.mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire(blocking=False)
        except Timeout:
            _log.info("Waiting for another tbsim %s that writes to %s.", command, path)
            lock.acquire()
        shutil.rmtree(folder._stage, ignore_errors=True)
        folder._stage.mkdir(exist_ok=True)
    except (NotADirectoryError, FileExistsError, PermissionError, FileNotFoundError) as error:
        cause = f"results cannot be written here: {error.strerror}."
        raise refuse(str(path), cause, "Choose another folder with --out.") from None
    try:
        yield folder
        folder.commit()
        for tidy in folder.afterwards:
            try:
                tidy()
            except OSError as error:
                _log.warning(
                    "Note: %s is no longer needed, but could not be removed: %s.",
                    error.filename,
                    error.strerror,
                )
    finally:
        shutil.rmtree(folder._stage, ignore_errors=True)
        with suppress(OSError):
            lock.release()
