"""The commands that compare many fits."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import click

from ignorance_opt.cli import flags as shared
from ignorance_opt.cli.output import check_outputs, deliver, exit_code, output_flags, save_flag
from ignorance_opt.core.storage import to_document
from ignorance_opt.engine.cluster import joblib_on
from ignorance_opt.report.pictures.canvas import new_axes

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
    return {"table": findings.table.to_dict("records"), "fits": findings.fits.to_dict("records")}


@click.command()
@shared.together(shared.data_flags, shared.problem_flags, shared.cost_flags, shared.solver_flags)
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
        usual = problems[0].model_class.usual_choices
        problems = shared.problems_from(flags | {name: usual[name] for name in usual if flags[name] is None})
    with joblib_on(flags["scheduler"]):
        found = selection.select(problems, shared.evidence_from(flags), cost, **_fold_arguments(flags))
    if flags["save"] and found.best.rule:
        found.best.save(flags["save"])
    deliver(flags, found, lambda: _tables(found) | {"best": to_document(found.best)}, found.plot)
    return exit_code(found.best)


@click.command()
@shared.together(shared.data_flags, shared.problem_flags, shared.solver_flags, size_flag)
@click.option("--alpha", type=float, default=0.05, show_default=True, help="The one-sided error rate.")
@click.option("--benchmark", type=float, help="The error that a follow-up must beat.  [default: the paper's]")
@shared.together(fold_flags, output_flags)
def breakeven(**flags: Any) -> None:
    """Find the follow-up size from which abstaining pays.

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
        left, right = new_axes(12, 4.2, 2)
        found.plot(right, "accuracy")
        return found.plot(left, "variance")

    names = ("m_star", "m_star_accuracy", "alpha", "own_benchmark", "caveat", "warnings")
    deliver(flags, found, lambda: {name: getattr(found, name) for name in names} | _tables(found), draw)


@click.command()
@shared.together(shared.data_flags, shared.problem_flags, shared.solver_flags, size_flag, shared.parallel_flags)
@click.option("--budget", type=float, required=True, help="Further units: participants, or the weights' unit.")
@click.option("--plan", metavar="FILE.csv", help="Write the types to study, and their units.")
@shared.together(output_flags, save_flag)
def budget(**flags: Any) -> None:
    """Find the largest follow-up that a budget allows, and whom it studies."""
    from ignorance_opt.analysis.follow_up import within_budget

    check_outputs(flags)
    problem, sizes, settings = shared.problem_from(flags), shared.numbers(flags["m"]), shared.settings_from(flags)
    with joblib_on(flags["scheduler"]):
        found = within_budget(
            problem, shared.evidence_from(flags), flags["budget"], sizes, jobs=flags["jobs"], **settings
        )
    result, plan = found.result, found.plan
    if flags["save"] and result:
        result.save(flags["save"])
    if flags["plan"] and plan:
        plan.save(flags["plan"])
    head = {"m": found.m, "more_units": plan and plan.more_units, "result": result and to_document(result)}
    deliver(flags, found, lambda: head | _tables(found), result.plot if result else None)
