"""The commands about the collection of instances."""

from __future__ import annotations

from pathlib import Path

import click

from ignorance_opt.cli.output import json_flag
from ignorance_opt.util.files import json_text

_SHOWN = ["name", "model", "grade", "objective", "bound", "confirmed"]


@click.command()
@click.argument("names", nargs=-1)
@click.option("--model", multiple=True, help="Only this class: tree, intervals, gmeans or linear.")
@click.option("--grade", multiple=True, help="Only this grade: easy, hard or open.")
@click.option("--save", metavar="FOLDER", help="Write each one's data as CSV and its best known rule as JSON.")
@json_flag
def collection(
    names: tuple[str, ...], model: tuple[str, ...], grade: tuple[str, ...], save: str | None, json: bool
) -> None:
    """List the named instances, with their best known objectives and bounds.

    NAMES may hold the wildcards * and ?. For MPS files, use `bench NAME --export FOLDER`.
    """
    from ignorance_opt.catalogue.entries import picked
    from ignorance_opt.catalogue.listing import listing_of, write_files

    chosen = picked(names, model, grade)
    table = listing_of(chosen)
    text = table[_SHOWN].to_string(index=False, float_format="{:.8f}".format)
    click.echo(json_text(table.to_dict("records")) if json else text)
    if save:
        write_files(chosen, Path(save).expanduser())


@click.command()
@click.argument("instance")
@click.argument("solution", required=False)
@click.option("--formulation", default="auto", help="The model that a solver's file is for.  [default: try each]")
@click.option("--tolerance", default=1e-5, show_default=True, help="By how much a solver's values may miss a row.")
@json_flag
def check(instance: str, solution: str | None, formulation: str, tolerance: float, json: bool) -> int:
    """Check a solution of an instance of the collection, in exact arithmetic.

    SOLUTION is a saved result, a bare rule as JSON, or a solver's solution file; by default the stored rule. Exits with
    1 if it is not valid, or contradicts a stored figure.
    """
    from ignorance_opt.catalogue import checking

    verdict = checking.check(instance, solution, formulation, tolerance)
    click.echo(json_text(verdict.document()) if json else verdict.summary())
    return int(not verdict.valid or bool(verdict.contradictions))
