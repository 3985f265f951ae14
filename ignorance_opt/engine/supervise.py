"""Watching a worker from the parent: the deadline, memory, Ctrl-C, crashes, and what the user sees meanwhile."""

from __future__ import annotations

import contextvars
import math
import pickle
import sys
import time
from collections.abc import Callable

from ignorance_opt.core.errors import InputError
from ignorance_opt.core.loss import gaps
from ignorance_opt.engine.algorithms import code_of
from ignorance_opt.engine.events import Loading, Refused
from ignorance_opt.engine.job import Job
from ignorance_opt.engine.record import SolveRecord
from ignorance_opt.solvers import worker as pool
from ignorance_opt.solvers.channel import Finished, packed
from ignorance_opt.solvers.contract import Stop

BATCH: contextvars.ContextVar[str | None] = contextvars.ContextVar("batch", default=None)
"""Names the batch that a solve is part of. Such a solve draws no progress line, as the batch has a bar."""
CANCELLED: set[str] = set()
"""Batches whose solves are to stop. Ctrl-C reaches the main thread only."""
_TICK = 0.05
_LEAST_GRACE = 0.4
_GRACE_SHARE = 0.02
"""A worker may pass the deadline by so many seconds, or by this share of the limit, before it is killed."""
_DRAINING = 0.1
"""Further seconds for reading what it has sent by then."""
_QUIET_SECONDS = 0.3
"""A shorter solve draws no progress line."""
_LOG_TAIL = 4000
Fate = Callable[[pool.Worker], None]


def supervise(job: Job, record: SolveRecord) -> None:
    """Run a job and record what it reports. The worker is killed if it has not returned shortly after the deadline."""
    try:
        message = packed(job, [job.route.mip, job.route.formulation, *map(code_of, job.settings.algorithms)])
    except (pickle.PicklingError, TypeError) as error:
        raise InputError(
            f"Your formulation, solver or algorithm cannot be sent to the worker process: {error}."
        ) from error
    worker = pool.acquire(job.deadline)
    if worker is None:
        record.stop(Stop.TIME_LIMIT, _STILL_LOADING)
        return
    watch = _Watch(worker, record)
    fate: Fate = pool.Worker.kill
    try:
        worker.submit(message)
        fate = watch.until(job.deadline + max(_LEAST_GRACE, _GRACE_SHARE * job.settings.time_limit))
    finally:
        watch.clear_line()
        fate(worker)
    if refused := record.latest(Refused):  # Only now, so that a slip in the input does not cost the warm worker.
        raise refused.error


_STILL_LOADING = "The time limit was reached while code was being loaded or compiled; that goes on in the background."


class _Watch:
    told_of_compiling = False

    def __init__(self, worker: pool.Worker, record: SolveRecord) -> None:
        self.worker = worker
        self.record = record
        self.settings = record.settings
        self.loading = True
        self.log_tail = ""
        self.line = ""
        self.peak = 0
        self.room = pool.room()
        self.cpu_before = worker.cpu_seconds() - record.cpu_seconds
        self.live = BATCH.get() is None and not self.settings.verbose and _is_terminal()

    def until(self, last_moment: float) -> Fate:
        """Returns what to do with the worker."""
        record = self.record
        next_look = 0.0
        while True:
            message = self.worker.receive(min(_TICK, last_moment - time.monotonic()))
            if BATCH.get() in CANCELLED:
                raise KeyboardInterrupt
            over = isinstance(message, (Finished, pool.Died))
            if over or time.monotonic() >= next_look:
                next_look = time.monotonic() + _TICK
                self._look()
            if isinstance(message, Finished):
                self.worker.compiling = False
                if message.error:
                    record.stop(Stop.ERROR, f"The solve failed with {message.error}")
                return pool.Worker.kill if message.error else pool.release
            if isinstance(message, pool.Died):
                said = next((line for line in self.log_tail.splitlines() if "Error" in line or "error" in line), "")
                record.stop(Stop.ERROR, f"The solver's process {message.cause}. {said.strip()}".strip())
                return pool.Worker.kill
            if isinstance(message, Loading):
                self._note_loading(message)
            record.note(message)
            if self.peak > min(self.settings.memory_limit * 2**30, self.room):
                record.stop(Stop.OTHER_LIMIT, self._out_of_memory())
                return pool.Worker.kill
            if time.monotonic() >= last_moment + (_DRAINING if message is not None else 0.0):
                if self.loading:
                    record.stop(Stop.TIME_LIMIT, _STILL_LOADING)
                return pool.Worker.finish_unwatched if self.loading else pool.Worker.kill

    def _out_of_memory(self) -> str:
        if self.room < self.settings.memory_limit * 2**30:
            return f"Stopped at {self.room / 2**30:.2g} GB, nearly all the memory that this machine or container has."
        return f"Stopped at memory_limit={self.settings.memory_limit:g} GB. Raise it, or ask for a smaller model."

    def _note_loading(self, message: Loading) -> None:
        self.loading = message.busy
        self.worker.compiling |= message.compiling
        if message.compiling and not _Watch.told_of_compiling:
            _Watch.told_of_compiling = True
            self.clear_line()
            print("ignorance-opt: compiling search kernels; this happens once and takes some seconds.", file=sys.stderr)

    def _look(self) -> None:
        record = self.record
        self.peak = max(self.peak, self.worker.memory())
        record.stats["peak_memory_mb"] = self.peak / 2**20
        record.cpu_seconds = max(record.cpu_seconds, self.worker.cpu_seconds() - self.cpu_before)
        log = self.worker.read_log()
        if self.settings.logged:
            record.log.append(log)
        self.log_tail = (self.log_tail + log)[-_LOG_TAIL:]
        if self.settings.verbose:
            print(log, end="", file=sys.stderr, flush=True)
        seconds = time.monotonic() - record.began
        if self.live and seconds > _QUIET_SECONDS:
            objective = record.objective_in_hand
            gap = gaps(objective, record.bound, record.instance.noise, record.instance.rounding)[1]
            shown = f"{objective:.6g}" if math.isfinite(objective) else "none"
            line = (
                f"{seconds:6.1f} s  objective {shown}  bound {record.bound:.6g}  gap {gap:.2%}  {record.phases[-1][0]}"
            )
            if line != self.line:
                print(f"\r{line:<{len(self.line)}}", end="", file=sys.stderr, flush=True)
            self.line = line

    def clear_line(self) -> None:
        if self.line:
            print(f"\r{'':<{len(self.line)}}\r", end="", file=sys.stderr, flush=True)
            self.line = ""


def _is_terminal() -> bool:
    try:
        return bool(sys.stderr.isatty())
    except (AttributeError, ValueError):
        return False
