"""The worker's side: run jobs one after another, and die with the parent."""

from __future__ import annotations

import ctypes
import faulthandler
import os
import pickle
import queue
import signal
import sys
import threading
import traceback

from ignorance_opt.solvers import channel

_PR_SET_PDEATHSIG = 1


def serve(parent: int) -> None:
    """Each job is a callable that takes a function with which to send messages."""
    if sys.platform == "linux":  # The kernel then kills this process even if it is stuck in a solver.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, int(signal.SIGKILL))
        if os.getppid() != parent:
            return
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    faulthandler.enable()
    outgoing = os.dup(1)
    os.dup2(2, 1)  # What solvers print goes to the log, which is a file: a full pipe would hang them.
    jobs: queue.SimpleQueue[bytearray] = queue.SimpleQueue()
    threading.Thread(target=_take_jobs, args=(jobs,), daemon=True).start()
    lock = threading.Lock()

    def emit(message: object) -> None:
        with lock:
            channel.send(outgoing, message)

    while True:
        packed, failure = jobs.get(), None
        try:
            pickle.loads(packed)(emit)
        except Exception as error:
            traceback.print_exc()
            failure = f"{type(error).__name__}: {error}"
        if sys.platform != "win32":
            ctypes.CDLL(None).fflush(None)
        emit(channel.Finished(failure))


def _take_jobs(jobs: queue.SimpleQueue[bytearray]) -> None:
    try:
        while True:
            jobs.put(channel.receive(0))
    finally:
        os._exit(0)
