"""Running the part of a suite that has no rows yet, here or on a cluster."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import os
import pickle
import sys
from collections.abc import Generator, Mapping, Sequence
from pathlib import Path
from typing import Any

from ignorance_opt.bench.fingerprint import reached_code
from ignorance_opt.bench.journal import KEPT, Row, appending, read_rows
from ignorance_opt.bench.measure import WORTH_RETRYING, described, measure, outdated
from ignorance_opt.bench.results import SuiteResults
from ignorance_opt.bench.suite import Run, Suite, things_to_keep
from ignorance_opt.core.errors import InputError, counted, integer, listing, warn
from ignorance_opt.engine.batch import in_parallel, progress_bar
from ignorance_opt.engine.cluster import dask_client, submitted
from ignorance_opt.solvers.channel import packed
from ignorance_opt.solvers.machine import available_cores


def run_suite(
    suite: Suite | Mapping[str, Any] | str | os.PathLike[str],
    output: str | os.PathLike[str],
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    retry: bool = False,
    progress: bool | None = None,
    refresh: bool = False,
    keep: Sequence[str] = (),
) -> SuiteResults:
    """Make each run of a suite that has no row yet, and append its row to a folder as it ends.

    Parameters
    ----------
    suite : Suite, mapping, str or path
        A suite, its description, or whatever `Suite.load` takes.
    output : str or path
        The folder for the rows. Running again with the same folder resumes.
    jobs : int or None
        How many runs go at once; by default as many as have their threads free.
    scheduler : str or None
        The address of a Dask scheduler to run on instead.
    retry : bool
        Whether to repeat the runs that crashed or lacked a solver or licence.
    progress : bool or None
        Whether to show a progress bar; by default only on a terminal.
    refresh : bool
        Whether to repeat the runs that were made with another version of this library or of their solver. Otherwise
        their rows are kept, with a warning, and are shown apart. It also repeats those that lack a file to keep.
    keep : list of str
        "logs", "solutions" or both, to keep them for every run, besides what the suite keeps.

    Returns
    -------
    SuiteResults
        All the suite's rows in that folder.

    Examples
    --------
    >>> import ignorance_opt as ig
    >>> suite = {"solvers": ["exact"], "instances": [{"family": "tree", "sizes": ["tiny"]}]}
    >>> ig.run_suite(suite, "rows").table["status"].tolist()
    ['optimal']
    """
    if not isinstance(suite, Suite):
        suite = Suite(suite) if isinstance(suite, Mapping) else Suite.load(suite)
    if jobs is not None and scheduler is not None:
        raise InputError("jobs is for local runs. On a scheduler, each thread of a worker takes one run.")
    folder, also = Path(output).expanduser(), things_to_keep(keep)
    wanted = [dataclasses.replace(run, keep=tuple(dict.fromkeys(run.keep + also))) for run in suite.runs]
    with appending(folder) as append:
        runs = _to_make(wanted, folder, retry, refresh)
        runs.sort(key=lambda run: (run.settings.seed, run.settings.permutation))  # So repeats feel a machine's drift.
        if runs:
            rows = _locally(runs, jobs) if scheduler is None else _on_dask(runs, scheduler)
            with progress_bar(len(runs), suite.name, progress) as bar, contextlib.closing(rows):
                for row in rows:
                    append(row)
                    bar.update()
    results = SuiteResults(suite, folder)
    if count := len(results.contradictions):
        message = f"CONTRADICTION on {counted(count, 'instance')}: a bound lies above a rule's objective."
        warn(message)
    return results


def _to_make(runs: Sequence[Run], folder: Path, retry: bool, refresh: bool) -> list[Run]:
    saved = read_rows(folder)
    found = ((run, run.row_in(saved)) for run in runs)
    done = [(run, row) for run, row in found if row and not (retry and row["status"] in WORTH_RETRYING)]
    stale = {run.key: why for run, row in done if (why := outdated(run, row))}
    unsure = {run.key for run, row in done if row["run"] != run.key}
    bare = {run.key for run, row in done if "seconds" in row and any(KEPT[kind][0] not in row for kind in run.keep)}
    again = "refresh=True (--refresh) makes those runs again."
    if stale and not refresh:
        changes = listing(sorted(set(stale.values())))
        warn(
            f"{counted(len(stale), 'row')} in {folder} came from other versions ({changes}). "
            f"The report shows them apart; {again}"
        )
    if unsure and not refresh:
        warn(
            f"For {counted(len(unsure), 'row')} in {folder}, an earlier release did not record all of your own code, "
            f"so an edit since then may have gone unseen; {again}"
        )
    if bare and not refresh:
        warn(f"For {counted(len(bare), 'row')} in {folder}, a log or a solution was not kept; {again}")
    kept = {run.key for run, _ in done} - ({*stale, *unsure, *bare} if refresh else set())
    return [run for run in runs if run.key not in kept]


def _locally(runs: Sequence[Run], jobs: int | None) -> Generator[Row]:
    threads, cores = max(run.settings.threads for run in runs), available_cores()
    count = max(1, cores // threads) if jobs is None else integer("jobs", jobs, 1)
    if count * threads > cores:
        message = f"{count * threads} threads share {counted(cores, 'core')}, which inflates the times."
        warn(message)
    with contextlib.closing(in_parallel(measure, runs, count)) as rows:
        for _, row in rows:
            yield row


def _on_dask(runs: Sequence[Run], scheduler: str) -> Generator[Row]:
    """The scheduler gives a lost worker's run to another. One that keeps losing workers becomes a row."""
    with dask_client(scheduler) as client:
        from distributed import KilledWorker, as_completed

        if not client.nthreads():
            print(f"ignorance-opt: waiting for a worker to join {scheduler}.", file=sys.stderr)
        calls = (functools.partial(_measure_packed, _packed(run)) for run in runs)
        waiting = dict(zip(submitted(client, calls), runs, strict=True))
        for future in as_completed(list(waiting)):
            run = waiting.pop(future)
            try:
                row = future.result()
            except KilledWorker:
                row = described(run, "crashed", "Every worker that took this run was lost.")
            except Exception as error:
                raise InputError(
                    f"The cluster at {scheduler} failed ({type(error).__name__}: {error}). Its workers need this "
                    "version of ignorance-opt. The rows so far are kept: run the suite again to resume."
                ) from error
            future.release()
            yield row


def _packed(run: Run) -> bytes:
    try:
        return packed(run, [code for item in run.own_objects.values() for code in reached_code(item)])
    except (pickle.PicklingError, TypeError) as error:
        raise InputError(f"Your formulation, solver or algorithm cannot be sent to the cluster: {error}.") from error


def _measure_packed(run: bytes) -> Row:
    """Packed by us, a run takes along the user's own code, which a worker may not have."""
    return measure(pickle.loads(run))
