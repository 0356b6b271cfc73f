"""numba's cache, made to notice changed sources and damaged files.

This leans on numba's private classes, which is why pyproject.toml bounds its version.
"""

import hashlib
import io
import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from numba.core.caching import FunctionCache, IndexDataCacheFile

_PACKAGE = Path(__file__).parents[2]
SOURCES = [
    *sorted(_PACKAGE.glob("solvers/**/*.py")),
    _PACKAGE / "formulas/operations.py",
    _PACKAGE / "formulas/program.py",
]
"""Every file with a function or a constant that the kernels compile in."""
# numba's cache does not notice a changed callee or constant in another file; its name can.
_DIGEST = hashlib.sha256(b"".join(path.read_bytes() for path in SOURCES)).hexdigest()[:10]
_CHECKSUM_BYTES = hashlib.sha256().digest_size


class _CheckedFiles(IndexDataCacheFile):  # type: ignore[misc]
    """Files that end in their checksum, since damaged machine code may load and then run wrongly.

    A file that fails it counts as missing, and so is compiled and written again.
    """

    @contextmanager
    def _open_for_write(self, path: str) -> Iterator[IO[bytes]]:
        yield (buffer := io.BytesIO())
        data = buffer.getvalue()
        with super()._open_for_write(path) as file:
            file.write(data + hashlib.sha256(data).digest())  # pickle ignores what follows.

    def _intact(self, path: Path) -> bool:
        try:
            data = path.read_bytes()
        except OSError:
            return False
        if hashlib.sha256(data[:-_CHECKSUM_BYTES]).digest() == data[-_CHECKSUM_BYTES:]:
            return True
        logging.getLogger("tbsim").info(
            "Note: the cache file %s is damaged, so it is replaced.", path
        )
        with suppress(OSError):
            path.unlink()
        return False

    def _load_index(self) -> Any:
        return super()._load_index() if self._intact(Path(self._index_path)) else {}

    def _load_data(self, name: str) -> Any:
        return super()._load_data(name) if self._intact(Path(self._data_path(name))) else None


class Cache(FunctionCache):  # type: ignore[misc]
    """One kernel's cache. Raises RuntimeError if no folder is writable."""

    def __init__(self, function: Callable[..., Any]) -> None:
        function.__qualname__ += f"_{_DIGEST}"
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _CheckedFiles(self.cache_path, self._impl.filename_base, stamp)

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # Whole files can still name a class that has since moved.
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):  # A full disk must not stop the run.
            super().save_overload(signature, compiled)
