"""The parent's side of a worker process, and the pool that keeps workers warm.

Solvers overrun their limits, hang, abort and cannot share a process between threads; a process can always be killed.
It is started with `subprocess`, because `multiprocessing` re-runs scripts without a `__main__` guard and is barred
inside the workers of joblib and Dask.
"""

from __future__ import annotations

import atexit
import contextlib
import contextvars
import os
import pickle
import queue
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from ignorance_opt.solvers import channel

_BOOT = (
    "import sys; parent = int(sys.argv[1]); sys.path[:] = sys.argv[2:]; "
    "from ignorance_opt.solvers.serve import serve; serve(parent)"
)
_SINGLE_THREADED = dict.fromkeys(("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1")
_MOST_IDLE = max(4, os.cpu_count() or 1)
_MOST_IDLE_BYTES = 700 << 20
_PATIENCE = 90.0


@dataclass(frozen=True)
class Died:
    """The worker's process ended."""

    cause: str


class Worker:
    """One process that runs one job at a time."""

    def __init__(self) -> None:
        self._messages: queue.SimpleQueue[object] = queue.SimpleQueue()
        self._log = tempfile.TemporaryFile("a+b", buffering=0)  # noqa: SIM115
        self._log_read = 0
        self._process: subprocess.Popen[bytes] | None = None
        self.set_aside = False
        started = threading.Event()
        # Linux ties a child's death to the thread that started it, so that thread lives as long as the child.
        threading.Thread(target=self._attend, args=(started,), daemon=True, name="ignorance-opt worker").start()
        started.wait()

    def _attend(self, started: threading.Event) -> None:
        try:
            self._process = process = subprocess.Popen(
                [sys.executable, "-u", "-c", _BOOT, str(os.getpid()), *map(os.path.abspath, sys.path)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=self._log,
                bufsize=0,
                env=os.environ | _SINGLE_THREADED,
                start_new_session=True,  # Ctrl-C at a terminal reaches the parent alone.
            )
        except OSError as error:
            self._messages.put(Died(f"could not start ({error})"))
            return
        finally:
            started.set()
        assert process.stdout is not None
        with process.stdout, contextlib.suppress(EOFError, OSError):
            while True:
                self._messages.put(pickle.loads(channel.receive(process.stdout.fileno())))
        code = process.wait()
        self._messages.put(
            Died(f"was killed by {signal.Signals(-code).name}" if code < 0 else f"exited with code {code}")
        )

    @property
    def alive(self) -> bool:
        return self._process is not None and self._process.poll() is None

    def submit(self, job: Callable[[Callable[[object], None]], None]) -> None:
        """Send a job, without waiting for a worker that may never read it."""
        self.read_log()

        def deliver() -> None:
            with contextlib.suppress(OSError, ValueError):
                if self._process is not None and self._process.stdin is not None:
                    channel.send(self._process.stdin.fileno(), job)

        self._delivery = threading.Thread(target=deliver, daemon=True)
        self._delivery.start()

    def receive(self, timeout: float) -> Any:
        """The next message, or None after `timeout` seconds."""
        try:
            return self._messages.get(timeout=max(0.0, timeout))
        except queue.Empty:
            return None

    def read_log(self) -> str:
        """What the process has printed since the last call."""
        self._log.seek(self._log_read)
        data = self._log.read()
        self._log_read += len(data)
        return data.decode(errors="replace")

    def memory(self) -> int:
        """Resident bytes."""
        import psutil

        try:
            return psutil.Process(self._process.pid).memory_info().rss if self._process else 0
        except psutil.Error:
            return 0

    def kill(self) -> None:
        with _lock:
            _workers.discard(self)
        if self._process is not None:
            self._process.kill()
            with contextlib.suppress(subprocess.TimeoutExpired):
                self._process.wait(0.2)
            if hasattr(self, "_delivery"):
                self._delivery.join(0.2)
        self.close_files()

    def close_files(self) -> None:
        if self._process is not None and self._process.stdin is not None:
            self._process.stdin.close()
        self._log.close()

    def finish_unwatched(self) -> None:
        """Let a job that is only loading or compiling code run to its end, so that the next solve has the benefit."""

        def wait() -> None:
            deadline, message = time.monotonic() + _PATIENCE, None
            while not isinstance(message, (channel.Finished, Died)) and time.monotonic() < deadline:
                message = self.receive(1.0)
            self.set_aside = False
            release(self) if isinstance(message, channel.Finished) else self.kill()

        self.set_aside = True
        threading.Thread(target=wait, daemon=True).start()


_lock = threading.RLock()
_workers: set[Worker] = set()
_idle: list[Worker] = []
_own_idle: contextvars.ContextVar[list[Worker]] = contextvars.ContextVar("idle workers", default=_idle)


@contextlib.contextmanager
def private_workers() -> Iterator[None]:
    """Solves inside share a new worker that nothing else has used, so that its memory is theirs alone."""
    idle: list[Worker] = []
    token = _own_idle.set(idle)
    try:
        yield
    finally:
        _own_idle.reset(token)
        for worker in idle:
            worker.kill()


def acquire(deadline: float) -> Worker | None:
    """A warm worker if there is one, else a new one. Waits for one that is still loading; None if time runs out."""
    idle = _own_idle.get()
    while True:
        with _lock:
            while idle:
                if (worker := idle.pop()).alive:
                    return worker
                worker.kill()
            if idle is not _idle or not any(worker.set_aside for worker in _workers):
                _workers.add(worker := Worker())
                return worker
        if time.monotonic() > deadline:
            return None
        time.sleep(0.01)


def release(worker: Worker) -> None:
    """Keep a worker whose job has finished, unless it holds much memory."""
    idle = _own_idle.get()
    with _lock:
        if worker.alive and len(idle) < _MOST_IDLE and worker.memory() < _MOST_IDLE_BYTES:
            idle.append(worker)
            return
    worker.kill()


@atexit.register
def shut_down() -> None:
    """End every worker of this process."""
    with _lock:
        _idle.clear()
        for worker in list(_workers):
            worker.kill()


def _forget() -> None:
    """A forked child must neither use its parent's workers nor keep their pipes open."""
    global _lock
    _lock = threading.RLock()
    for worker in _workers:
        worker.close_files()
    _workers.clear()
    _idle.clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget)
