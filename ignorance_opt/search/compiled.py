"""How kernels are compiled and cached."""

from __future__ import annotations

import contextlib
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

F = TypeVar("F", bound=Callable[..., Any])
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: F, **options: Any) -> F:
    """Compile on first use and cache beside the source, else in the user's cache, else in a temporary folder."""
    try:
        return cast(F, numba.njit(cache=True, **_OPTIONS, **options)(function))
    except RuntimeError:
        if not numba.config.CACHE_DIR and (folder := _private_folder()):
            numba.config.CACHE_DIR = folder
            return kernel(function, **options)
        return cast(F, numba.njit(**_OPTIONS, **options)(function))


def lean_kernel(function: F) -> F:
    """A kernel that makes no array, and so need not count references, which costs as much as a short loop."""
    return kernel(function, _nrt=False)


def lean_helper(function: F) -> F:
    """A part of a lean kernel that Python never calls."""
    return cast(F, numba.njit(no_cpython_wrapper=True, _nrt=False, **_OPTIONS)(function))


def inlined(function: F) -> F:
    """A few lines of an innermost loop."""
    return cast(F, numba.njit(no_cpython_wrapper=True, _nrt=False, forceinline=True, **_OPTIONS)(function))


def helper(function: F) -> F:
    """A part of a kernel that Python never calls, which spares compiling a wrapper for it."""
    return cast(F, numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def _private_folder() -> str | None:
    """Cached code is executed, so a folder in a shared place is used only if nobody else can write to it."""
    try:
        folder = Path(tempfile.gettempdir()) / f"ignorance-opt-kernels-{os.getuid()}"
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
    except (AttributeError, OSError):
        return None
    return str(folder) if status.st_uid == os.getuid() and not status.st_mode & 0o077 else None


def watching_compiler(notify: Callable[[bool, bool], None]) -> Any:
    """A context in which `notify(busy, compiling)` hears when a kernel is loading, and when that means compiling."""

    class Watcher(event.Listener):  # type: ignore[misc]
        depth = 0

        def on_start(self, happening: Any) -> None:
            self.depth += 1
            if self.depth == 1 or happening.kind == "numba:compile":
                notify(True, happening.kind == "numba:compile")

        def on_end(self, happening: Any) -> None:
            self.depth -= 1
            if not self.depth:
                notify(False, False)

    stack, watcher = contextlib.ExitStack(), Watcher()
    for kind in ("numba:compiler_lock", "numba:compile"):
        stack.enter_context(event.install_listener(kind, watcher))
    return stack
