"""Refusing a file that is too large before it fills the memory. `util/limits.py` has the limits."""

from __future__ import annotations

import io
import zipfile
from typing import Any

from ignorance_opt.util.limits import refuse_over

_PIECE = 1 << 22


def check_table(rows: float, cells: float, name: object) -> None:
    refuse_over("ROWS", rows, f"{name} has")
    refuse_over("CELLS", cells, f"{name} has")


def check_stream(file: io.BufferedIOBase, name: object) -> None:
    """Count a file's bytes, and its lines and delimiters if it is text, a piece at a time."""
    size = feeds = returns = marks = 0
    is_text = None
    while piece := file.read(_PIECE):
        size += len(piece)
        refuse_over("BYTES", size, f"{name} holds")
        is_text = (
            not piece.startswith((b"PAR1", b"PK", b"<stata", b"\xd0\xcf", b"$FL", b"X\n", b"RD"))
            if is_text is None
            else is_text
        )
        if is_text:
            feeds, returns = feeds + piece.count(b"\n"), returns + piece.count(b"\r")
            marks += max(map(piece.count, (b",", b";", b"\t", b"|")))
            check_table(max(feeds, returns), max(feeds, returns) + marks, name)


def check_archive(data: bytes, name: object) -> None:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        refuse_over("BYTES", sum(member.file_size for member in archive.infolist()), f"Unpacked, {name} holds")


def check_parquet(metadata: Any, name: object) -> None:
    check_table(metadata.num_rows, metadata.num_rows * metadata.num_columns, name)
    size = sum(metadata.row_group(k).total_byte_size for k in range(metadata.num_row_groups))
    refuse_over("BYTES", size, f"Unpacked, {name} holds")
