"""Text and tables in a markup language, and LaTeX as one. Whatever a user wrote stays text."""

from __future__ import annotations

import itertools
import math
import re
import textwrap
import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import pandas as pd

from ignorance_opt.report.tables import cell_text

_PAGE_WIDTH, WIDEST_CELL, _PADDING = 126, 44, 3
"""In letters."""
PAGE_LINES, _MOST_LINES = 40, 12
_IN_LATEX = {
    **{mark: f"\\{mark}" for mark in "#$%&_{}"},
    **{mark: f"{{{mark}}}" for mark in "[]*"},  # After a row's end, these would be read as its arguments.
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    "†": r"\dag{}",
    **{mark: f"$\\{name}$" for mark, name in zip("≤≥≠≈∞→", ("le", "ge", "ne", "approx", "infty", "to"), strict=True)},
}
_GREEK = re.compile(
    r"GREEK (SMALL LETTER (?!OMICRON)|CAPITAL LETTER (?=GAM|DEL|THE|LAM|XI|PI|SIG|UPS|P[HS]I|OME))(\w+)"
)
_IN_FONT = re.compile(
    r"[\x20-\u0125\u0128-\u0137\u0139-\u013e\u0141-\u0148\u014a-\u0165\u0168-\u017e"
    r"\u2013\u2014\u2018\u2019\u201c\u201d\u2026\u20ac]"
)


def _in_latex(mark: str) -> str:
    """pdfLaTeX stops at a character that it has no glyph for, so such a one is written as its code point."""
    if mark in _IN_LATEX or _IN_FONT.match(mark):
        return _IN_LATEX.get(mark, mark)
    if (greek := _GREEK.fullmatch(unicodedata.name(mark, ""))) and "Γ" <= mark <= "ω":
        name = greek[2].replace("LAMDA", "LAMBDA")
        return f"$\\{name.lower() if mark.islower() else name.title()}$"
    return f"{{[}}U+{ord(mark):04X}]"


@dataclass(frozen=True)
class Column:
    heading: tuple[str, ...]
    """From the top level down. Neighbours that begin alike share those levels."""
    cells: Sequence[str]
    numeric: bool = False
    bold: Sequence[bool] = ()
    widest: int | None = None
    """If given, cells wrap at this many letters, keep their own line breaks, and may be as long as a page."""

    @property
    def width(self) -> int:
        """In letters, once the cells and the heading are wrapped."""
        lines = [line for cell in self.cells for line in cell.split("\n")] if self.widest else self.cells
        return min(self.widest or WIDEST_CELL, max(map(len, [*lines, *self.heading[-1].split(), "0.00"])))

    def is_bold(self, row: int) -> bool:
        return bool(self.bold) and self.bold[row]


def spans(columns: Sequence[Column], level: int) -> list[list[Column]]:
    """The runs of columns under one heading at this level, counted from the top."""
    return [list(span) for _, span in itertools.groupby(columns, lambda column: column.heading[: level + 1])]


def _width(columns: Sequence[Column]) -> int:
    return sum(column.width + _PADDING for column in columns)


class Markup(ABC):
    suffix: str
    picture_suffix: str

    @abstractmethod
    def text(self, text: str) -> str:
        """Text that shows as it is."""

    @abstractmethod
    def heading(self, text: str) -> str: ...

    @abstractmethod
    def picture(self, kind: str, file: str) -> str: ...

    @abstractmethod
    def document(self, title: str, parts: list[str]) -> str: ...

    @abstractmethod
    def _panel(self, columns: list[Column]) -> str: ...

    def paragraph(self, text: str) -> str:
        return self.text(text)

    def table(self, frame: pd.DataFrame) -> str:
        cells = {name: [cell_text(cell, "") for cell in values.tolist()] for name, values in frame.items()}
        return self._panel([Column((str(name),), cells[name], frame[name].dtype.kind in "if") for name in frame])

    def panels(self, keys: list[Column], columns: list[Column]) -> str:
        """A table too wide for a page is cut into panels, if it can be between groups. Each repeats the `keys`."""
        room, panels = _PAGE_WIDTH - _width(keys), [list[Column]()]
        for group in spans(columns, 1):
            for part in [group] if _width(group) <= room else [[column] for column in group]:
                if panels[-1] and _width(panels[-1] + part) > room:
                    panels.append([])
                panels[-1] += part
        return "\n\n".join(self._panel(keys + panel) for panel in panels)


class Latex(Markup):
    suffix, picture_suffix = ".tex", ".pdf"

    def text(self, text: str) -> str:
        marks = (_in_latex(mark) for mark in " ".join(text.split()) if mark.isprintable())
        return re.sub(r"([-',])(?=\1)", r"\1{}", "".join(marks))  # A pair of these would be set as one sign.

    def paragraph(self, text: str) -> str:
        return rf"\noindent {self.text(text)}"

    def heading(self, text: str) -> str:
        return rf"\section*{{{self.text(text)}}}"

    def _panel(self, columns: list[Column]) -> str:
        """A panel too long for a page is cut into blocks of about equal length, each with the headings."""
        rows = [[self._cell(column, row) for column in columns] for row in range(len(columns[0].cells))]
        heights = [1 + max(cell.count(r" \\ ") for cell in row) for row in rows]
        height = sum(heights) / max(1, math.ceil(sum(heights) / PAGE_LINES))
        numbers = (int((line - 0.5) // height) for line in itertools.accumulate(heights))
        end = r" \\" + r" \addlinespace[2pt]" * bool(columns[0].widest and max(heights, default=1) > 1)
        kinds, blocks = "".join("r" if column.numeric else "l" for column in columns), []
        for _, block in itertools.groupby(zip(numbers, rows, strict=True), lambda pair: pair[0]):
            body = [" & ".join(row) + end for _, row in block]
            lines = [rf"\begin{{tabular}}{{{kinds}}}", r"\toprule", *self._head(columns), *body]
            blocks.append(fitted("\n".join([*lines, r"\bottomrule", r"\end{tabular}"])))
        return "\n\n".join(blocks)

    def _head(self, columns: list[Column]) -> Iterator[str]:
        for level in range(max(len(column.heading) for column in columns) - 1):
            cells, rules, first = [], [], 1
            for span in spans(columns, level):
                text = span[0].heading[level] if level < len(span[0].heading) - 1 else ""
                longest = min(WIDEST_CELL, max(map(len, text.split()), default=1))
                wrapped = self._wrapped(text, max(_width(span) - _PADDING, longest), "b", "c")
                cells.append(rf"\multicolumn{{{len(span)}}}{{c}}{{{wrapped}}}" if text else " & " * (len(span) - 1))
                rules += [rf"\cmidrule(lr){{{first}-{first + len(span) - 1}}}"] * bool(text)
                first += len(span)
            if rules:
                yield " & ".join(cells) + r" \\ " + "".join(rules)
        own = [self._wrapped(item.heading[-1], item.width, "b", "r" if item.numeric else "l") for item in columns]
        if any(own):
            yield from [" & ".join(own) + r" \\", r"\midrule"]

    def _cell(self, column: Column, row: int) -> str:
        cell = column.cells[row]
        lines = _lines(cell, WIDEST_CELL)
        if column.widest:
            lines = [line for part in cell.split("\n") for line in _lines(part, column.widest, PAGE_LINES)]
        texts = [_number(self.text(line)) if column.numeric else self.text(line) for line in lines]
        text = _stacked(texts, "t", "r" if column.numeric else "l")
        return rf"\textbf{{{text}}}" if column.is_bold(row) else text

    def _wrapped(self, text: str, width: int, baseline: str, side: str) -> str:
        return _stacked([self.text(line) for line in _lines(text, width)], baseline, side)

    def picture(self, kind: str, file: str) -> str:
        return fitted(rf"\includegraphics{{{file}}}")

    def document(self, title: str, parts: list[str]) -> str:
        head = [
            r"\documentclass{article}",
            r"\usepackage[margin=2cm]{geometry}",
            r"\usepackage{booktabs,graphicx}",
            r"\usepackage[T1]{fontenc}",
            r"\begin{document}\sloppy",
        ]
        head += [rf"\noindent{{\LARGE {self.text(title)}}}\bigskip"] * bool(title)
        return "\n\n".join(["\n".join(head), *parts, r"\end{document}"])


class Tabular(Latex):
    """For `\\input` in a paper."""

    def document(self, title: str, parts: list[str]) -> str:
        needs = "% Needs the package booktabs. With graphicx too, a table that is wider than the text shrinks to fit."
        return "\n\n".join([f"{needs}\n" + r"\begingroup\providecommand{\resizebox}[3]{#3}", *parts, r"\endgroup"])


def _lines(text: str, width: int, most: int = _MOST_LINES) -> list[str]:
    return textwrap.wrap(" ".join(text.split()), width, max_lines=most, placeholder=" …")


def _stacked(lines: Sequence[str], baseline: str, side: str) -> str:
    joined = r" \\ ".join(lines)
    return rf"\begin{{tabular}}[{baseline}]{{@{{}}{side}@{{}}}}{joined}\end{{tabular}}" if lines[1:] else joined


def _number(text: str) -> str:
    """With a minus sign for a hyphen, and a power of ten for an exponent."""
    text = re.sub(r"(?<=\d)e\+?(-?)0*(\d+)", r"$\\times10^{\1\2}$", text)
    return re.sub(r"(^|(?<= ))-", "$-$", text)


def fitted(box: str) -> str:
    shrunk = r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}"
    return "\n".join([rf"\begin{{center}}\small{shrunk}{{%", rf"{box}}}", r"\end{center}"])
