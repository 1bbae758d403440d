"""The group of all commands, and how it ends after an error."""

import logging
import pkgutil
import sys
import warnings
from importlib import import_module

import click

from ...data_schemas.errors import FeederflowError, InputError, printable
from ...data_schemas.version import VERSION
from ..execution.signals import stopping_cleanly
from . import commands
from .exit_statuses import EXIT_BAD_INPUT, EXIT_OTHER


class _Commands(click.Group):
    """A command for each module in `commands`, imported only when it is needed."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted(self._modules())

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        module = self._modules().get(cmd_name)
        return import_module(f"{commands.__name__}.{module}").command if module else None

    @staticmethod
    def _modules() -> dict[str, str]:
        names = (module.name for module in pkgutil.iter_modules(commands.__path__))
        return {name.rstrip("_").replace("_", "-"): name for name in names}


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(VERSION)
def feederflow() -> None:
    """Load flow of a whole country's medium- and low-voltage grid.

    Exit status: 0 done; 2 bad input, nothing written; 3 some subsystems failed; 1 anything else.
    """


def run() -> None:
    # Connections of a cluster that was stopped may still close, and complain, on the way out.
    for name in ("asyncio", "tornado.application"):
        logging.getLogger(name).disabled = True
    warnings.showwarning = lambda message, *_, **__: _complain("Warning", message)
    try:
        with stopping_cleanly():
            feederflow()
    except (FeederflowError, OSError) as error:
        _complain("Error", "\n".join([str(error), *getattr(error, "__notes__", [])]))
        sys.exit(EXIT_BAD_INPUT if isinstance(error, InputError) else EXIT_OTHER)


def _complain(label: str, message: object) -> None:
    click.echo(f"{label}: {printable(message)}", err=True)
