"""A tree from left to right, with its leaves' effects in columns. Up to depth 4 it fits a printed page.

Lengths are in ems, which are multiples of the font's size. Each question stands in the gap between the two leaves that
it parts, so it may be as wide as all the levels below it.
"""

from __future__ import annotations

import functools
import re
import textwrap
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ignorance_opt.report.pictures.canvas import DARK, GREY, axes_for, group_colour
from ignorance_opt.report.text import count_text, figure_cells, figures_note, signs
from ignorance_opt.results.regions import Region
from ignorance_opt.tree.rule import Node, Path, Split, TreeRule

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PAGE, _MARGIN = np.array([6.5, 9.0]), 0.1
"""In inches. The margin is what the figure keeps around its axes."""
_POINTS = (9.0, 8.5, 8.0, 7.5, 7.0)
"""The font sizes to try. What does not fit at the last gets a larger figure."""
_LINE, _PAD, _STEP, _TOP = 1.25, 0.3, 3.6, 1.6
"""The height of a line, the room inside a box, the indent of a level, and the room for the caller's note on units."""
_NARROWEST, _HEADING, _NOTE = 14.0, 7.0, 36.0
"""The least widths to which a question, an outcome's name and a note are wrapped."""
_SHORT_NAME = 16


@functools.lru_cache(maxsize=4096)
def _line_width(line: str) -> float:
    from matplotlib.font_manager import FontProperties
    from matplotlib.textpath import text_to_path

    return 1.05 * text_to_path.get_text_width_height_descent(line, FontProperties(size=10), False)[0] / 10


def _width(texts: Iterable[str]) -> float:
    return max((_line_width(line) for text in texts for line in text.splitlines()), default=0.0)


def _height(texts: Iterable[str]) -> float:
    return _LINE * max((len(text.splitlines()) for text in texts), default=0)


def _wrapped(text: str, room: float) -> str:
    """Lines end at spaces and underscores. A word is broken only if it is too long for a line."""
    text = re.sub("(?<= [≤≥≠=>]) ", "\N{NO-BREAK SPACE}", " ".join(text.split()))
    spaced = text.replace("_", "_ ")
    letters = max(1, int(1.05 * len(spaced) * room / max(_width([text]), 1e-9)))
    while True:
        filled = textwrap.fill(spaced, letters, break_on_hyphens=False).replace("_ ", "_")
        if _width([filled]) <= room or letters == 1:
            return filled
        letters -= 1 + letters // 30


def _last_leaf(node: Node) -> int:
    return _last_leaf(node.right) if isinstance(node, Split) else node


class _Layout:
    """The texts and their places on a page of some width. Questions are numbered by the last leaf above them."""

    def __init__(self, rule: TreeRule, regions: Sequence[Region], page: float, most_lines: int) -> None:
        self.rule, self.most_lines, name = rule, most_lines, rule.model_class.presentation_part.group_name
        self.heads = [
            f"{name(group)}: {region.share:.1%}\n{count_text(region)}"
            for group, region in zip(rule.region_groups.tolist(), regions, strict=True)
        ]
        self.cells = [figure_cells(rule, leaf, region) for leaf, region in enumerate(regions)]
        outcomes = rule.outcomes if rule.region_predicts.any() else ()
        widths = [
            max(_width(cells[q] for cells in self.cells), min(_HEADING, _width([outcome])))
            for q, outcome in enumerate(outcomes)
        ]
        self.headings = [_wrapped(outcome, width) for outcome, width in zip(outcomes, widths, strict=True)]
        edges = np.cumsum([_width(self.heads) + 2 * _PAD, *(width + 1.0 for width in widths)])
        self.room = max(page - edges[-1] - 2 * _PAD, _STEP * (rule.depth - 1) + _NARROWEST)
        self.questions: dict[int, str] = {}
        self.sets: list[str] = []
        self.names: list[str] = []
        self.leaves_at = self._ask(rule.root, ()) + _PAD
        self.columns_at = self.leaves_at + edges[1:]
        notes = [f"Covariate {k} is {text}." for k, text in enumerate(self.names, 1)]
        notes += [f"Set {k} is {text}." for k, text in enumerate(self.sets, 1)]
        self.width = max(self.leaves_at + edges[-1] + _PAD, min(page, max(_NOTE, _width(notes) + _PAD)))
        notes += [figures_note(regions)] * bool(outcomes)
        notes = notes if most_lines > 1 else [" ".join(notes)]
        self.notes = "\n".join(_wrapped(text, self.width - _PAD) for text in notes)
        self.row = _height([*self.heads, *(cell for cells in self.cells for cell in cells)]) + 2 * _PAD + 0.35
        gaps = [max(self.row, _height([self.questions[k]]) + 2 * _PAD + 1.3) for k in range(len(regions) - 1)]
        self.rule_at = _TOP + _height(self.headings) + _PAD
        self.rows = self.rule_at + _PAD + self.row / 2 + np.cumsum([0.0, *gaps])
        self.height = self.rows[-1] + self.row / 2 + _height([self.notes]) + 2 * _PAD

    def _ask(self, node: Node, path: Path) -> float:
        """Words the questions from here down, and returns where the widest ends."""
        left = _STEP * len(path)
        if not isinstance(node, Split):
            return left
        room = self.room - left - 2 * _PAD - 1.0
        question = self.questions[_last_leaf(node.left)] = self._question(node, path, room)
        below = (self._ask(child, (*path, (node, side))) for side, child in enumerate((node.left, node.right)))
        return max(left + _width([question]) + 2 * _PAD + 1.0, *below)

    def _question(self, split: Split, path: Path, room: float) -> str:
        """If it takes too many lines, its set of levels goes into a note, and then its covariate's name."""
        name, inside, _ = self.rule.question(split)
        yes, no = (self.rule.branch(split, side, path)[len(name) :] for side in (0, 1))
        rest = signs(yes) + "?" + " (no if missing)" * no.endswith(" (or missing)")
        if split.levels and _wrapped(name + rest, room).count("\n") >= self.most_lines:
            rest = f" in set {_noted(self.sets, inside.removeprefix('in '))}?"
        if _wrapped(name + rest, room).count("\n") >= self.most_lines and len(name) > _SHORT_NAME:
            name = f"covariate {_noted(self.names, name)}"
        return _wrapped(name + rest, room)


def _noted(notes: list[str], text: str) -> int:
    """The number of the note with this text, which is added if it is new."""
    if text not in notes:
        notes.append(text)
    return notes.index(text) + 1


def _fitting(rule: TreeRule, regions: Sequence[Region]) -> tuple[_Layout, float]:
    """A layout that fits the page, and its font's size. Smaller fonts are tried before shorter questions."""
    for most_lines, sizes in (4, _POINTS), (3, _POINTS[-1:]), (2, _POINTS[-1:]), (1, _POINTS[-1:]):
        for points in sizes:
            width, height = 72 * (_PAGE - _MARGIN) / points
            layout = _Layout(rule, regions, width, most_lines)
            if layout.width <= width + 1e-9 and layout.height <= height:
                return layout, points
    return _Layout(rule, regions, width, 4), points


def draw_tree(rule: TreeRule, regions: Sequence[Region], ax: Axes | None) -> Axes:
    """On given axes, the text shrinks or grows to suit them."""
    layout, points = _fitting(rule, regions)
    inches = np.array([layout.width, layout.height]) * points / 72
    axes = axes_for(ax, *(inches + _MARGIN))
    if ax is not None:
        points *= min(1.3, *(np.array(ax.bbox.size) / ax.figure.dpi / inches))
    pen: dict[str, Any] = {"color": DARK, "linewidth": points / 10}

    def write(x: float, y: float, text: str, face: str = "", edge: str = "none", **style: Any) -> None:
        frame = {"boxstyle": f"round,pad={_PAD}", "facecolor": face, "edgecolor": edge, "linewidth": points / 8}
        style = {"va": "center", "color": "black", "bbox": frame if face else None, **style}
        axes.text(x, y, text, fontsize=points, in_layout=False, parse_math=False, **style)

    def draw(node: Node, depth: int) -> tuple[float, float]:
        """Returns where an edge to this node ends."""
        if not isinstance(node, Split):
            group, y = int(rule.region_groups[node]), layout.rows[node]
            colours = (GREY, "grey") if group < 0 else ("white", group_colour(group))
            write(layout.leaves_at + _PAD, y, layout.heads[node], *colours)
            for x, cell in zip(layout.columns_at, layout.cells[node] if group >= 0 else (), strict=False):
                write(x, y, cell, ha="right")
            return layout.leaves_at, y
        above, x = _last_leaf(node.left), _STEP * depth + _PAD
        middle = layout.rows[above : above + 2].mean()
        for child, answer in (node.left, "yes"), (node.right, "no"):
            end, y = draw(child, depth + 1)
            axes.plot([x + 0.5, x + 0.5, x + 0.8, np.nan, x + 2.9, end], [middle, y, y, np.nan, y, y], **pen)
            write(x + 1.85, y, answer, ha="center", color=DARK, style="italic")
        write(x + _PAD, middle, layout.questions[above], "white", DARK)
        return x, middle

    draw(rule.root, 0)
    for x, heading in zip(layout.columns_at, layout.headings, strict=True):
        write(x, layout.rule_at - _PAD, heading, ha="right", va="bottom")
    if layout.headings:
        axes.plot([layout.leaves_at, layout.columns_at[-1]], [layout.rule_at] * 2, **pen)
    if layout.notes:
        write(_PAD, layout.rows[-1] + layout.row / 2 + _PAD, layout.notes, va="top", color=DARK)
    axes.set(xlim=(0, layout.width), ylim=(layout.height, 0))
    axes.set_axis_off()
    return axes
