"""A tree from left to right, so that deep trees and long names stay readable."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from ignorance_opt.report.pictures.canvas import DARK, GREY, axes_for, group_colour, literal
from ignorance_opt.report.text import effect_lines, size_text
from ignorance_opt.results.regions import Region
from ignorance_opt.tree.rule import Node, Path, Split, TreeRule

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS, _LINE, _PAD = 9.0, 0.155, 0.14
"""The font size, and in inches at that size the height of a line and the room around a box."""


def _width(texts: Iterable[str]) -> float:
    from matplotlib.font_manager import FontProperties
    from matplotlib.textpath import text_to_path

    font, lines = FontProperties(size=_POINTS), (line for text in texts for line in text.splitlines())
    return (
        1.06 * max((text_to_path.get_text_width_height_descent(line, font, False)[0] for line in lines), default=0) / 72
    )


def _height(texts: Iterable[str]) -> float:
    return _LINE * max((text.count("\n") + 1 for text in texts), default=0)


def _labels(rule: TreeRule, split: Split, path: Path) -> tuple[str, str, str]:
    """The text of a node and of its two edges."""
    name = rule.question(split)[0]
    left, right = (literal(rule.branch(split, side, path)[len(name) + 1 :], 20) for side in (0, 1))
    return literal(name, 20), left, right


def _leaf_text(rule: TreeRule, leaf: int, region: Region) -> str:
    group = int(rule.region_groups[leaf])
    head = f"{rule.model_class.presentation_part.group_name(group)}: {size_text(region)}"
    return "\n".join(literal(line, 96 if region.people else 56) for line in [head, *effect_lines(rule, leaf, region)])


def draw_tree(rule: TreeRule, regions: Sequence[Region], ax: Axes | None) -> Axes:
    """The layout is in inches. On given axes that are smaller, the text shrinks with it."""
    leaves = [_leaf_text(rule, leaf, region) for leaf, region in enumerate(regions)]
    levels = [
        [_labels(rule, path[d][0], path[:d]) for path in rule.paths() if len(path) > d] for d in range(rule.depth)
    ]
    nodes = [[labels[0] for labels in level] for level in levels]
    edges = [[text for labels in level for text in labels[1:]] for level in levels]
    row = max([_height(leaves), *map(_height, nodes), *map(_height, edges)]) + 1.8 * _PAD
    centres, x = [], 0.0
    for names, answers in zip(nodes, edges, strict=True):
        half = _width(names) / 2 + _PAD
        centres.append((x + half, x + 2 * half))
        x += 2 * half + _width(answers) + _PAD
    width, height = x + _width(leaves) + 3 * _PAD, row * len(leaves) + 2 * max(map(_height, edges), default=0.0)
    axes = axes_for(ax, width + 0.1, height + 0.1)
    scale = (
        1.0 if ax is None else min(1.3, ax.bbox.width / ax.figure.dpi / width, ax.bbox.height / ax.figure.dpi / height)
    )
    style: dict[str, Any] = {"fontsize": _POINTS * scale, "color": "black", "in_layout": False}

    def box(text: str, at: tuple[float, float], face: Any, edge: str, align: str) -> None:
        frame = {"boxstyle": "round,pad=0.45", "facecolor": face, "edgecolor": edge, "linewidth": 1.2 * scale}
        axes.text(*at, text, ha=align, va="center", bbox=frame, **style)

    def draw(node: Node, path: Path) -> tuple[float, float]:
        """Returns where an edge to this node ends."""
        if not isinstance(node, Split):
            group, at = int(rule.region_groups[node]), (x + _PAD, -row * node)
            box(leaves[node], at, GREY if group < 0 else "white", "grey" if group < 0 else group_colour(group), "left")
            return at
        (name, *answers), (centre, right) = _labels(rule, node, path), centres[len(path)]
        ends = [draw(node.left, (*path, (node, 0))), draw(node.right, (*path, (node, 1)))]
        middle = (ends[0][1] + ends[1][1]) / 2
        for (end, y), answer, lift, align in zip(ends, answers, (0.03, -0.04), ("bottom", "top"), strict=True):
            axes.plot([centre, centre, end], [middle, y, y], color=DARK, linewidth=0.9 * scale)
            axes.text(right - _PAD / 2, y + lift, answer, va=align, **style)
        box(name, (centre, middle), "white", DARK, "center")
        return centre, middle

    draw(rule.root, ())
    top = (height - row * (len(leaves) - 1)) / 2
    axes.set(xlim=(0, width), ylim=(top - height, top))
    axes.set_axis_off()
    return axes
