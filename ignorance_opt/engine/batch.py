"""Many solves at once, through joblib, with a progress bar."""

from __future__ import annotations

import contextlib
import functools
import inspect
import secrets
from collections.abc import Callable, Generator, Mapping, Sequence
from typing import Any, TypeVar

from ignorance_opt.core.errors import choice, integer
from ignorance_opt.engine.cluster import results_on
from ignorance_opt.engine.settings import checked_settings
from ignorance_opt.engine.supervise import BATCH, CANCELLED
from ignorance_opt.solvers.machine import available_cores
from ignorance_opt.util.joblib_backend import active_backend

T = TypeVar("T")
R = TypeVar("R")


def checked_names(settings: Mapping[str, Any]) -> None:
    """Refuse a keyword that is not a setting of `solve`."""
    for name in settings:
        choice("solver setting", name, list(inspect.signature(checked_settings).parameters))


def job_count(jobs: int | None, threads: int | None) -> int:
    """As asked, or as many as have their threads free. On a cluster it is -1, which stands for all its workers."""
    if jobs is not None:
        return integer("jobs", jobs, 1)
    each = 1 if threads is None else integer("threads", threads, 1)
    return max(1, available_cores() // each) if active_backend().is_local else -1


def progress_bar(total: int, label: str, shown: bool | None = None, unit: str = "solve") -> Any:
    """A bar on standard error; by default only if that is a terminal."""
    from tqdm import tqdm

    return tqdm(total=total, desc=label, unit=unit, leave=False, disable=None if shown is None else not shown)


def in_parallel(function: Callable[[T], R], tasks: Sequence[T], jobs: int) -> Generator[tuple[int, R]]:
    """Each task's position and result, as they finish.

    Threads are enough by default, because each solve has a process of its own. Leaving early stops those solves.
    """
    batch = secrets.token_hex(8)
    calls = [functools.partial(_within, batch, function, *task) for task in enumerate(tasks)]
    finished = False
    try:
        with contextlib.closing(_results(calls, jobs)) as results:
            yield from results
        finished = True
    finally:
        if not finished:
            CANCELLED.add(batch)


def _results(calls: Sequence[Callable[[], R]], jobs: int) -> Generator[R]:
    import joblib

    backend = active_backend()
    if jobs != 1 and backend.dask_client is not None:  # joblib would run the calls here if Dask has just one thread.
        yield from results_on(backend.dask_client, calls, backend.worker_timeout)
        return
    # joblib's pool of processes hands nothing back before the end, and would only put a process before each worker.
    parallel = joblib.Parallel(
        jobs,
        "threading" if backend.is_process_pool else None,
        "generator_unordered" if backend.streams or backend.is_process_pool else "list",
        prefer="threads",
        batch_size=1,
    )
    yield from parallel(joblib.delayed(call)() for call in calls)


def _within(batch: str, function: Callable[[T], R], position: int, task: T) -> tuple[int, R]:
    token = BATCH.set(batch)
    try:
        return position, function(task)
    finally:
        BATCH.reset(token)
