"""Sections as LaTeX: a whole document, or only the tables for a paper of the user's own."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Sequence

import pandas as pd

from ignorance_opt.core.errors import InputError, choice
from ignorance_opt.report.markup import PAGE_LINES, Column, Latex, Tabular, fitted
from ignorance_opt.report.sections import Block, Section, Verbatim
from ignorance_opt.report.tables import KEYS, OWN_HEADINGS, readable
from ignorance_opt.report.text import signs

_HEADINGS = {
    "se": "Std. error",
    "excess_se": "Paired std. error",
    "upper": "Upper bound",
    "ordered_upper": "Ordered upper bound",
    "abstain_share": "Share abstained on",
    "p_value": "p-value",
    "shrunk_low": "Shrunk error, lower bound",
    **dict.fromkeys(["low", "excess_low", "ratio_low"], "Lower limit"),
    **dict.fromkeys(["high", "excess_high", "ratio_high"], "Upper limit"),
}
_FIGURES = re.compile(r"([-+\d.,%()e\s∞]|too few|no overlap|log|n =|types?)*")
_SIGNS = {"inf": "∞", "-inf": "-∞", "True": "yes", "False": "no"}
_DIGITS = 3
_WIDEST_LABEL, _WIDEST_CELL, _WIDEST_VALUE, _WIDEST_LINE = 24, 48, 84, 105
"""In letters."""
_LATEX = Latex()


def document(title: str, sections: Sequence[Section]) -> str:
    """All the text and tables, without the pictures."""
    parts = []
    for section in sections:
        if blocks := [_block(block) for block in section.printed]:
            parts += [_LATEX.heading(section.title)] * (section.title != title) + blocks
    return _LATEX.document(title, parts) + "\n"


def tables(sections: Sequence[Section], title: str | None) -> str:
    """Those of one section or of all. Each section's title and text stand beside them as comments, for a caption."""
    having = [own for own in sections if not all(isinstance(block, str) for block in own.printed)]
    if title is not None:
        if not having:
            raise InputError(f"These findings have no tables, so there is no section {title!r} to choose.")
        choice("section with a table", title, list(dict.fromkeys(own.title for own in having)))
    parts = []
    for section in having:
        for block in [section.title, *section.printed] if title in (None, section.title) else ():
            if isinstance(block, str):
                parts.append(textwrap.indent(textwrap.fill(_LATEX.text(block), 110, break_long_words=False), "% "))
            else:
                parts.append(_block(block))
    return Tabular().document("", parts or ["% These findings have no tables."]) + "\n"


def _block(block: Block) -> str:
    if isinstance(block, str):
        return _LATEX.paragraph(signs(block))
    if isinstance(block, Verbatim):
        return _verbatim(block.text)
    if not len(block):
        return _LATEX.paragraph("(none)")
    if isinstance(block, dict):
        labels, values = ([signs(text) for text in texts] for texts in (block, block.values()))
        return _LATEX.panels(
            [Column(("",), labels, widest=_WIDEST_LABEL)], [Column(("",), values, widest=_WIDEST_VALUE)]
        )
    columns = _columns(block)
    names = next((k for k, column in enumerate(columns) if column.numeric), 1)
    keys = block.attrs.get(KEYS, min(2, max(1, names)))
    return _LATEX.panels(columns[:keys], columns[keys:])


def _columns(frame: pd.DataFrame) -> list[Column]:
    texts, columns = readable(frame, "", _DIGITS), []
    for position, (name, kind) in enumerate(frame.dtypes.items()):
        cells = [_SIGNS.get(cell, cell) if kind.kind in "fb" else signs(cell) for cell in texts.iloc[:, position]]
        heading = _heading(str(name)) if position < frame.attrs.get(OWN_HEADINGS, frame.shape[1]) else str(name)
        figures = kind.kind in "iuf" or (position > 0 and all(map(_FIGURES.fullmatch, cells)))
        columns.append(Column((heading,), cells, figures, widest=_WIDEST_CELL))
    return columns


def _heading(name: str) -> str:
    words = re.sub("_se$", " std. error", name).replace("follow_up", "follow-up").replace("_", " ")
    return _HEADINGS.get(name, words[0].upper() + words[1:] if re.match("[a-z]{2}", words) else words)


def _verbatim(text: str) -> str:
    """Line by line and escaped, since a user's text could end a verbatim environment."""
    lines = []
    for line in text.splitlines():
        indent = " " * (len(line) - len(line.lstrip()) + 4)
        for part in textwrap.wrap(line, _WIDEST_LINE, subsequent_indent=indent[:40]) or [""]:
            lines.append("~".join(map(_LATEX.text, part.split(" "))) + r" \\")
    pages = ("\n".join(lines[first : first + PAGE_LINES]) for first in range(0, len(lines), PAGE_LINES))
    return "\n\n".join(fitted("\n".join([r"\ttfamily\begin{tabular}{l}", page, r"\end{tabular}"])) for page in pages)
