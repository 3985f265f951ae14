"""One run of a suite, as a row."""

from __future__ import annotations

import contextlib
import dataclasses
import datetime
import functools
import math
import platform
import re
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ignorance_opt.bench.journal import REPLACES, Row
from ignorance_opt.bench.suite import Run
from ignorance_opt.core.errors import InputError
from ignorance_opt.core.instance import Instance
from ignorance_opt.core.membership import constant_rule
from ignorance_opt.core.problem import short_name
from ignorance_opt.engine import run as engine
from ignorance_opt.engine.algorithms import FunctionAlgorithm, StartFailed
from ignorance_opt.engine.record import SolveRecord
from ignorance_opt.engine.reporting import package_versions, result_of
from ignorance_opt.engine.root_bound import root_bound
from ignorance_opt.engine.routes import Route, choose_route
from ignorance_opt.engine.settings import SEARCHES
from ignorance_opt.engine.solve_job import warm_up_job
from ignorance_opt.engine.supervise import supervise
from ignorance_opt.results.result import Result, Status
from ignorance_opt.results.storage import to_document
from ignorance_opt.solvers.contract import Stop
from ignorance_opt.solvers.machine import available_cores, available_memory
from ignorance_opt.solvers.registry import SOLVERS
from ignorance_opt.solvers.worker import private_workers
from ignorance_opt.util.files import json_text
from ignorance_opt.util.version import VERSION

NOT_RUN = ("unsupported", "unavailable", "licence_limit")
FAILED = ("solver_error", "crashed")
WORTH_RETRYING = ("unavailable", "licence_limit", *FAILED)
_MOST_POINTS = 200


@functools.cache
def hardware() -> dict[str, Any]:
    """The machine, without its name."""
    processor = platform.processor() or platform.machine()
    with contextlib.suppress(OSError, IndexError):
        processor = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())[0]
    memory = round(available_memory() / 2**30)
    return {"processor": processor, "cores": available_cores(), "memory_gb": memory, "system": platform.system()}


def primal_integral(trace: Sequence[Sequence[Any]], reference: float, noise: float) -> float:
    """The area, in seconds, under the gap between the best rule so far and `reference`. With no rule the gap is 1."""
    area, then, gap = 0.0, 0.0, 1.0
    for seconds, objective, _ in trace:
        area, then = area + gap * (seconds - then), seconds
        gap = relative_gap(objective, reference, noise)
    return area


def relative_gap(objective: float | None, bound: float | None, noise: float) -> float:
    """The gap of a row's figures, where None stands for infinity."""
    if objective is None or math.isinf(objective):
        return 1.0
    if bound is None or objective <= max(bound, -noise):
        return 0.0
    return min(1.0, (objective - bound) / (objective + noise))


def described(run: Run, status: str, message: str = "") -> Row:
    """The part of a row that needs no solve."""
    case, settings = run.case, run.settings.recorded()
    return {
        "run": run.key,
        **({REPLACES: run.narrow_key} if run.own_objects else {}),
        "case": case.key,
        "group": case.group,
        "instance": case.name,
        "model": case.problem.model_class.name,
        "problem": short_name(case.problem),
        "types": len(case.evidence),
        **settings,
        "warm_start": settings["warm_start"] or "none",
        "options": ", ".join(f"{name}={value}" for name, value in run.settings.options.items()),
        "option_set": run.option_set,
        "permutation": run.settings.permutation,
        "gap_limit": settings["gap"],
        "gap": None,
        "status": status,
        "message": message,
        "ended": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
        "versions": {"ignorance-opt": VERSION},
        "hardware": hardware(),
    }


def outdated(run: Run, row: Row) -> str:
    """How the library or the solver that made a row differs from the one installed, if it does."""
    mip = run.settings.mip or SOLVERS.get(row.get("solver_used", ""))
    now = {"ignorance-opt": VERSION}
    if mip is not None and mip.name in row["versions"] and mip.installed():
        now |= {mip.package: package_versions(mip.package)[mip.package]} if mip.package else {mip.name: mip.version()}
    then = row["versions"]
    return ", ".join(
        f"{name} {then[name]}, now {version}" for name, version in now.items() if then.get(name, version) != version
    )


def measure(run: Run) -> Row:
    """Whatever goes wrong is a row too. The run has a new worker, warmed up so that no import or compiling is timed."""
    case, settings = run.case, run.settings
    if settings.mip is not None and not settings.mip.installed():
        return described(run, "unavailable", f"{settings.solver} is not installed: run `{settings.mip.install}`.")
    try:
        route = choose_route(Instance(case.problem, case.evidence, case.cost), settings)
        with private_workers():
            _warm_up(run, route)
            began, cpu = time.monotonic(), time.thread_time()
            instance = Instance(case.problem, case.evidence, case.cost)
            record = engine.run(instance, dataclasses.replace(settings, logged="logs" in run.keep), began)
            result = result_of(record, case.evidence, case.cost)
            cpu = time.thread_time() - cpu + record.cpu_seconds
            if result.status is Status.INTERRUPTED:
                raise KeyboardInterrupt
            status = "licence_limit" if record.ended.stop is Stop.LICENCE else str(result.status)
            wanted = run.root_bound and route.formulation is not None and status not in NOT_RUN
            root = root_bound(instance, settings).objective if wanted else None
    except InputError as error:
        return described(run, "crashed" if isinstance(error, StartFailed) else "unsupported", str(error))
    except Exception as error:
        return described(run, "crashed", f"{type(error).__name__}: {error}")
    figures = _figures(result) | {"root_bound": root, "cpu_seconds": cpu}
    return described(run, status, result.message) | figures | {"kept": _kept(run, record, result)}


def _kept(run: Run, record: SolveRecord, result: Result) -> dict[str, str]:
    """The texts to keep. They travel with the row, since a cluster's workers share no files with us."""
    texts = {"logs": lambda: "".join(record.log), "solutions": lambda: json_text(to_document(result), indent=1)}
    return {kind: texts[kind]() for kind in run.keep}


def _warm_up(run: Run, route: Route) -> None:
    with contextlib.suppress(Exception):  # A user's formulation need not take the small problem.
        carried = run.settings.algorithm or run.settings.start_algorithm  # It is not run, but its imports are made.
        job = warm_up_job(run.case.problem, dataclasses.replace(run.settings, algorithm=carried), route)
        if route.algorithm is not None:  # The search's kernels would count as an algorithm's memory.
            job = dataclasses.replace(job, route=dataclasses.replace(route, algorithm=FunctionAlgorithm(constant_rule)))
        supervise(job, SolveRecord(job.instance, job.settings, route, time.monotonic()))


def _has_version(result: Result) -> bool:
    """Whether the solver has one besides the library's: a MIP solver has, and an algorithm may state one."""
    return bool(result.stats.formulation or (result.stats.solver not in SEARCHES and result.stats.version))


def _figures(result: Result) -> Row:
    stats, history = result.stats, result.history
    return {
        **{name: getattr(result, name) for name in ("objective", "bound", "gap", "abs_gap", "noise", "abstain_share")},
        **{name: getattr(stats, name) for name in ("nodes", "variables", "constraints", "peak_memory_mb", "found_by")},
        **{name: getattr(stats, name) for name in ("solver_bound", "proved_by", "reduction_seconds", "lacks")},
        "lazy_rows": stats.lazy_rows,
        "simplex_iterations": stats.simplex_iterations,
        "formulation_used": stats.formulation,
        "solver_used": stats.solver,
        "start_objective": result.start.objective,
        "start_accepted": result.start.accepted,
        "primal_integral": primal_integral(history, result.bound, result.noise),
        "seconds": stats.seconds,
        "versions": result.versions | ({stats.solver: stats.version} if _has_version(result) else {}),
        "trace": [
            point
            for k, point in enumerate(history)
            if k % (1 + len(history) // _MOST_POINTS) == 0 or k == len(history) - 1 or point[1] != history[k - 1][1]
        ],
    }
