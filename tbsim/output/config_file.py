"""A config that a command writes for other commands to read."""

from collections.abc import Mapping
from typing import Any

import yaml

from tbsim.output.folder import Folder

_HEADER = """\
# Written by tbsim {0}; run, r0, stability and ensemble take it as it is.
# Copy it before you edit it: the next tbsim {0} into this folder writes this file again.
"""


class _Dumper(yaml.SafeDumper):
    """A line for each key, and lists in brackets: easy to edit, and short."""

    def represent_sequence(self, tag: str, sequence: Any, flow_style: bool | None = None) -> Any:
        plain = not any(isinstance(item, dict) for item in sequence)
        return super().represent_sequence(tag, sequence, flow_style=plain)

    def ignore_aliases(self, data: Any) -> bool:
        return True


def write_config(folder: Folder, name: str, command: str, config: Mapping[str, Any]) -> None:
    """As YAML, under a comment that says where it came from."""
    text = yaml.dump(config, Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=100)
    folder.write(name, _HEADER.format(command) + text)
