"""The commands that fit, apply and export one rule."""

from __future__ import annotations

import math
from typing import Any

import click

from ignorance_opt.built import build
from ignorance_opt.cli import flags as shared
from ignorance_opt.cli.output import (
    check_outputs,
    deliver_result,
    draw_sites,
    json_flag,
    output_flags,
    save_flag,
    save_instance_flag,
    sites_flag,
)
from ignorance_opt.core.errors import InputError, warn
from ignorance_opt.results.regions import BLUR
from ignorance_opt.results.result import Status
from ignorance_opt.results.storage import load
from ignorance_opt.solve import solve
from ignorance_opt.tree.problem import Tree
from ignorance_opt.util.files import check_suffix, csv_text, json_text, write_text


@click.command()
@click.option("--seed", type=int, default=0, show_default=True, help="Of the simulated study.")
@shared.together(output_flags, save_flag)
def demo(**flags: Any) -> int:
    """Solve a depth-3 tree on a simulated study with HiGHS.

    The study has 800 types at six sites, four covariates, three outcomes, and wild effects in one small region.
    """
    from ignorance_opt.data.simulate import simulate

    check_outputs(flags)
    evidence = simulate(outcomes=3, seed=flags["seed"])
    click.echo(f"Simulated {evidence!r}.", err=True)
    return deliver_result(flags, solve(Tree(3, thresholds=10), evidence, cost=0.15, solver="highs", time_limit=120))


@click.command()
@shared.together(
    shared.data_flags, shared.problem_flags, shared.cost_flags, shared.solver_flags, output_flags, save_flag
)
@save_instance_flag
@sites_flag
@click.option("--plan", metavar="FILE.csv", help="Write the follow-up plan: the types abstained on, and their units.")
@click.option("--no-check", is_flag=True, help="Do not check the rule or its plan on held-out data.")
def fit(**flags: Any) -> int:
    """Find the best rule for a file of effects or of participants.

    FILE is CSV, TSV, Stata, SPSS, SAS, R, Excel or Parquet. For example:

    \b
      ignorance-opt fit effects.csv --effect yi --variance vi --covariates a,b --depth 2
      ignorance-opt fit trial.dta --outcome y --treatment d --site village --covariates age,sex
    """
    from ignorance_opt.analysis.checked_fit import Checked
    from ignorance_opt.analysis.follow_up import follow_up_plan
    from ignorance_opt.catalogue.given import save_instance

    check_outputs(flags)
    problem, cost, settings = shared.problem_from(flags), shared.cost_from(flags), shared.settings_from(flags)
    if flags["plan"] and flags["cost"] is not None:
        raise click.UsageError("--plan needs the size of the follow-up, so give --follow-up instead of --cost.")
    result = solve(problem, evidence := shared.evidence_from(flags), cost, **settings)
    wanted = not flags["no_check"] and (flags["report"] or not flags["json"])
    sound = result.rule is not None and result.status not in (Status.INTERRUPTED, Status.SOLVER_ERROR)
    try:
        code = deliver_result(flags, result, (lambda: Checked(result, cost, settings)) if wanted and sound else None)
    finally:
        if flags["save_instance"]:
            save_instance(flags["save_instance"], problem, evidence, cost, result.rule)
    if flags["plan"] and result.rule:
        plan = follow_up_plan(result, check=False if flags["no_check"] else None)
        plan.save(flags["plan"])
        for caveat in plan.caveats:  # The file has no place for them.
            warn(caveat)
    draw_sites(flags, result)
    return code


@click.command()
@click.argument("saved")
@shared.file_flags
@click.option("--output", "-o", metavar="FILE.csv", help="Write here instead of to standard output.")
@click.option("--new-site", is_flag=True, help="Predict for a site that was not studied, with intervals.")
@json_flag
def predict(**flags: Any) -> None:
    """Apply a rule from `fit --save` or `analyze --save` to the rows of a file.

    Columns are matched by name. Each row comes back as CSV with its group (-1 to abstain) and predictions. Those of an
    analysis are the effects that it printed. If its rule goes by the site, a new site gets empty cells.
    """
    from ignorance_opt.analysis.saved import SavedAnalysis, new_site_rows
    from ignorance_opt.data.predictions import predicted_rows
    from ignorance_opt.data.readers import read_table

    check_outputs(flags)
    rule = (saved := load(flags["saved"])).fitted()
    for note in filter(lambda note: BLUR in note, saved.warnings):
        warn(f"When this rule was fitted, {note}")
    table = read_table(flags["file"], flags["encoding"], flags["decimal"], flags["sheet"])
    if isinstance(saved, SavedAnalysis) and flags["new_site"]:
        rows = new_site_rows(saved, table)
    elif flags["new_site"]:
        raise InputError(f"{flags['saved']} holds no analysis. --new-site needs a file from `analyze --save`.")
    else:
        effects = saved._reported if isinstance(saved, SavedAnalysis) else None
        rows = predicted_rows(rule, table, "ratio" in saved.settings, effects)
    text = (
        json_text(rows.astype(object).where(rows.notna(), None).to_dict("records")) + "\n"
        if flags["json"]
        else csv_text(rows)
    )
    if flags["output"]:
        check_suffix(flags["output"], "JSON" if flags["json"] else "CSV")
        write_text(flags["output"], text)
    else:
        click.echo(text.encode(), nl=False)


@click.command()
@shared.together(shared.data_flags, shared.problem_flags, shared.cost_flags, shared.formulation_flag)
@click.option("--output", "-o", required=True, metavar="FILE", help="The model: .lp or .mps.")
@click.option("--scaled", is_flag=True, help="Write (objective + noise) * scale, which is of order 100.")
@click.option("--legend", metavar="FILE.json", help="Write what the numbers in the names stand for.")
@click.option("--root-bound", is_flag=True, help="Also solve the relaxation.")
@json_flag
def export(**flags: Any) -> None:
    """Write a problem's MIP model as an LP or MPS file."""
    check_outputs(flags)
    if not flags["output"].casefold().endswith((".lp", ".mps")):
        raise click.UsageError(f"--output must end in .lp or .mps, not be {flags['output']!r}.")
    built = build(
        shared.problem_from(flags), shared.evidence_from(flags), shared.cost_from(flags), flags["formulation"]
    )
    built.write(flags["output"], flags["scaled"])
    if flags["legend"]:
        write_text(flags["legend"], json_text(built.legend()) + "\n")
    facts = {"file": flags["output"], "formulation": built.formulation}
    facts |= {"variables": built.model.nvariables(), "constraints": built.model.nconstraints()}
    facts |= {"scale": built.scale, "noise": built.noise} if flags["scaled"] else {}
    if flags["root_bound"] and not math.isnan(bound := built.root_bound()):
        facts["root_bound"] = bound
    click.echo(json_text(facts) if flags["json"] else "\n".join(f"{name}: {value}" for name, value in facts.items()))
