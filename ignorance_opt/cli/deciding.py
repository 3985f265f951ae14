"""The commands that compare many fits."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import click

from ignorance_opt.cli import flags as shared
from ignorance_opt.cli.output import (
    check_outputs,
    deliver,
    draw_sites,
    exit_code,
    output_flags,
    records,
    save_flag,
    sites_flag,
    status_code,
)
from ignorance_opt.core.errors import InputError, real, warn
from ignorance_opt.engine.cluster import joblib_on
from ignorance_opt.report.pictures.canvas import new_axes
from ignorance_opt.results.storage import load, to_document
from ignorance_opt.util.files import csv_text, write_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

fold_flags = shared.together(
    click.option("--folds", type=int, default=3, show_default=True),
    click.option("--split-by", default="types", metavar="types|units", help="Hold out types, or units within types."),
    click.option("--validation", metavar="FILE", help="Judge on this file, with the same columns, instead of folds."),
    shared.parallel_flags,
)
size_flag = click.option(
    "--m", default="1-7", show_default=True, metavar="SIZES", help="Follow-up sizes, such as 0.5,1,2."
)


def _fold_arguments(flags: shared.Flags) -> shared.Flags:
    validation = shared.evidence_from(flags, flags["validation"]) if flags["validation"] else None
    given = {name: flags[name] for name in ("folds", "split_by", "jobs")}
    return given | shared.settings_from(flags) | {"validation": validation}


def _tables(findings: Any) -> shared.Flags:
    return records(table=findings.table, fits=findings.fits)


def _not_written(flags: shared.Flags, names: list[str], why: str) -> None:
    """Or a file from an earlier run would be taken for this one's."""
    for name in filter(flags.get, names):
        warn(f"{flags[name]} was not written: {why}.")


@click.command()
@shared.together(shared.data_flags, shared.problem_flags, shared.cost_flags, shared.solver_flags)
@click.option("--alpha", type=float, default=0.05, show_default=True, help="The error rate of tests and intervals.")
@click.option("--folds", type=int, default=3, show_default=True)
@click.option("--share", type=float, help="Set this share aside, and estimate the effects on it alone.")
@click.option("--resamples", type=int, default=20, show_default=True, help="Refits that measure stability; 0 for none.")
@click.option("--plan", metavar="FILE.csv", help="Write the follow-up plan, if a follow-up pays.")
@shared.together(shared.parallel_flags, output_flags, save_flag, sites_flag)
def analyze(**flags: Any) -> int:
    """Go from a file to a conclusion, which may be that there is nothing to find.

    It says whether there is structure, what a new site should expect, and whether a follow-up pays. It tries trees up
    to depth 4, or the rules listed as for `select`. Unless --time-limit is given, each fit in a fold has 3 seconds.
    For example:

    \b
      ignorance-opt analyze trial.dta --outcome y --treatment d --covariates age,sex --report analysis.html
    """
    from ignorance_opt.analysis import analyze as analysis

    check_outputs(flags)
    context, settings = click.get_current_context(), shared.settings_from(flags)
    given = {name for name in flags if context.get_parameter_source(name) is not click.core.ParameterSource.DEFAULT}
    if "time_limit" not in given:
        del settings["time_limit"]
    problems = shared.problems_from(flags) if given & {"model", *shared.PROBLEM_FLAGS} else None
    own = {name: flags[name] for name in ("alpha", "folds", "share", "resamples", "jobs")}
    own["constraints"] = flags["constraint"]
    with joblib_on(flags["scheduler"]):
        found = analysis.analyze(shared.evidence_from(flags), problems, shared.cost_from(flags), **own, **settings)
    if flags["save"]:
        found.save(flags["save"])
    if flags["plan"] and found.plan:
        found.plan.save(flags["plan"])
    if not found.plan:
        _not_written(flags, ["plan"], "a plan needs a follow-up that pays, at a --follow-up cost")

    def document() -> shared.Flags:
        head = {name: getattr(found, name) for name in ("conclusion", "structure_found", "p_value", "follow_up_pays")}
        head |= {"why_untested": found.test.why_untested, "unmet": found.unmet}
        spread, new = found.heterogeneity, found.new_sites
        head |= {"covariates_matter": found.test.covariates_matter, "sites_differ": spread and spread.differ}
        head |= {"new_site": new.sentence, "result": to_document(found.result)}
        frames = records(
            effects=found.effects.table,
            average_effects=found.effects.average,
            baselines=found.baselines,
            sites=found.sites,
            heterogeneity=spread and spread.table,
            left_out=new.left_out,
            covariates_used=found.stability and found.stability.covariates,
        )
        return head | frames | _tables(found)

    deliver(flags, found, document, found.plot)
    draw_sites(flags, found._shown())
    return exit_code(found.result)


@click.command()
@shared.together(shared.data_flags, shared.problem_flags, shared.cost_flags, shared.solver_flags)
@click.option(
    "--prefer", default="best", metavar="best|simplest", help="Simplest: within a standard error of the best."
)
@shared.together(fold_flags, output_flags, save_flag)
def select(**flags: Any) -> int:
    """Choose among rules by their held-out loss, and refit the best.

    List several values, and every combination is a candidate: --depth 1-4, or --model tree,gmeans --depth 2,3
    --cells 4,8. With no list, trees of depth 1 to 3 are compared.
    """
    from ignorance_opt.analysis import selection

    check_outputs(flags)
    problems, cost = shared.problems_from(flags), shared.cost_from(flags)
    if len(problems) == 1:
        usual = problems[0].model_class.presentation_part.usual_choices
        problems = shared.problems_from(flags | {name: usual[name] for name in usual if flags[name] is None})
    with joblib_on(flags["scheduler"]):
        found = selection.select(
            problems, shared.evidence_from(flags), cost, prefer=flags["prefer"], **_fold_arguments(flags)
        )
    if flags["save"] and found.best.rule:
        found.best.save(flags["save"])
    deliver(flags, found, lambda: _tables(found) | {"best": to_document(found.best)}, found.plot)
    return exit_code(found.best)


@click.command()
@shared.together(shared.data_flags, shared.problem_flags, shared.cost_flags, shared.solver_flags_with(1e-9, "in all"))
@click.option("--table", metavar="FILE.csv", help="Write the table, with a row per rule.")
@click.option("--at", type=float, help="Also show the rule at this multiple or m.  [default for --save: as given]")
@shared.together(output_flags, save_flag)
def frontier(**flags: Any) -> int:
    """List every rule that is optimal at some cost of abstaining.

    It goes over all follow-up sizes m or, with --cost, over all multiples of that cost. In JSON, null stands for
    infinity. For example:

    \b
      ignorance-opt frontier effects.csv --effect yi --variance vi --covariates a,b --cost 1 --plot frontier.png
    """
    from ignorance_opt.analysis import frontier as analysis

    check_outputs(flags)
    problem, cost, settings = shared.problem_from(flags), shared.cost_from(flags), shared.settings_from(flags)
    at = getattr(cost, "m", 1.0) if flags["at"] is None else real("--at", flags["at"], finite=False)
    found = analysis.frontier(problem, shared.evidence_from(flags), cost, **settings)

    def document() -> shared.Flags:
        inside = [2 * low + 1 if math.isinf(high) else (low + high) / 2 for low, high in found.table.iloc[:, :2].values]
        head = {name: getattr(found, name) for name in ("status", "message", "gap", "breakpoints", "seconds")}
        head |= {} if flags["at"] is None else {"result": to_document(found.at(at))}
        return head | _tables(found) | {"results": [to_document(found.at(multiple)) for multiple in inside]}

    deliver(flags, found, document, found.plot if found.rules else None)
    if flags["table"]:
        write_text(flags["table"], csv_text(found.table))
    if found.rules and flags["at"] is not None and not flags["json"]:
        click.echo(f"\n{found.at(at).summary()}")
    if found.rules and flags["save"]:
        found.at(at).save(flags["save"])
    return status_code(found.status, bool(found.rules), found.message)


@click.command()
@shared.together(shared.data_flags, shared.problem_flags, shared.solver_flags, size_flag)
@click.option("--alpha", type=float, default=0.05, show_default=True, help="The one-sided error rate.")
@click.option("--benchmark", type=float, help="The error that a follow-up must beat.  [default: the paper's]")
@shared.together(fold_flags, output_flags)
def breakeven(**flags: Any) -> None:
    """Find the size from which a follow-up beats the best free use of the data in hand.

    In JSON, an m_star of null means that no size breaks even.
    """
    from ignorance_opt.analysis import breakeven as analysis

    check_outputs(flags)
    problem, own = shared.problem_from(flags), {"alpha": flags["alpha"], "benchmark": flags["benchmark"]}
    with joblib_on(flags["scheduler"]):
        found = analysis.breakeven(
            problem, shared.evidence_from(flags), shared.numbers(flags["m"]), **own, **_fold_arguments(flags)
        )

    def draw() -> Axes:
        first, second, left, right = new_axes(22, 4.4, 4)
        found.plot(first)
        found.plot(second, "loss")
        found.plot(right, "accuracy")
        return found.plot(left, "variance")

    names = ("m_star", "m_star_accuracy", "alpha", "own_benchmark", "caveat", "warnings")
    head = {name: getattr(found, name) for name in (*names, "follow_up_pays", "m_star_held_out", "rival")}
    deliver(flags, found, lambda: head | {"comparison": found.comparison.to_dict("records")} | _tables(found), draw)


@click.command()
@shared.together(shared.data_flags, shared.problem_flags, shared.solver_flags, size_flag, shared.parallel_flags)
@click.option("--budget", type=float, required=True, help="Further units: participants, or the weights' unit.")
@click.option("--plan", metavar="FILE.csv", help="Write the types to study, and their units.")
@click.option("--no-check", is_flag=True, help="Do not check whether it pays, or how firm the plan is.")
@shared.together(output_flags, save_flag)
def budget(**flags: Any) -> None:
    """Find the largest follow-up that a budget allows, and whom it studies."""
    from ignorance_opt.analysis.follow_up import within_budget

    check_outputs(flags)
    problem, sizes, settings = shared.problem_from(flags), shared.numbers(flags["m"]), shared.settings_from(flags)
    with joblib_on(flags["scheduler"]):
        found = within_budget(
            problem,
            shared.evidence_from(flags),
            flags["budget"],
            sizes,
            jobs=flags["jobs"],
            check=False if flags["no_check"] else None,
            **settings,
        )
    result, plan = found.result, found.plan
    if flags["save"] and result:
        result.save(flags["save"])
    if flags["plan"] and plan:
        plan.save(flags["plan"])
    if not result:
        _not_written(flags, ["save", "plan", "plot"], "no size that was tried fits the budget")
    head = {"m": found.m, "more_units": plan and plan.more_units, "result": result and to_document(result)}

    def document() -> shared.Flags:
        return head | {"follow_up_pays": found.follow_up_pays, "caveats": found.caveats} | _tables(found)

    deliver(flags, found, document, result.plot if result else None)


@click.command()
@shared.together(shared.data_flags, shared.problem_flags, shared.cost_flags, shared.solver_flags)
@click.option("--by", metavar="COLUMN", help="Compare within its levels or quartiles.  [default: the rule's groups]")
@click.option("--alpha", type=float, default=0.05, show_default=True, help="The error rate of intervals.")
@shared.together(fold_flags, output_flags)
def compare(**flags: Any) -> None:
    """Compare a rule with other methods on held-out data, overall and by group."""
    from ignorance_opt.analysis import comparison

    check_outputs(flags)
    case = shared.problem_from(flags), shared.evidence_from(flags), shared.cost_from(flags)
    with joblib_on(flags["scheduler"]):
        found = comparison.compare(*case, flags["by"], flags["alpha"], **_fold_arguments(flags))
    head = {"conclusion": found.conclusion}
    deliver(flags, found, lambda: head | records(groups=found.groups) | _tables(found), found.plot)


@click.command()
@click.argument("saved")
@shared.data_flags
@click.option("--first", metavar="FILE", help="The first study, read with the same flags, for single types' effects.")
@click.option("--type", metavar="COLUMN", help="In a table: the plan's type that each row measures again.")
@click.option("--table", metavar="FILE.csv", help="Write single types' effects, from both studies.")
@click.option("--alpha", type=float, default=0.05, show_default=True, help="The error rate of tests and intervals.")
@output_flags
def update(**flags: Any) -> None:
    """Give each abstaining region's effect in a follow-up, and whether it is still wild.

    SAVED is from `fit --save` or `analyze --save`. FILE holds the new data alone.
    """
    from ignorance_opt.analysis import update as analysis
    from ignorance_opt.data.readers import read_table

    check_outputs(flags)
    if (flags["type"] or flags["table"]) and not flags["first"]:
        raise InputError("--type and --table are about the first study's types, so they need --first.")
    own = {"seed": flags["seed"]}
    if flags["type"]:
        table = read_table(flags["file"], flags["encoding"], flags["decimal"], flags["sheet"])
        own["types"] = table.frame.iloc[:, table.find_one("--type", flags["type"])]
    saved, first = load(flags["saved"]), shared.evidence_from(flags, flags["first"]) if flags["first"] else None
    found = analysis.update(saved, shared.evidence_from(flags), flags["alpha"], evidence=first, **own)
    head = {"conclusion": found.conclusion, "notes": found.notes}
    deliver(flags, found, lambda: head | records(table=found.table, types=found.types), found.plot)
    if found.types is None:
        _not_written(flags, ["table"], "the notes say why no single type has an estimate")
    elif flags["table"]:
        write_text(flags["table"], csv_text(found.types))
