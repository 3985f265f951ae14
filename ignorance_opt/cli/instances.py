"""The command that lists the collection of instances."""

from __future__ import annotations

from pathlib import Path

import click

from ignorance_opt.cli.output import json_flag
from ignorance_opt.util.files import json_text

_SHOWN = ["name", "model", "grade", "objective", "bound", "confirmed", "certified"]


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
