"""tbsim check"""

from collections.abc import Sequence
from pathlib import Path

import click

from tbsim.cli import options, terminal
from tbsim.errors import Fault, Place, raise_any


@click.command()
@click.argument("configs", nargs=-1, required=True, type=options.PATH, metavar="CONFIG...")
@options.overrides
@options.as_json
def check(configs: Sequence[Path], assignments: Sequence[str], as_json: bool) -> None:
    """Report every fault of configs or model files, without running them.

    \b
    Example:
      tbsim check configs/fig2.yaml configs/examples/egypt.yaml
    """
    from tbsim.cli.overrides import parse_assignments
    from tbsim.experiment import inspection

    overrides = parse_assignments(assignments)
    found = {str(config): inspection.check(config, overrides) for config in configs}
    if as_json:
        terminal.show_json({"ok": not any(found.values()), "faults": found})
    for name, faults in found.items():
        if not (faults or as_json):
            click.echo(f"{name}: ok")
    raise_any(
        Fault(Place(fault["file"], fault["line"]), fault["cause"], fault["remedy"])
        for faults in found.values()
        for fault in faults
    )
