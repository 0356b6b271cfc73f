"""tbsim schema"""

import click

from tbsim.cli import terminal


@click.command()
@click.argument(
    "kind", default="config", type=click.Choice(["config", "model"], case_sensitive=False)
)
@click.option("--json", is_flag=True, expose_value=False, help="The result is always JSON.")
def schema(kind: str) -> None:
    """Print the JSON Schema of configs or of model files, for editors.

    \b
    Example:
      tbsim schema config
    """
    from tbsim.experiment import inspection

    terminal.show_json(inspection.schema(kind))
