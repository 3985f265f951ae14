"""The first step in a worker: giving the solve an incumbent, and saying what became of the start."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ignorance_opt.core.errors import InputError
from ignorance_opt.engine.algorithm_run import AlgorithmMonitor
from ignorance_opt.engine.algorithms import Algorithm, StartFailed
from ignorance_opt.engine.completion import Completion
from ignorance_opt.engine.events import Facts, Phase
from ignorance_opt.engine.job import Job
from ignorance_opt.engine.progress import EXACT, Progress
from ignorance_opt.engine.routes import StartFrom
from ignorance_opt.engine.starts import StartRule, repaired_start
from ignorance_opt.search.monitor import ChildMonitor

_SHARE_OF_TIME = 0.4
_LOOSE_TOLERANCE = 1e-4
"""Values that meet the rows only to this, as from another solver, may still give a rule that meets them."""


def make_start(job: Job, progress: Progress) -> None:
    if job.route.start is StartFrom.NOTHING:
        return
    progress.emit(Phase("start"))
    if job.route.start is StartFrom.VALUES:
        assert progress.completion is not None
        facts = _from_values(progress, progress.completion)
    else:
        facts = _from_rules(job, progress)
    progress.emit(Facts(start=facts))


def _from_rules(job: Job, progress: Progress) -> dict[str, Any]:
    """Run the route's search, which knows nothing of a user's rows; and offer the rule at hand if it is wanted."""
    instance = job.instance
    kind = job.route.start_search
    child = ChildMonitor(progress, _SHARE_OF_TIME)
    if kind is not None:
        progress.emit(Facts(stats=instance.model_class.search_part.search_start(child.instance, child, kind)))
    if (algorithm := job.settings.start_algorithm) is not None:
        _from_algorithm(algorithm, child)
    if job.start is not None and ((kind in (None, "auto") and algorithm is None) or progress.rule is None):
        child.offer(*job.start)
        progress.offer(*job.start)
    if job.route.mip is None and job.settings.reduce:
        with progress.crediting(EXACT):
            progress.prove(child.bound)

    if progress.rule is not None:
        return {"source": progress.source, "objective": instance.objective(progress.rule), "note": ""}
    dropped = job.start if child.rule is None else StartRule(child.rule, child.source)
    if dropped is None:
        return {}
    objective = instance.objective(dropped.rule)
    return {
        "source": dropped.source,
        "objective": objective if math.isfinite(objective) else None,
        "note": "dropped: it breaks a constraint added to the model",
    }


def _from_algorithm(algorithm: Algorithm, child: ChildMonitor) -> None:
    """Its bounds are not used. A rule of its that is outside the class is repaired or refused, as any given rule is."""
    if child.parent.expired:
        return
    monitor = AlgorithmMonitor(algorithm, child)
    if failure := monitor.run():
        raise StartFailed(f"The warm_start {failure}")
    if monitor.rule is None and monitor.last_outside is not None:
        try:
            repaired = repaired_start(child.instance.of_class, monitor.last_outside, child.deadline, algorithm.name)
        except InputError as error:
            raise StartFailed(str(error)) from None
        if repaired:
            child.offer(*repaired)
    elif not (monitor.offers or monitor.expired):
        raise StartFailed(f"The warm_start {algorithm.name} gave no rule.")


def _from_values(progress: Progress, completion: Completion) -> dict[str, Any]:
    model = completion.model
    values = model.values
    assert values is not None
    partial = bool(np.isnan(values).any())
    x = completion.of(values, progress)
    if x is not None or not (partial or model.arrays.violation(values, _LOOSE_TOLERANCE)):
        point = model.arrays.unpack(values if x is None else x)
        if not progress.offer(model.codec.decode(point, refit=False), "user", x):
            progress.offer(model.codec.decode(point, refit=True), "user")

    if progress.rule is not None:
        return {"source": "user", "objective": progress.instance.objective(progress.rule)}
    if partial:
        return {"source": "user", "note": "dropped: no solution has the values that were set"}
    broken = model.arrays.violation(values) or "a limit of the problem"
    return {"source": "user", "note": f"dropped: it breaks {broken}"}
