"""The command line. A command imports the library only when it runs, so that help is instant."""

import logging
from typing import Any

import click

from tbsim.arguments import SPELLING
from tbsim.cli import options, terminal
from tbsim.cli.check import check
from tbsim.cli.control import control
from tbsim.cli.ensemble import ensemble
from tbsim.cli.fit import fit
from tbsim.cli.init import init
from tbsim.cli.model import model
from tbsim.cli.r0 import r0
from tbsim.cli.report import report
from tbsim.cli.reproduce import reproduce
from tbsim.cli.run import run
from tbsim.cli.schema import schema
from tbsim.cli.stability import stability
from tbsim.cli.sweep import sweep
from tbsim.errors import InputError, RunError
from tbsim.output.os_errors import explain
from tbsim.version import __version__

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130


class _Group(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def invoke(self, ctx: click.Context) -> Any:
        log, remarks = logging.getLogger("tbsim"), terminal.Remarks()
        log.setLevel(logging.INFO)
        log.addHandler(remarks)
        spelling = SPELLING.set(options.as_flag)
        try:
            return super().invoke(ctx)
        except InputError as error:
            message, status = str(error), BAD_INPUT
        except RunError as error:
            message, status = str(error), FAILED
        except BrokenPipeError:
            raise
        except OSError as error:
            message, status = explain(error, "a file could not be read or written"), FAILED
        except MemoryError:
            message, status = (
                "Out of memory.\n  Set a larger output_step, or fewer samples.",
                FAILED,
            )
        except KeyboardInterrupt:
            message, status = "Interrupted. No results are left half written.", INTERRUPTED
        finally:
            log.removeHandler(remarks)
            SPELLING.reset(spelling)
        terminal.remark(message)
        ctx.exit(status)


@click.group(cls=_Group)
@click.version_option(__version__, prog_name="tbsim")
def cli() -> None:
    """Simulate drug-sensitive, MDR and XDR tuberculosis with memory.

    Exit status: 0 done, 1 failed, 2 bad input.

    \b
    Example:
      tbsim init
      tbsim run configs/fig2.yaml
    """


for _command in (
    run,
    sweep,
    r0,
    stability,
    ensemble,
    fit,
    control,
    report,
    reproduce,
    model,
    init,
    check,
    schema,
):
    cli.add_command(_command)
