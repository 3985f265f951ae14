"""Reading the solution files of HiGHS, SCIP, Gurobi, CPLEX and CBC. Only values are taken, and no claims."""

from __future__ import annotations

import bz2
import gzip
import json
import lzma
import re
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from ignorance_opt.solvers.contract import Refusal

_CBC_HEAD = re.compile(r"(Optimal|Stopped on|Unbounded|Status unknown).* - objective value")
_NO_SOLUTION = re.compile(r"^(no solution available|(Integer i|I)nfeasible - |Stopped .*no integer solution)", re.M)
_REMARK = re.compile(r"#|solution status:|objective value:|=obj=")
_WRITTEN_ROW = re.compile(r"[cr]_[elu]_")
_HIGHS_BLOCK = re.compile(r"^Objective \S+\n# Columns -?(\d+).*\n", re.M)
_COMPRESSED: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ": lzma}
_ARCHIVES = b"PK\x03\x04", b"7z\xbc\xaf"
_MOST_BYTES = 1 << 30
Pairs = Iterator[tuple[str, str]]


def solution_text(path: Path) -> str:
    """Gurobi and SCIP compress a file whose name asks for it. Raises `OSError` if it cannot be read."""
    with path.open("rb") as file:
        head = file.peek(8)
        if head.startswith(_ARCHIVES):
            raise Refusal("it is a ZIP or 7z archive, which must be unpacked first")
        unpack = next((module.open for mark, module in _COMPRESSED.items() if head.startswith(mark)), None)
        try:
            content: bytes = file.read() if unpack is None else unpack(file).read(_MOST_BYTES + 1)
        except (EOFError, OSError, lzma.LZMAError, zlib.error) as error:
            raise Refusal(f"it is damaged ({error})") from None
    if unpack is not None and len(content) > _MOST_BYTES:
        raise Refusal("it unpacks to more than any solution needs")
    text = content.decode("utf-16" if head.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8-sig", "replace")
    if "\0" in text:
        raise Refusal("it is not text")
    return text.replace("\r\n", "\n")


def read_solution(text: str) -> dict[str, float]:
    """Each variable's value by its name in the model file. Several formats leave out the zeros."""
    text = text.strip()
    if _NO_SOLUTION.search(text):
        raise Refusal("it says that the solver found no solution")
    values: dict[str, float] = {}
    for name, value in _pairs(text):
        try:
            number = float(value)
        except (TypeError, ValueError):
            raise Refusal(f"the value of {name} is {value!r:.40}, which is not a number") from None
        if values.setdefault(name, number) != number and number == number:
            raise Refusal(f"it gives {name} two values")
    if not values:
        raise Refusal("it holds no values")
    return values


def _pairs(text: str) -> Pairs:
    lines = text.splitlines()
    if text.startswith("<"):
        return _cplex(text)
    if text.startswith("{"):
        return _gurobi_json(text)
    if _CBC_HEAD.match(text):
        return _cbc(lines[1:])
    if "# Primal solution values" in lines:
        return _highs(lines)
    if _HIGHS_BLOCK.match(text):
        return _highs_improving(text)
    if re.match(r"(c )?Problem: ", text):
        raise Refusal("it is in GLPK's style, which is not read; have HiGHS write its default style")
    if text.startswith("Columns"):
        return _highs_table(lines)
    return _listed([line for line in lines if line.strip() and not _REMARK.match(line)])


def _listed(lines: list[str]) -> Pairs:
    """A name and a value on each line. SCIP adds the cost, and HiGHS's sparse style the position."""
    for line in lines:
        if not (found := re.fullmatch(r"\s*(\S+)\s+(\S+)(\s+(\(obj:.*\)|\d+))?\s*", line)):
            raise Refusal(f"the line {line!r:.60} is not in a format of HiGHS, SCIP, Gurobi, CPLEX or CBC")
        yield found[1], found[2]


def _highs(lines: list[str]) -> Pairs:
    first = lines.index("# Primal solution values")
    for position, line in enumerate(lines[first:], first + 1):
        if line.startswith("# Dual"):
            break
        if found := re.match(r"# Columns -?(\d+)", line):
            if len(rest := lines[position : position + int(found[1])]) < int(found[1]):
                raise Refusal(f"it is cut short, with {len(rest)} of {found[1]} values")
            return _listed(rest)
    raise Refusal("it says that the solver found no solution")


def _highs_improving(text: str) -> Pairs:
    """HiGHS appends each better solution. The last is the best, unless a kill has cut it short."""
    _, *parts = _HIGHS_BLOCK.split(text)
    for count, block in reversed(list(zip(parts[::2], parts[1::2], strict=True))):
        lines = block.splitlines()
        if len(lines) >= int(count) and all(len(line.split()) > 1 for line in lines[: int(count)]):
            return _listed(lines[: int(count)])
    raise Refusal("it is cut short before the end of its first solution")


def _highs_table(lines: list[str]) -> Pairs:
    """Some of its columns may be blank, so the value is found by where its heading ends."""
    end = lines[1].find("Primal") + len("Primal") if len(lines) > 1 else 0
    for line in lines[2:]:
        if line.startswith("Rows") or not line[:end].strip():
            return
        yield line.split()[-1], line[:end].split()[-1]


def _cbc(lines: list[str]) -> Pairs:
    """Position, name, value and reduced cost. Rows may be listed too, and stars mark what is out of bounds."""
    for line in filter(str.strip, lines):
        if len(fields := line.lstrip("* ").split()) != 4:
            raise Refusal(f"the line {line!r:.60} is not in CBC's format")
        if not _WRITTEN_ROW.match(fields[1]):
            yield fields[1], fields[2]


def _cplex(text: str) -> Pairs:
    """Of a pool of solutions, the first."""
    try:
        variables = ElementTree.fromstring(text).find(".//variables")
    except ElementTree.ParseError as error:
        raise Refusal(f"its XML is damaged ({error})") from None
    return ((item.get("name", ""), item.get("value", "")) for item in (() if variables is None else variables))


def _gurobi_json(text: str) -> Pairs:
    try:
        return iter([(item["VarName"], item["X"]) for item in json.loads(text).get("Vars", ())])
    except (KeyError, TypeError, ValueError) as error:
        raise Refusal(f"it is not a solution in Gurobi's JSON format ({type(error).__name__}: {error})") from None
