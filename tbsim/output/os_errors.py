"""The operating system's errors as a file, a cause and a remedy."""

import errno
from pathlib import Path

_SHARING_VIOLATIONS = (32, 33)
"""Windows' codes for a file that another program has open."""
_REMEDIES = {
    errno.ENOSPC: "Free some space, or choose another folder.",
    errno.EDQUOT: "Free some of your disk quota, or choose another folder.",
    errno.EFBIG: "Set a larger output_step, or raise the limit on the size of a file.",
    errno.EROFS: "Choose a folder on a disk that can be written to.",
    errno.ENAMETOOLONG: "Choose a folder with a shorter path.",
    errno.EMFILE: "Use fewer workers, or raise the limit on open files.",
}


def _remedy(error: OSError) -> str:
    close = "Close the program that has it open, such as Excel"
    if getattr(error, "winerror", None) in _SHARING_VIOLATIONS or error.errno == errno.EBUSY:
        return f"{close}, and run again."
    if isinstance(error, PermissionError):
        return f"{close}, or get permission to change it and its folder, and run again."
    return _REMEDIES.get(
        error.errno or 0, "Check that its disk and folder are there, and run again."
    )


def explain(error: OSError, failure: str, path: Path | None = None, outcome: str = "") -> str:
    """A message. `path` stands for the error's own file, and `outcome` says what is left."""
    place, reason = path or error.filename, str(error.strerror or error).rstrip(".")
    cause = f"{place}: {failure}" if place else failure[0].upper() + failure[1:]
    return f"{cause}: {reason}.\n  {f'{outcome} {_remedy(error)}'.lstrip()}"
