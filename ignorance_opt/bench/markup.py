"""The parts of a suite's report, written as Markdown or as LaTeX. Whatever a user wrote stays text in both."""

from __future__ import annotations

import re
import unicodedata
from abc import ABC, abstractmethod

import pandas as pd

from ignorance_opt.report.tables import cell_text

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


class Markup(ABC):
    suffix: str
    picture_suffix: str

    @abstractmethod
    def text(self, text: str) -> str:
        """Text that shows as it is."""

    @abstractmethod
    def prose(self, markdown: str) -> str:
        """Our own sentences, which mark `code`."""

    @abstractmethod
    def heading(self, text: str) -> str: ...

    @abstractmethod
    def table(self, frame: pd.DataFrame) -> str: ...

    @abstractmethod
    def picture(self, kind: str, file: str) -> str: ...

    @abstractmethod
    def document(self, title: str, parts: list[str]) -> str: ...

    def grid(self, frame: pd.DataFrame) -> list[list[str]]:
        rows = [list(frame), *frame.to_numpy(object).tolist()]
        return [[self.text(cell_text(cell, "")) for cell in row] for row in rows]


class Markdown(Markup):
    suffix, picture_suffix = ".md", ".png"

    def text(self, text: str) -> str:
        return re.sub(r"([\\`*\[\]<>|&$~]|(?<!\w)_|_(?!\w))", r"\\\1", " ".join(text.split()))

    def prose(self, markdown: str) -> str:
        return markdown

    def heading(self, text: str) -> str:
        return f"## {self.text(text)}"

    def table(self, frame: pd.DataFrame) -> str:
        grid = self.grid(frame)
        widths = [min(40, max(3, *map(len, column))) for column in zip(*grid, strict=True)]
        grid.insert(1, ["-" * width for width in widths])
        return "\n".join(f"| {' | '.join(map(str.ljust, row, widths))} |" for row in grid)

    def picture(self, kind: str, file: str) -> str:
        return f"![{kind}]({file})"

    def document(self, title: str, parts: list[str]) -> str:
        return "\n\n".join([f"# {self.text(title)}", *parts])


class Latex(Markup):
    suffix, picture_suffix = ".tex", ".pdf"

    def text(self, text: str) -> str:
        marks = (_in_latex(mark) for mark in " ".join(text.split()) if mark.isprintable())
        return re.sub(r"([-',])(?=\1)", r"\1{}", "".join(marks))  # A pair of these would be set as one sign.

    def prose(self, markdown: str) -> str:
        pieces = enumerate(markdown.split("`"))
        return "".join(rf"\texttt{{{self.text(piece)}}}" if k % 2 else piece.replace("%", r"\%") for k, piece in pieces)

    def heading(self, text: str) -> str:
        return rf"\section*{{{self.text(text)}}}"

    def table(self, frame: pd.DataFrame) -> str:
        columns = "".join("r" if kind.kind in "if" else "l" for kind in frame.dtypes)
        head, *rows = (" & ".join(row) + r" \\" for row in self.grid(frame))
        lines = [rf"\begin{{tabular}}{{{columns}}}", r"\toprule", head, r"\midrule", *rows, r"\bottomrule"]
        return "\n".join([r"\fitted{%", *lines, r"\end{tabular}}"])

    def picture(self, kind: str, file: str) -> str:
        return rf"\fitted{{\includegraphics{{{file}}}}}"

    def document(self, title: str, parts: list[str]) -> str:
        head = (
            r"\documentclass{article}",
            r"\usepackage[margin=2cm]{geometry}",
            r"\usepackage{booktabs,graphicx}",
            r"\usepackage[T1]{fontenc}",
            r"\newcommand{\fitted}[1]{\begin{center}\small",
            r"  \resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{#1}\end{center}}",
            r"\begin{document}",
            rf"\noindent{{\LARGE {self.text(title)}}}\bigskip",
        )
        return "\n\n".join(["\n".join(head), *parts, r"\end{document}"])
