"""The collection as users see it."""

from __future__ import annotations

from pathlib import Path

import pandas as pd

from ignorance_opt.catalogue.entries import Entry, entry_named, picked
from ignorance_opt.core.costs import cost_per_type
from ignorance_opt.core.problem import short_name
from ignorance_opt.core.rule import Rule
from ignorance_opt.util.files import csv_text, json_text, make_folder, write_text


def collection() -> pd.DataFrame:
    """List the named instances that come with the library.

    Returns
    -------
    frame
        A row per instance, with its `name`, `model` and `grade`, and the best known `objective` and `bound`.
        docs/guides/collection.md describes the other columns.

    Examples
    --------
    >>> import ignorance_opt as ig
    >>> sorted(ig.collection()["grade"].unique())
    ['easy', 'hard', 'open']
    """
    return listing_of(picked())


def listing_of(chosen: list[Entry]) -> pd.DataFrame:
    return pd.DataFrame(map(_line, chosen)).astype(
        dict.fromkeys(["seconds", "solver_seconds", "certify_seconds"], float)
    )


def _line(entry: Entry) -> dict[str, object]:
    recipe, record = entry.recipe, entry.known
    return {
        "name": recipe.name,
        "model": entry.problem.model_class.name,
        "grade": record.grade,
        "objective": record.objective,
        "bound": record.bound,
        "gap": (record.objective - record.bound) / (record.objective + record.noise),
        "confirmed": bool(record.confirmed_by),
        "confirmed_by": "; ".join(record.confirmed_by),
        **{name: getattr(record, name) for name in ("bound_by", "seconds", "solver_seconds")},
        **{name: getattr(recipe, name) for name in ("structure", "types", "outcomes", "ties", "tails")},
        "problem": short_name(entry.problem),
        "constraints": "; ".join(map(repr, entry.problem.constraints)),
        "noise": record.noise,
        "checksum": record.checksum,
        "certified": record.certify_seconds is not None,
        "certify_seconds": record.certify_seconds,
    }


def best_rule(name: str) -> Rule:
    """Give the best known rule of an instance of the collection.

    Parameters
    ----------
    name : str
        A name that `collection` lists.

    Returns
    -------
    Rule
        It predicts, prints, and can be the `warm_start` of `solve`.

    Examples
    --------
    >>> import ignorance_opt as ig
    >>> ig.best_rule("tree-clear-20-d2").depth
    2
    """
    entry = entry_named(name)
    evidence = entry.evidence()
    rule: Rule = entry.problem.model_class.read_rule(evidence.encoding, evidence.outcomes, entry.known.rule)
    return rule


def write_files(chosen: list[Entry], folder: Path) -> None:
    """For programs in other languages: each instance's data, best rule and any constraints, and an index."""
    make_folder(folder)
    for entry in chosen:
        evidence, name = entry.evidence(), entry.recipe.name
        columns = {} if evidence.site is None or entry.recipe.category else {"site": evidence.site}
        for q, outcome in enumerate(evidence.outcomes):
            columns |= {outcome: evidence.effect[:, q], f"variance{q + 1}": evidence.variance[:, q]}
        columns |= {"weight": evidence.size, "cost": cost_per_type(entry.cost, evidence.variance)}
        write_text(folder / f"{name}.csv", csv_text(pd.concat([evidence.X, pd.DataFrame(columns)], axis=1)))
        write_text(folder / f"{name}.json", json_text(entry.known.rule, indent=1) + "\n")
        if saved := [constraint.saved() for constraint in entry.problem.constraints]:
            write_text(folder / f"{name}.constraints.json", json_text(saved, indent=1) + "\n")
    write_text(folder / "index.csv", csv_text(listing_of(chosen)))
