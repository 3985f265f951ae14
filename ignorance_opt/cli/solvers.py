"""The commands about solvers: what is installed and compiled, and how they compare."""

from __future__ import annotations

from typing import Any

import click

from ignorance_opt.cli.flags import parallel_flags
from ignorance_opt.cli.output import json_flag
from ignorance_opt.core.errors import choice
from ignorance_opt.engine.batch import progress_bar
from ignorance_opt.engine.compiling import compile_all, kernel_names
from ignorance_opt.formulations.registry import FORMULATIONS
from ignorance_opt.solvers.contract import Needs, Solver
from ignorance_opt.solvers.machine import available_cores
from ignorance_opt.solvers.registry import SOLVERS
from ignorance_opt.util.files import json_text

_SEARCHES = (
    "exact      every class, but trees with limits on shares or covariates only beside constraints; no MIP solver\n"
    "heuristic  trees, G-means and linear rules; a valid bound, but usually no proof"
)


def model_kinds() -> dict[str, Needs]:
    """Every model that a solver may be handed."""
    kinds = {}
    for item in FORMULATIONS:
        kinds[f"{item.model} {item.name}"] = item.needs
        kinds |= {f"{item.model} {item.name}, {case}": needs for case, needs in item.special_needs.items()}
    return kinds


def _describe(solver: Solver) -> dict[str, Any]:
    installed = solver.installed()
    return {
        "name": solver.name,
        "installed": installed,
        "version": solver.version() if installed else None,
        "licence": solver.licence() if installed else None,
        "install": solver.install,
        "formulations": {
            name: "yes" if needs in solver.native else "outer approximation" if solver.can_solve(needs) else "no"
            for name, needs in model_kinds().items()
        },
    }


@click.command()
@json_flag
def solvers(json: bool) -> None:
    """List the solvers, their licences and the formulations that each takes."""
    found = [_describe(solver) for solver in SOLVERS.values()]
    if json:
        click.echo(json_text(found))
        return
    for item in found:
        state = f"{item['version']:<8} {item['licence']}" if item["installed"] else f"not installed: {item['install']}"
        click.echo(f"{item['name']:<11}{state}")
    grid = [["formulation", "class", *SOLVERS]]
    grid += [
        [name, needs.value, *(item["formulations"][name] for item in found)] for name, needs in model_kinds().items()
    ]
    widths = [max(map(len, column)) + 2 for column in zip(*grid, strict=True)]
    lines = ("".join(map(str.ljust, row, widths)).rstrip() for row in grid)
    click.echo("\n".join([_SEARCHES, "", *lines]))


@click.command("compile")
@click.option("--jobs", type=click.IntRange(1), metavar="N", help="Processes at once.  [default: one per core]")
def compile_kernels(jobs: int | None) -> None:
    """Compile every search now, so that no solve has to. Run it when you build an image or set up a cluster."""
    folders: set[str] = set()
    with progress_bar(len(kernel_names()), "Compiling", shown=True, unit="search") as bar:
        for found in compile_all(jobs or available_cores()):
            folders.update(found)
            bar.update()
    click.echo("\n  ".join(["Every search is compiled. The code is in:", *sorted(folders)]))


@click.command()
@click.argument("suite")
@click.option("--output", "-o", metavar="FOLDER", help="For the rows and the report.  [default: NAME-results]")
@parallel_flags
@click.option("--retry", is_flag=True, help="Run again those that crashed or lacked a solver or licence.")
@click.option("--report-only", is_flag=True, help="Run nothing; report on the rows so far.")
@click.option("--export", metavar="FOLDER", help="Run nothing; write MPS files and an index of best known values.")
@click.option("--timed", is_flag=True, help="With --export: write the very model that each run's solver was handed.")
@click.option("--refresh", is_flag=True, help="Run again those made with other versions of the library or a solver.")
@click.option("--keep", multiple=True, metavar="WHAT", help="Keep each run's 'logs' or 'solutions'. May be repeated.")
@click.option("--table", metavar="FORMAT", help="Print only the table of instances: markdown, latex or tabular.")
@click.option("--measure", multiple=True, metavar="NAME", help="A column of that table, such as gap. May be repeated.")
def bench(
    suite: str,
    output: str | None,
    retry: bool,
    report_only: bool,
    export: str | None,
    timed: bool,
    table: str | None,
    measure: tuple[str, ...],
    **where: Any,
) -> int:
    """Run a benchmark suite, or resume it, and write its report.

    SUITE is a TOML file; a suite that comes with the package (quick, confirm, formulations or collection); the name of
    an instance of the collection, in which * and ? are wildcards; or a saved instance, FILE.json. Exits with 1 if a run
    contradicts another, or the collection's stored figures.
    """
    from ignorance_opt.bench.by_instance import checked_measures
    from ignorance_opt.bench.markup import FORMATS
    from ignorance_opt.bench.results import SuiteResults
    from ignorance_opt.bench.runner import run_suite
    from ignorance_opt.bench.suite import Suite

    if timed and not export:
        raise click.UsageError("--timed goes with --export.")
    if export and (table or measure):
        raise click.UsageError("--table and --measure are for the report, which --export does not write.")
    measures = checked_measures(measure or None)
    table = None if table is None else choice("format", table, list(FORMATS))
    loaded = Suite.load(suite)
    folder = output or f"{loaded.name}-results"
    results = SuiteResults(loaded, folder) if report_only or export else run_suite(loaded, folder, retry=retry, **where)
    if export:
        click.echo(f"Wrote {results.export(export, timed)}.")
        return 0
    click.echo(results.summary(measures) if table is None else results.instance_table(table, measures))
    click.echo(f"Wrote {results.report(measures)}.", err=True)
    return int(bool(len(results.contradictions)))
