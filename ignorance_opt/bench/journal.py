"""The rows of a suite on disk: one line of JSON each, appended as its run ends."""

from __future__ import annotations

import contextlib
import json
import os
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeAlias

import filelock

from ignorance_opt.core.errors import InputError, warn
from ignorance_opt.util.files import json_text, make_folder, write_text

Row: TypeAlias = dict[str, Any]
ROW_VERSION = 3
FILE = "runs.jsonl"
REPLACES = "replaces"
"""The entry of a row with the key that an earlier release gave its run, if that was another."""
KEPT = {"logs": ("log", ".log"), "solutions": ("solution", ".json")}
"""What a suite may keep, which is also the name of its folder: the column that holds a file's path, and its suffix."""


def file_stem(name: str) -> str:
    return re.sub(r"\W+", "-", name).strip("-")[:60]


def _parsed(line: bytes) -> Row | None:
    with contextlib.suppress(ValueError):
        if isinstance(row := json.loads(line), dict) and {"run", "row_version"} <= row.keys():
            return row
    return None


def read_rows(folder: Path) -> dict[str, Row]:
    """The latest row of each run. A last line that a kill cut short is not a row; any other damage is an error."""
    path = folder / FILE
    lines = path.read_bytes().split(b"\n") if path.is_file() else []
    rows: dict[str, Row] = {}
    for number, line in enumerate(lines, 1):
        if (row := _parsed(line)) is not None:
            if row["row_version"] not in range(1, ROW_VERSION + 1):
                raise InputError(
                    f"{path} has rows of version {row['row_version']}. Upgrade ignorance-opt to read them."
                )
            rows.pop(row.pop(REPLACES, ""), None)
            rows[row["run"]] = {"reduce": True, "permutation": 0} | row
        elif line.strip() and number < len(lines):
            raise InputError(f"Line {number} of {path} is damaged. Delete that line, and its run will be made again.")
    return rows


def _without_texts(row: Row, folder: Path) -> Row:
    """Write a run's log and solution, and give the row their paths instead."""
    paths = {}
    for kind, text in row.get("kept", {}).items():
        column, suffix = KEPT[kind]
        paths[column] = f"{kind}/{file_stem(row['instance'])}-{row['run']}{suffix}"
        make_folder(folder / kind)
        write_text(folder / paths[column], text)
    return {name: value for name, value in row.items() if name != "kept"} | paths


@contextlib.contextmanager
def appending(folder: Path) -> Iterator[Callable[[Row], None]]:
    """A function that puts a row on disk before it returns. One process at a time may have a folder."""
    make_folder(folder)
    held = contextlib.ExitStack()
    try:
        held.enter_context(filelock.FileLock(folder / ".lock", timeout=0))
        file = held.enter_context((folder / FILE).open("a+b", buffering=0))
    except filelock.Timeout:
        raise InputError(f"Another process is running a suite in {folder}.") from None
    except NotImplementedError:
        warn(f"The file system cannot lock {folder}, so take care that only one process runs a suite there.")
        file = held.enter_context((folder / FILE).open("a+b", buffering=0))
    except OSError as error:
        held.close()
        raise InputError(f"Cannot write to {folder}: {error.strerror}.") from error
    with held:
        read_rows(folder)  # A file that is not ours is refused before anything is cut from it.
        file.seek(0)
        whole, _, tail = file.read().rpartition(b"\n")

        def write(data: bytes) -> None:
            try:
                while data:
                    data = data[file.write(data) :]
                os.fsync(file.fileno())
            except OSError as error:
                raise InputError(
                    f"Cannot write to {folder / FILE}: {error.strerror}. The rows so far are kept: run the suite "
                    "again to resume."
                ) from error

        def append(row: Row) -> None:
            write(json_text({"row_version": ROW_VERSION, **_without_texts(row, folder)}, indent=None).encode() + b"\n")

        if _parsed(tail):
            write(b"\n")
        elif tail:
            file.truncate(len(whole) + bool(whole))
        yield append
