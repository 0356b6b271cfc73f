"""Copying the bundled configs."""

import os
import uuid
from pathlib import Path

from tbsim.config.bundled import bundled_configs
from tbsim.errors import RunError, refuse
from tbsim.output.os_errors import explain


def init(folder: str | os.PathLike[str] = ".") -> dict[str, list[str]]:
    """Copy the bundled configs. A file that is already there is kept.

    Args:
        folder: The copies go into its subfolder `configs`.

    Returns:
        The paths that were `written`, and those that were `kept`.

    Example:
        >>> tbsim.init("study")["kept"]
        []
    """
    source, done = bundled_configs(), {"written": list[str](), "kept": list[str]()}
    for path in sorted(p for p in source.rglob("*") if p.suffix in (".yaml", ".csv")):
        target = Path(folder, "configs", path.relative_to(source))
        if os.path.lexists(target):
            done["kept"].append(str(target))
            continue
        partial = target.with_name(f".{uuid.uuid4().hex}.part")
        try:
            target.parent.mkdir(parents=True, exist_ok=True)
        except (NotADirectoryError, FileExistsError, PermissionError) as error:
            cause = f"the configs cannot be written here: {error.strerror}."
            raise refuse(str(folder), cause, "Name another folder.") from None
        try:
            partial.write_bytes(path.read_bytes())
            partial.replace(target)
        except OSError as error:
            raise RunError(explain(error, "this file could not be written", target)) from None
        finally:
            partial.unlink(missing_ok=True)
        done["written"].append(str(target))
    return done
