"""Whether the package's source files are still those that this process imported."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

PACKAGE = Path(__file__).parent.parent


def _state(status: os.stat_result) -> tuple[int, int, int]:
    """It is compared only with itself, as a file's dates may come from another clock than ours."""
    return status.st_mtime_ns, status.st_ctime_ns, status.st_size


def _states(folder: str | Path) -> Iterator[tuple[str, tuple[int, int, int]]]:
    with contextlib.suppress(OSError), os.scandir(folder) as entries:
        for entry in entries:
            if entry.name.endswith(".py"):
                yield entry.path, _state(entry.stat())
            elif entry.name != "__pycache__" and entry.is_dir():
                yield from _states(entry.path)


_AT_IMPORT = dict(_states(PACKAGE))


def changed_since_import(file: Path) -> bool:
    """For a file of the package. One from elsewhere is taken as it is when it is first asked about."""
    state = _state(file.stat())
    return _AT_IMPORT.setdefault(str(file), state) != state
