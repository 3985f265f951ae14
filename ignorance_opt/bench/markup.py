"""The formats of a suite's report: Markdown, and the LaTeX that it shares with the other reports."""

from __future__ import annotations

import re

from ignorance_opt.report.markup import WIDEST_CELL, Column, Latex, Markup, Tabular, spans


class Markdown(Markup):
    suffix, picture_suffix = ".md", ".png"

    def text(self, text: str) -> str:
        return re.sub(r"([\\`*\[\]<>|&$~]|(?<!\w)_|_(?!\w))", r"\\\1", " ".join(text.split()))

    def heading(self, text: str) -> str:
        return f"## {self.text(text)}"

    def _panel(self, columns: list[Column]) -> str:
        """Markdown has no spans. So a group's heading stands over its first column, and the rest in a second row."""
        grouped, texts = any(len(column.heading) > 1 for column in columns), []
        for group in spans(columns, 1):
            for column in group:
                *over, own = map(self.text, column.heading)
                head = [", ".join(filter(None, over)) * (column is group[0]), f"*{own}*"] if over else [own, ""]
                cells = [self.text(cell) for cell in column.cells]
                cells = [f"**{cell}**" if column.is_bold(row) else cell for row, cell in enumerate(cells)]
                lines = head[: 1 + grouped] + cells
                width = min(WIDEST_CELL, max(3, *map(len, lines)))
                lines.insert(1, "-" * (width - 1) + (":" if column.numeric else "-"))
                texts.append([line.rjust(width) if column.numeric else line.ljust(width) for line in lines])
        return "\n".join(f"| {' | '.join(row)} |" for row in zip(*texts, strict=True))

    def picture(self, kind: str, file: str) -> str:
        return f"![{kind}]({file})"

    def document(self, title: str, parts: list[str]) -> str:
        return "\n\n".join([f"# {self.text(title)}"] * bool(title) + parts)


FORMATS: dict[str, Markup] = {"markdown": Markdown(), "latex": Latex(), "tabular": Tabular()}
