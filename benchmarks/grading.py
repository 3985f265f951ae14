"""Measure the collection's instances, and write what is known of each to its records.

    python grading.py FOLDER [NAME ...]
    python grading.py --certify [NAME ...]

With names, only those instances are measured. The rows go to FOLDER, so a second call resumes. The second form only
tries again to certify the stored rules.
docs/guides/collection.md states the rules that are applied here. A stored rule or bound that is better than the new one
is kept.
"""

import dataclasses
import math
import sys
from itertools import combinations
from pathlib import Path

from common import timed

import ignorance_opt as ig
from ignorance_opt.catalogue.entries import Record, entries, record_line
from ignorance_opt.catalogue.restating import examined
from ignorance_opt.catalogue.studies import checksum
from ignorance_opt.core.instance import Instance
from ignorance_opt.formulations.registry import best_formulation
from ignorance_opt.solvers.registry import SOLVERS
from ignorance_opt.util.files import plain, write_text

DEFAULT_SECONDS, ALONE_SECONDS = 120, 30
GAP, FEW_TYPES = 1e-4, 60
RECORDS = Path(__file__).parents[1] / "ignorance_opt/catalogue/records.jsonl"
SPELLED = {"highs": "HiGHS", "scip": "SCIP"}


def formulation_alone(entry, solver):
    """What `solve` takes with reduce=False, unless its rows come from the library's search over terms."""
    instance = Instance(entry.problem, entry.evidence(), entry.cost)
    chosen = best_formulation(instance, SOLVERS[solver], reduce=False)
    if chosen.name == "strong" or chosen.bounds_by_search(instance):
        return "perspective" if entry.problem.ridge else "strong"
    return chosen.name


def suite(names, given_up=()):
    """`given_up` names the instances on which "auto" stopped early. There the exact search gets the whole time."""
    default = {"collection": list(names), "solvers": "auto", "gap": 1e-6, "time_limit": DEFAULT_SECONDS}
    patient = [default | {"collection": name, "solvers": "exact"} for name in given_up]
    alone = [
        {"collection": name, "solvers": solver, "formulations": formulation_alone(entries()[name], solver)}
        | {"reduce": False, "time_limit": ALONE_SECONDS}
        for name in names
        for solver in ("highs", "scip")
    ]
    alone += [
        run | {"formulations": "auto"}  # The class's big-M model shares less code with the search than boxes does.
        for run in alone
        if (run["solvers"], run["formulations"]) == ("scip", "boxes")
        and entries()[run["collection"]].recipe.types <= FEW_TYPES
    ]
    return {"name": "grading", "keep": ["solutions"], "root_bound": False, "instances": [default, *alone, *patient]}


def route(row):
    """A run's route in words, and the parts that it is made of. Two routes are independent if they share none."""
    if row["solver_used"] not in SPELLED:
        return "the exact search" if row["solver_used"] == "exact" else "the heuristic's floor", {"search"}
    model, solver = row["formulation_used"], SPELLED[row["solver_used"]]
    if row["reduce"]:
        return f"the reduced {model} on {solver}", {"search", model, solver}
    if row["bounds_by_search"]:
        return f"{model} on {solver}", {"search", model, solver}
    return f"{model} on {solver} alone", {model, solver}


def bare(rule):
    """A rule without what the instance already says, and without the terms that it does not use."""
    saved = {name: value for name, value in plain(dataclasses.asdict(rule)).items() if name != "encoding"}
    if "slopes" in saved:
        used = rule.support.tolist()
        saved["design"]["terms"] = [saved["design"]["terms"][j] for j in used]
        saved["slopes"] = rule.slopes[used].tolist()
        saved["zero_terms"] = [used.index(j) for j in rule.zero_terms]
    return saved


def best_rule(entry, evidence, rows, folder):
    """The exact checker scores every run's rule. Of those that tie, the first stands."""
    rules = [entry.record.rule] if entry.record else []
    rules += [bare(result.rule) for row in rows if (result := ig.load(folder / row["solution"])).rule is not None]
    best, least = None, math.inf
    for rule in rules:
        found = examined(entry.problem, evidence, entry.cost, rule)
        if found.faults:
            sys.exit(f"{entry.recipe.name}: a run's rule is outside the class: {found.faults[0]}.")
        if best is None or found.objective < least - 1e-12 * (least + rows[0]["noise"]):
            best, least = rule, float(found.objective)
    return best, least


def record(entry, table, folder):
    rows, evidence = table.dropna(subset="solution").to_dict("records"), entry.evidence()
    (rule, objective), noise = best_rule(entry, evidence, rows, folder), rows[0]["noise"]
    bounds = [(row["bound"], route(row)[0]) for row in rows if row["status"] not in ("solver_error", "refuted")]
    bounds += [(entry.record.bound, entry.record.bound_by)] if entry.record else []
    bound, bound_by = max(bounds, key=lambda item: round((item[0] - objective) / (objective + noise), 9))
    proofs = [row for row in rows if row["status"] == "optimal"]
    proofs = [row for row in proofs if row["reduce"] or not row["helped"]]
    proofs.sort(key=lambda row: (not row["reduce"], row["formulation"] == "boxes", row["seconds.total"]))
    pairs = ([one, other] for (one, ours), (other, theirs) in combinations(map(route, proofs), 2) if not ours & theirs)
    library, alone = (
        min((round(row["seconds.total"], 2) for row in proofs if row["reduce"] == reduce), default=None)
        for reduce in (True, False)
    )
    grade = "easy" if alone is not None else "hard" if objective - bound <= GAP * (objective + noise) else "open"
    facts = objective, min(bound, objective), noise, bound_by, next(pairs, []), library, alone
    return Record(entry.recipe.name, checksum(evidence), grade, *facts, rule)


def certified(known):
    """The record, with how long the checker takes to certify its rule, if that is proven optimal."""
    if known.grade == "open":
        return known
    entries()[known.name] = dataclasses.replace(entries()[known.name], record=known)
    verdict, seconds = timed(ig.check, known.name, certify=True, gap=GAP, time_limit=DEFAULT_SECONDS)
    if verdict.refuted or verdict.contradictions:
        sys.exit(verdict.summary())
    print(f"{known.name}: {verdict.outcome} in {seconds:.2f} s. {verdict.reason}", flush=True)
    return dataclasses.replace(known, certify_seconds=round(seconds, 2) if verdict.certified else None)


def store(names, measured):
    records = [certified(measured(entry)) if name in names else entry.known for name, entry in list(entries().items())]
    write_text(RECORDS, "".join(map(record_line, records)))


def main(folder, names):
    table = ig.run_suite(suite(names), folder).table
    given_up = table.query("solver == 'auto' and status == 'feasible'")["instance"]
    results = ig.run_suite(suite(names, given_up), folder)
    if len(results.contradictions):
        sys.exit(results.contradictions.to_string())
    by_name = results.table.groupby("instance")
    store(names, lambda entry: record(entry, by_name.get_group(entry.recipe.name), folder))


if __name__ == "__main__":
    if sys.argv[1] == "--certify":
        store(sys.argv[2:] or list(entries()), lambda entry: entry.known)
    else:
        main(Path(sys.argv[1]), sys.argv[2:] or list(entries()))
