"""Compiling kernels in processes of their own, as Numba uses one core. They come back through the cache."""

from __future__ import annotations

import contextlib
import subprocess
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed

from ignorance_opt.core.errors import InputError
from ignorance_opt.core.problem import MODEL_CLASSES
from ignorance_opt.solvers.contract import Refusal
from ignorance_opt.solvers.machine import available_cores, python_command

_LOAD = "from ignorance_opt.engine.compiling import _load_and_report; _load_and_report(sys.argv[1])"
_SIGNS = "the test of structure"


def kernel_names() -> list[str]:
    return [*dict.fromkeys(name for known in MODEL_CLASSES.values() for name in known.search_part.kernels), _SIGNS]


def load(name: str) -> None:
    """Load a group of kernels into this process, and compile those that the cache lacks."""
    from ignorance_opt.data.simulate import simulate

    if name == _SIGNS:
        from ignorance_opt.search import assignments, signs

        signs.load_kernels()
        assignments.load_kernels()
        return
    owner = next(known for known in MODEL_CLASSES.values() if name in known.search_part.kernels)
    owner.search_part.load_kernels(name, simulate(types=8, covariates=2, sites=1))


def _load_and_report(name: str) -> None:
    from ignorance_opt.search.cache import KernelCache

    load(name)
    print(*KernelCache.kept_in, sep="\n")


def _in_new_process(name: str) -> subprocess.CompletedProcess[str]:
    command = python_command(_LOAD, name)
    return subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True, check=False)


def compile_ahead(names: Sequence[str]) -> None:
    """Begin on spare cores with kernels that a solve will need later. If that fails, it compiles them itself."""

    def attempt(name: str) -> None:
        with contextlib.suppress(OSError, Refusal):
            _in_new_process(name)

    for name in names[: available_cores() - 1]:
        threading.Thread(target=attempt, args=(name,), daemon=True).start()


def compile_all(jobs: int) -> Iterator[list[str]]:
    """Fill the cache. As each group of kernels is done, yields the folders that hold it."""
    pool = ThreadPoolExecutor(jobs)
    try:
        names = {pool.submit(_in_new_process, name): name for name in kernel_names()}
        for future in as_completed(names):
            done = future.result()
            what = f"The kernels for {names[future]}"
            if done.returncode:
                cause = "".join(done.stderr.strip().splitlines()[-1:]) or f"the process ended with {done.returncode}."
                raise InputError(f"{what} did not compile: {cause}")
            if not all(folders := done.stdout.splitlines()):
                raise InputError(
                    f"{what} could not be saved. Set NUMBA_CACHE_DIR to a writable folder with room. If it is one, "
                    "this release of Numba is too new to keep them, and each process will compile its own."
                )
            yield folders
    except Refusal as error:
        raise InputError(str(error)) from None
    finally:
        pool.shutdown(cancel_futures=True)
