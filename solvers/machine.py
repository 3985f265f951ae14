"""What this process may use of its machine: cores and memory within a container's quota, and a Python to start."""

from __future__ import annotations

import contextlib
import functools
import math
import os
import shutil
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from ignorance_opt.solvers.contract import Refusal

PYTHON_VARIABLE = "IGNORANCE_OPT_PYTHON"
_GROUPS, _MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def _quotas(controller: str, *names: str) -> Iterator[list[float]]:
    """The numbers in these files, for each control group above this process that has them all and sets a limit."""
    lines: list[str] = []
    with contextlib.suppress(OSError):
        lines = _MEMBERSHIP.read_text().splitlines()
    for _, controllers, group in (line.split(":", 2) for line in lines):
        if not controllers or controller in controllers.split(","):  # Version 2 has one tree for all controllers.
            top, own = _GROUPS / (controller if controllers else ""), Path(group.lstrip("/"))
            for folder in (own, *own.parents):  # Inside a container, only the top may exist.
                with contextlib.suppress(OSError, ValueError):
                    numbers = [float(word) for name in names for word in (top / folder / name).read_text().split()]
                    yield from [numbers] if numbers and min(numbers) > 0 else []


def available_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    quotas = [*_quotas("cpu", "cpu.max"), *_quotas("cpu", "cpu.cfs_quota_us", "cpu.cfs_period_us")]
    return min([cores, *(math.ceil(quota[0] / quota[-1]) for quota in quotas)])


def available_memory() -> float:
    """In bytes."""
    import psutil

    quotas = [*_quotas("memory", "memory.max"), *_quotas("memory", "memory.limit_in_bytes")]
    return min([float(psutil.virtual_memory().total), *(quota[0] for quota in quotas)])


def python_command(code: str, *arguments: str) -> list[str]:
    """Runs `code` with this process's search path. It finds the arguments in `sys.argv[1:]`."""
    boot = f"import sys; sys.path[:] = sys.argv[{1 + len(arguments)}:]; del sys.argv[{1 + len(arguments)}:]; {code}"
    return [interpreter(), "-u", "-c", boot, *arguments, *map(os.path.abspath, sys.path)]


def interpreter() -> str:
    """Where Python is embedded, as in QGIS or Stata, `sys.executable` is the host, which must not be started again."""
    if chosen := os.environ.get(PYTHON_VARIABLE):
        if not _is_this_python(chosen):
            raise Refusal(f"{PYTHON_VARIABLE} is {chosen!r}, which does not run as Python {_version()}.")
        return chosen
    own = sys.executable or ""
    if "python" in Path(own).name.lower() and not getattr(sys, "frozen", False):
        return own
    if found := next(filter(_is_this_python, _usual_places(own)), None):
        return found
    raise Refusal(
        f"Each solve runs in a second Python process, but sys.executable ({own!r}) is not Python and none was found. "
        f"Set the environment variable {PYTHON_VARIABLE} to the path of a Python {_version()} program."
    )


def _version() -> str:
    return "{}.{}".format(*sys.version_info)


def _usual_places(own: str) -> Iterator[str]:
    names = f"python{_version()}", "python3", "python", "python.exe"
    for prefix in (sys.exec_prefix, sys.base_exec_prefix, os.path.dirname(own)):
        for folder in ("bin", "Scripts", "") if prefix else ():
            yield from filter(os.path.isfile, (os.path.join(prefix, folder, name) for name in names))
    yield from filter(None, map(shutil.which, names))


@functools.cache
def _is_this_python(program: str) -> bool:
    """Any Python of the same version will do, as it is given this one's search path."""
    command = [program, "-S", "-c", "import sys; print(sys.implementation.cache_tag, sys.maxsize)"]
    try:
        said = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, timeout=10, check=False).stdout
    except (OSError, subprocess.TimeoutExpired):
        return False
    return said.split() == [str(part).encode() for part in (sys.implementation.cache_tag, sys.maxsize)]
