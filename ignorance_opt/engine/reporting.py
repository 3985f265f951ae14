"""The report step: from the record of a solve to its `Result`."""

from __future__ import annotations

import functools
import importlib.metadata
import itertools
import math
import platform
import time
from collections.abc import Sequence

import numpy as np

from ignorance_opt.core.costs import Cost, describe_cost
from ignorance_opt.core.errors import warn
from ignorance_opt.engine.progress import FLOOR
from ignorance_opt.engine.record import COMPILE, SolveRecord
from ignorance_opt.evidence.evidence import Evidence
from ignorance_opt.results.regions import Region, describe_regions, region_warnings
from ignorance_opt.results.result import DIGEST, Result, Start, Stats, Status
from ignorance_opt.util.version import VERSION
from ignorance_opt.util.words import sentences

_RESUMED = "The bound is that of the result which was given as the start."
_PHASES = ("setup", "start", "reduction", "build", "translate", "solve", "finish")


def result_of(
    record: SolveRecord, evidence: Evidence, cost: Cost, digests: Sequence[str | None] = (), caveats: Sequence[str] = ()
) -> Result:
    """`digests` are of the instance that was solved, and then of any whose class contains its rules."""
    instance = record.instance
    digests = digests or [instance.digest()]
    record.fall_back()
    resumed = record.resume(digests)
    status, message = record.status()
    abs_gap, gap = record.gaps
    bound = record.objective if gap == 0 else record.bound
    if status is Status.INFEASIBLE:
        bound = math.inf

    rule = None if record.incumbent is None else record.incumbent.rule
    regions: tuple[Region, ...] = ()
    warnings = [*evidence.notes, *caveats, *(note for item in instance.declared for note in item.warnings(instance))]
    if rule is not None:
        regions = describe_regions(rule, evidence)
        rule.remember(evidence.provenance)
        warnings += instance.model_class.presentation_part.warnings(instance, rule)
        warnings += region_warnings(rule, regions, evidence)

    now = time.monotonic()
    stats = _stats(record, status, bound, now)
    if resumed:
        message = _RESUMED if status is Status.OPTIMAL else sentences(message, _RESUMED)
    if COMPILE in stats.seconds and status in (Status.TIME_LIMIT, Status.FEASIBLE):
        message = sentences(message, f"Compiling took {stats.seconds[COMPILE]:.1f} s of the time, which happens once.")
    return Result(
        status=status,
        rule=rule,
        objective=record.objective,
        loss=math.inf if rule is None else instance.loss(rule),
        bound=bound,
        gap=gap,
        abs_gap=abs_gap,
        noise=instance.noise,
        abstain_share=math.nan if rule is None else float(instance.weight @ np.isnan(instance.predict(rule)[:, 0])),
        problem=instance.problem,
        start=Start() if record.settings.warm_start is None else Start(**record.start),
        stats=stats,
        settings={
            "cost": describe_cost(cost),
            "follow_up": getattr(cost, "m", None),
            **evidence.recorded(),
            **record.settings.recorded(),
            DIGEST: digests[0],
        },
        scope=record.scope,
        message=message or "",
        warnings=tuple(warnings),
        regions=regions,
        history=_history(record, bound, now),
        versions=dict(package_versions(record.route.mip.package if record.route.mip else None)),
        evidence=evidence,
    )


def warn_about(result: Result, evidence: Evidence) -> None:
    """Those about the evidence were given when it was read."""
    for message in result.warnings[len(evidence.notes) :]:
        warn(message)


def _history(record: SolveRecord, bound: float, now: float) -> tuple[tuple[float, float, float], ...]:
    """A bound that was withdrawn is lowered to those that came after it."""
    backwards = [(now - record.began, record.objective, bound)]
    for seconds, objective, claimed in reversed(record.history):
        backwards.append((seconds, objective, min(claimed, backwards[-1][2])))
    return tuple(reversed(backwards))


def _stats(record: SolveRecord, status: Status, bound: float, now: float) -> Stats:
    stats = {"proved_by": "limits" if record.incumbent is None else FLOOR, **record.stats}
    if status not in (Status.OPTIMAL, Status.INFEASIBLE):
        stats["proved_by"] = None
    if stats.get("solver_bound") is not None and status is not Status.SOLVER_ERROR:
        stats["solver_bound"] = min(stats["solver_bound"], bound)

    seconds = dict.fromkeys(_PHASES, 0.0)
    for (name, began), (_, ended) in itertools.pairwise([*record.phases, ("total", now)]):
        seconds[name] = seconds.get(name, 0.0) + ended - began
    seconds["total"] = now - record.began
    reduction_seconds = seconds.pop("reduction")
    seconds["build"] += reduction_seconds
    if "separation_seconds" in stats:
        seconds["separate"] = min(stats.pop("separation_seconds"), seconds["solve"])
        seconds["solve"] -= seconds["separate"]

    route = record.route
    return Stats(
        route.solver,
        formulation=None if route.formulation is None else route.formulation.name,
        found_by=None if record.incumbent is None else record.incumbent.source,
        seconds=seconds,
        reduction_seconds=reduction_seconds,
        **stats,
    )


@functools.cache
def package_versions(solver_package: str | None) -> dict[str, str]:
    versions = {"ignorance-opt": VERSION, "python": platform.python_version()}
    for package in ["numpy", "numba", "pyomo", *filter(None, [solver_package])]:
        try:
            versions[package] = importlib.metadata.version(package)
        except importlib.metadata.PackageNotFoundError:
            versions[package] = "unknown"
    return versions
