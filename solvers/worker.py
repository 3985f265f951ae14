"""The parent's side of a worker process, and the pool that keeps workers warm.

Solvers overrun their limits, hang, abort and cannot share a process between threads; a process can always be killed.
It is started with `subprocess`, because `multiprocessing` re-runs scripts without a `__main__` guard and is barred
inside the workers of joblib and Dask.
"""

from __future__ import annotations

import atexit
import contextlib
import contextvars
import math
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
from ignorance_opt.solvers.machine import available_cores, available_memory, python_command

_BOOT = "from ignorance_opt.solvers.serve import serve; serve(int(sys.argv[1]))"
_SINGLE_THREADED = dict.fromkeys(("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1")
_MOST_IDLE_BYTES = 700 << 20
_PATIENCE, _LISTING = 180.0, 0.5


@dataclass(frozen=True)
class Died:
    """The worker's process ended."""

    cause: str


def _unpacked(message: bytearray) -> object:
    try:
        return pickle.loads(message)
    except Exception as error:  # It may hold the user's own classes.
        return Died(f"sent a message that cannot be read ({type(error).__name__}: {error})")


class Worker:
    """One process that runs one job at a time."""

    def __init__(self) -> None:
        self._command = python_command(_BOOT, str(os.getpid()))
        self._messages: queue.SimpleQueue[object] = queue.SimpleQueue()
        # The log is opened twice, because on Windows a shared handle would share its position with the writer.
        writing, self._log_path = tempfile.mkstemp(prefix="ignorance-opt-")
        self._log = open(self._log_path, "rb", buffering=0)  # noqa: SIM115
        if sys.platform != "win32":
            os.unlink(self._log_path)
        self._family: list[Any] = []
        self._family_listed = -math.inf
        self._process: subprocess.Popen[bytes] | None = None
        self.set_aside = self.compiling = False
        started = threading.Event()
        # Linux ties a child's death to the thread that started it, so that thread lives as long as the child.
        threading.Thread(target=self._attend, args=(started, writing), daemon=True, name="ignorance-opt worker").start()
        started.wait()
        os.close(writing)

    def _attend(self, started: threading.Event, log: int) -> None:
        try:
            self._process = process = subprocess.Popen(
                self._command,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                bufsize=0,
                env=os.environ | _SINGLE_THREADED,
                start_new_session=True,  # With these two, Ctrl-C at a terminal reaches the parent alone.
                creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
            )
        except OSError as error:
            self._messages.put(Died(f"could not start ({error})"))
            return
        finally:
            started.set()
        assert process.stdout is not None
        with process.stdout, contextlib.suppress(EOFError, OSError):
            while True:
                self._messages.put(_unpacked(channel.receive(process.stdout.fileno())))
        code = process.wait()
        name = {number.value: number.name for number in signal.Signals}.get(-code, f"signal {-code}")
        self._messages.put(Died(f"was killed by {name}" if code < 0 else f"exited with code {code}"))

    @property
    def alive(self) -> bool:
        return self._process is not None and self._process.poll() is None

    def submit(self, job: bytes) -> None:
        """Send a packed job, without waiting for a worker that may never read it."""
        self.read_log()
        folder = ""
        with contextlib.suppress(OSError):
            folder = os.getcwd()
        message = pickle.dumps((folder, [path or folder for path in sys.path], os.environ.get("PATH", ""), job))

        def deliver() -> None:
            with contextlib.suppress(OSError, ValueError):
                if self._process is not None and self._process.stdin is not None:
                    channel.send(self._process.stdin.fileno(), message)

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
        return self._log.read().decode(errors="replace")

    def _processes(self, fresh: bool = False) -> list[Any]:
        """The process and its descendants: solvers that it runs and, on Windows, the Python behind a launcher."""
        import psutil

        if self._process is not None and (fresh or time.monotonic() > self._family_listed + _LISTING):
            with contextlib.suppress(psutil.Error):
                head = psutil.Process(self._process.pid)
                self._family, self._family_listed = [head, *head.children(recursive=True)], time.monotonic()
        return self._family

    def _total(self, figure: Callable[[Any], float]) -> float:
        import psutil

        total = 0.0
        for process in self._processes():
            with contextlib.suppress(psutil.Error):
                total += figure(process)
        return total

    def memory(self) -> int:
        """Resident bytes."""
        return int(self._total(lambda process: process.memory_info().rss))

    def cpu_seconds(self) -> float:
        """User and system time over all threads, with that of the programs that it has run."""
        return self._total(lambda process: sum(process.cpu_times()[:4]))

    def kill(self) -> None:
        with _lock:
            _workers.discard(self)
        if self._process is not None:
            if sys.platform == "win32":
                for process in self._processes(fresh=True):
                    with contextlib.suppress(Exception):
                        process.kill()
            else:
                with contextlib.suppress(OSError):  # Its session holds any solver that it has started.
                    os.killpg(self._process.pid, signal.SIGKILL)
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
        if sys.platform == "win32":
            with contextlib.suppress(OSError):
                os.unlink(self._log_path)

    def finish_unwatched(self) -> None:
        """Let a job that is only loading or compiling code run to its end, so that the next solve has the benefit."""

        def wait() -> None:
            deadline, message = time.monotonic() + _PATIENCE, None
            while not isinstance(message, (channel.Finished, Died)) and time.monotonic() < deadline:
                message = self.receive(1.0)
            release(self) if isinstance(message, channel.Finished) else self.kill()
            self.set_aside = self.compiling = False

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
    most_bytes = min(_MOST_IDLE_BYTES, available_memory() / 2 / (1 + len(idle)))
    with _lock:
        if worker.alive and len(idle) < max(4, available_cores()) and worker.memory() < most_bytes:
            idle.append(worker)
            return
    worker.kill()


def room() -> float:
    """The bytes that a worker may hold before the system would rather kill it, or its parent."""
    import psutil

    return 0.9 * available_memory() - psutil.Process().memory_info().rss


def shut_down() -> None:
    """End every worker of this process."""
    with _lock:
        _idle.clear()
        for worker in list(_workers):
            worker.kill()


@atexit.register
def _at_exit() -> None:
    """Compiling that a time limit cut short is finished first. Otherwise every short run would begin it again."""

    def compiling() -> bool:
        return any(worker.set_aside and worker.compiling for worker in list(_workers))

    with contextlib.suppress(KeyboardInterrupt):
        if compiling():
            print("ignorance-opt: finishing the compiling for the next run; Ctrl-C skips this.", file=sys.stderr)
        while compiling():
            time.sleep(0.05)
    shut_down()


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
