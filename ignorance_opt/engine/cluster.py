"""Reaching a Dask scheduler."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import Any

from ignorance_opt.core.errors import InputError, require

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


@contextlib.contextmanager
def joblib_on(address: str | None) -> Iterator[None]:
    """Inside, joblib runs on this scheduler's workers; or, with no address, where it would have."""
    if address is None:
        yield
        return
    import joblib

    with dask_client(address), joblib.parallel_config(backend="dask"):
        yield
