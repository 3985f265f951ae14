"""Many solves at once, through joblib, with a progress bar."""

from __future__ import annotations

import contextlib
import inspect
import secrets
from collections.abc import Callable, Generator, Mapping, Sequence
from typing import Any, TypeVar

from ignorance_opt.core.errors import choice, whole
from ignorance_opt.engine.settings import checked_settings
from ignorance_opt.engine.supervise import BATCH, CANCELLED
from ignorance_opt.solvers.machine import available_cores

T = TypeVar("T")
R = TypeVar("R")


def checked_names(settings: Mapping[str, Any]) -> None:
    """Refuse a keyword that is not a setting of `solve`."""
    for name in settings:
        choice("solver setting", name, list(inspect.signature(checked_settings).parameters))


def job_count(jobs: int | None, threads: int | None) -> int:
    """As asked, or as many as have their threads free. -1 leaves it to joblib, which knows a cluster's size."""
    if jobs is not None:
        return whole("jobs", jobs, 1)
    return -1 if threads in (None, 1) else max(1, available_cores() // whole("threads", threads, 1))


def progress_bar(total: int, label: str, shown: bool | None = None, unit: str = "solve") -> Any:
    """A bar on standard error; by default only if that is a terminal."""
    from tqdm import tqdm

    return tqdm(total=total, desc=label, unit=unit, leave=False, disable=None if shown is None else not shown)


def in_parallel(function: Callable[[T], R], tasks: Sequence[T], jobs: int) -> Generator[tuple[int, R]]:
    """Each task's position and result, as they finish.

    Threads are enough by default, because each solve has a process of its own. Leaving early stops those solves.
    """
    import joblib

    batch, finished = secrets.token_hex(8), False
    backend, _ = joblib.parallel.get_active_backend(prefer="threads")
    streams = getattr(backend, "supports_return_generator", False)
    # joblib's pool of processes hands nothing back before the end, and would only put a process before each worker.
    local = isinstance(backend, joblib.parallel.MultiprocessingBackend)
    parallel = joblib.Parallel(
        jobs,
        "threading" if local else None,
        "generator_unordered" if streams or local else "list",
        prefer="threads",
        batch_size=1,
    )
    try:
        results = parallel(joblib.delayed(_within)(batch, function, *task) for task in enumerate(tasks))
        with contextlib.nullcontext(results) if isinstance(results, list) else contextlib.closing(results):
            yield from results
        finished = True
    finally:
        if not finished:
            CANCELLED.add(batch)


def _within(batch: str, function: Callable[[T], R], position: int, task: T) -> tuple[int, R]:
    token = BATCH.set(batch)
    try:
        return position, function(task)
    finally:
        BATCH.reset(token)
