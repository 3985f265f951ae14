"""A tree as indented text."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from ignorance_opt.report.text import listed_regions, region_lines
from ignorance_opt.results.regions import Region
from ignorance_opt.tree.rule import Node, Path, Split, TreeRule


def _tree_lines(rule: TreeRule, node: Split, regions: Sequence[Region], indent: str, path: Path = ()) -> Iterator[str]:
    children: tuple[Node, Node] = node.left, node.right
    for side, child in enumerate(children):
        label, below = (
            f"{indent}{'`-- ' if side else '|-- '}{rule.branch(node, side, path)}",
            indent + ("    " if side else "|   "),
        )
        if isinstance(child, Split):
            yield label
            yield from _tree_lines(rule, child, regions, below, (*path, (node, side)))
        else:
            yield from region_lines(rule, child, regions, label, below + "  ")


def tree_text(rule: TreeRule, regions: Sequence[Region]) -> str:
    if not isinstance(rule.root, Split):
        return listed_regions(rule, regions)
    return "\n".join(["all types", *_tree_lines(rule, rule.root, regions, "")])
