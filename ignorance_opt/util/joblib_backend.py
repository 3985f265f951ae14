"""What kind of backend joblib would use here. joblib has no public way to ask."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class ActiveBackend:
    """The defaults are safe with any backend, as they leave everything to `joblib.Parallel`."""

    is_local: bool = True
    """Whether it runs tasks on this machine."""
    is_process_pool: bool = False
    """Whether it is joblib's `multiprocessing` backend."""
    streams: bool = False
    """Whether it can hand back results as they finish."""
    dask_client: Any = None
    worker_timeout: float | None = None
    """The seconds for which to wait for a first worker of `dask_client`."""


def active_backend() -> ActiveBackend:
    import joblib

    try:
        backend, _ = joblib.parallel.get_active_backend(prefer="threads")
    except (AttributeError, TypeError, ValueError):
        return ActiveBackend()
    client = getattr(backend, "client", None)
    return ActiveBackend(
        is_local=type(backend).__module__.startswith("joblib.") and client is None,
        is_process_pool=isinstance(backend, getattr(joblib.parallel, "MultiprocessingBackend", ())),
        streams=getattr(backend, "supports_return_generator", False),
        dask_client=client,
        worker_timeout=getattr(backend, "wait_for_workers_timeout", None) or None,
    )
