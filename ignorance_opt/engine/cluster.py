"""Reaching a Dask scheduler."""

from __future__ import annotations

import contextlib
import secrets
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from typing import Any, TypeVar

from ignorance_opt.core.errors import InputError, require

R = TypeVar("R")
_PATIENCE = 10


@contextlib.contextmanager
def dask_client(address: str) -> Iterator[Any]:
    distributed = require("distributed", "dask", "Running on a scheduler")
    try:
        client = distributed.Client(address, timeout=_PATIENCE)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {address}: {error}") from error
    with client:
        yield client


def submitted(client: Any, calls: Iterable[Callable[[], Any]]) -> list[Any]:
    """A future for each call. The data go in the tasks, since scattered data would be lost with a worker."""
    batch = secrets.token_hex(4)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        return [client.submit(call, key=f"ignorance-opt-{batch}-{k}") for k, call in enumerate(calls)]


def results_on(client: Any, calls: Iterable[Callable[[], R]], patience: float | None) -> Generator[R]:
    """As they finish. It waits `patience` seconds for a worker, which an adaptive cluster starts once it has tasks."""
    from distributed import KilledWorker, as_completed

    futures = submitted(client, calls)
    try:
        client.wait_for_workers(1, timeout=patience)
    except TimeoutError:
        raise InputError(
            f"The Dask scheduler at {client.scheduler.address} has had no worker for {patience} s. Start one first."
        ) from None
    try:
        for future in as_completed(futures):
            yield future.result()
    except KilledWorker as error:
        raise InputError(f"Every worker of {client.scheduler.address} that took one of the fits was lost.") from error
    finally:
        client.cancel(futures)


@contextlib.contextmanager
def joblib_on(address: str | None) -> Iterator[None]:
    """Inside, joblib runs on this scheduler's workers; or, with no address, where it would have."""
    if address is None:
        yield
        return
    import joblib

    with dask_client(address), joblib.parallel_config(backend="dask"):
        yield
