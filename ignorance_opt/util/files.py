"""Writing files so that a failure loses nothing."""

from __future__ import annotations

import contextlib
import json
import math
import os
import re
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ignorance_opt.core.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

_SIGNED_NUMBER = re.compile(r" *[+-][.,]?\d[\d.,]*([eE][+-]?\d+)? *")
_SUFFIXES = {"HTML": ".html .htm", "CSV": ".csv .tsv .txt", "JSON": ".json .txt", "LaTeX": ".tex .txt"}
"""Those that go with each format that the library writes, the usual one first."""
_OTHER_SUFFIXES = ".md .rst .rtf .doc .docx .odt .pdf .png .jpg .svg .xls .xlsx .ods .parquet .dta .sav .rds"


def check_suffix(path: str | os.PathLike[str], form: str, advice: str = "") -> None:
    """Refuse to write one format under a name that promises another. A suffix that names no format will do."""
    suffix = Path(path).suffix.lower()
    own = _SUFFIXES[form].split()
    if suffix not in own and suffix in " ".join([*_SUFFIXES.values(), _OTHER_SUFFIXES]).split():
        name = os.fspath(path)
        raise InputError(f"This is written as {form}, so {name} should end in {own[0]}, not in {suffix}.{advice}")


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A temporary file with the same suffix, which takes the place of `path` only once it is complete."""
    target = Path(path).expanduser()
    if target.is_char_device() or target.is_fifo():
        yield target
        return
    target = target.resolve()
    draft = target.with_name(f".{secrets.token_hex(6)}{target.suffix}")
    try:
        draft.touch(exist_ok=False)
        yield draft
        with draft.open("rb+") as written:
            os.fsync(written.fileno())
        if target.is_file():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except OSError as error:
        raise InputError(f"Cannot write {os.fspath(path)}: {error.strerror or error}.") from error
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {folder}: {error.strerror}.") from error


def write_text(path: str | os.PathLike[str], text: str) -> None:
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8", newline="")


def plain(value: Any) -> Any:
    """`value` in strict JSON's types, with null for numbers that are not finite."""
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, (np.ndarray, np.generic)):
        return plain(value.tolist())
    if isinstance(value, (list, tuple)):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def json_text(value: Any, indent: int | None = 2) -> str:
    return json.dumps(plain(value), indent=indent, allow_nan=False)


def _inert(cell: Any) -> Any:
    if not isinstance(cell, str) or not (cell.lstrip().startswith(tuple("=+-@")) or cell.startswith(("\t", "\r"))):
        return cell
    return cell if _SIGNED_NUMBER.fullmatch(cell) else f"'{cell}"


def csv_text(frame: pd.DataFrame) -> str:
    """CSV in which text that a spreadsheet would run as a formula is led by an apostrophe."""
    safe = frame.astype(object).map(_inert).set_axis([_inert(name) for name in frame.columns], axis=1)
    return safe.to_csv(index=False, lineterminator="\r\n")
