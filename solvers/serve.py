"""The worker's side: run jobs one after another, and die with the parent."""

from __future__ import annotations

import contextlib
import ctypes
import faulthandler
import importlib
import os
import pickle
import queue
import signal
import sys
import tempfile
import threading
import traceback

from ignorance_opt.solvers import channel

_PR_SET_PDEATHSIG = 1


def serve(parent: int) -> None:
    """Each job is a callable that takes a function with which to send messages.

    It comes with the caller's present folder and search paths, which may have changed since the worker began.
    """
    if sys.platform == "linux":  # The kernel then kills this process even if it is stuck in a solver.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, int(signal.SIGKILL))
        if os.getppid() != parent:
            return
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    faulthandler.enable()
    # On Windows, a library that is loading waits for any thread that is reading standard input: use a copy.
    incoming, outgoing, nothing = os.dup(0), os.dup(1), os.open(os.devnull, os.O_RDONLY)
    os.dup2(nothing, 0)
    os.dup2(2, 1)  # What solvers print goes to the log, which is a file: a full pipe would hang them.
    if sys.platform == "win32":
        import msvcrt

        for descriptor in (incoming, outgoing):
            msvcrt.setmode(descriptor, os.O_BINARY)
    jobs: queue.SimpleQueue[bytearray] = queue.SimpleQueue()
    threading.Thread(target=_take_jobs, args=(incoming, jobs), daemon=True).start()
    lock = threading.Lock()

    def emit(message: object) -> None:
        with lock:
            channel.send(outgoing, channel.packed(message))

    while True:
        packed, failure = jobs.get(), None
        try:
            folder, sys.path[:], os.environ["PATH"], job = pickle.loads(packed)
            with contextlib.suppress(OSError):
                os.chdir(folder)
            importlib.invalidate_caches()
            pickle.loads(job)(emit)
        except Exception as error:
            traceback.print_exc()
            failure = f"{type(error).__name__}: {error}"
        os.chdir(tempfile.gettempdir())  # Windows cannot delete a folder that a process is in.
        if sys.platform != "win32":
            ctypes.CDLL(None).fflush(None)
        emit(channel.Finished(failure))


def _take_jobs(incoming: int, jobs: queue.SimpleQueue[bytearray]) -> None:
    try:
        while True:
            jobs.put(channel.receive(incoming))
    finally:
        if sys.platform != "win32":
            os.killpg(os.getpid(), signal.SIGKILL)  # With any solver that it has started.
        os._exit(0)
