"""tbsim init"""

from pathlib import Path

import click

from tbsim.cli import options, terminal


@click.command()
@click.argument("folder", default=".", type=options.PATH, metavar="[DIR]")
@options.as_json
def init(folder: Path, as_json: bool) -> None:
    """Copy the bundled configs to DIR/configs, keeping files that are there.

    \b
    Example:
      tbsim init my-study
    """
    from tbsim.output import starter

    done = starter.init(folder)
    if as_json:
        terminal.show_json(done)
        return
    configs = folder / "configs"
    kept = f", and kept {len(done['kept'])} that were there" if done["kept"] else ""
    click.echo(f"Wrote {len(done['written'])} files in {configs}{kept}.")
    click.echo(f"Next: tbsim run {configs / 'fig2.yaml'}")
