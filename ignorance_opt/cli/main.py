"""The command `ignorance-opt`: results go to standard output; progress, warnings and errors to standard error."""

from __future__ import annotations

import io
import sys
import warnings
from collections.abc import Sequence
from typing import NoReturn

import click

from ignorance_opt.cli.checking import check
from ignorance_opt.cli.deciding import analyze, breakeven, budget, compare, frontier, select, update
from ignorance_opt.cli.instances import collection
from ignorance_opt.cli.one_rule import demo, export, fit, predict
from ignorance_opt.cli.output import INTERRUPTED
from ignorance_opt.cli.solvers import bench, compile_kernels, solvers
from ignorance_opt.core.errors import DataWarning, InputError
from ignorance_opt.util.version import VERSION

BAD_INPUT = 2


@click.group(
    commands=[
        demo,
        analyze,
        fit,
        predict,
        select,
        frontier,
        breakeven,
        budget,
        update,
        compare,
        export,
        solvers,
        compile_kernels,
        bench,
        collection,
        check,
    ],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 120},
)
@click.version_option(VERSION, prog_name="ignorance-opt")
def command() -> None:
    """Find simple rules that predict treatment effects where the evidence pools, and abstain where it does not."""


def run(arguments: Sequence[str] | None = None) -> int:
    """Returns the exit code. Warnings are held back until the end, so that an error is the only line printed."""
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", DataWarning)
            code = command.main(arguments, "ignorance-opt", standalone_mode=False, windows_expand_args=False)
    except click.exceptions.NoArgsIsHelpError as error:
        click.echo(error.format_message())
        return BAD_INPUT
    except (InputError, click.ClickException) as error:
        message = error.format_message() if isinstance(error, click.ClickException) else str(error)
        click.echo(f"Error: {' '.join(message.splitlines())}", err=True)
        return BAD_INPUT
    except OSError as error:  # As on a full disk. A traceback's exit code would be that of a contradiction.
        click.echo(f"Error: {error}", err=True)
        return BAD_INPUT
    except (click.Abort, KeyboardInterrupt):
        click.echo("Interrupted.", err=True)
        return INTERRUPTED
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        click.echo(f"Warning: {message}", err=True)
    return int(code or 0)


def main() -> NoReturn:
    if isinstance(sys.stdout, io.TextIOWrapper):  # A name that the terminal cannot show must not cost the result.
        sys.stdout.reconfigure(errors="backslashreplace")
    sys.exit(run())
