"""Output as a list of sections, which can be shown as text, in a notebook or as a page."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

    from ignorance_opt.core.constraint import Constraint


@dataclass(frozen=True)
class Verbatim:
    """Text whose lines and spaces matter."""

    text: str


Block: TypeAlias = "str | Verbatim | pd.DataFrame | dict[str, str]"
"""A paragraph, preformatted text, a table, or labelled values."""


class Section:
    """One that is `folded` is closed on a page until it is asked for, and is left out of text.

    LaTeX has no pictures and less room, so a section may give it other blocks as `printed`.
    """

    def __init__(
        self,
        title: str,
        *blocks: Block,
        picture: Callable[[], Axes] | None = None,
        folded: bool = False,
        printed: Sequence[Block] | None = None,
    ) -> None:
        self.title, self.blocks, self.picture, self.folded = title, blocks, picture, folded
        self.printed = blocks if printed is None else printed

    def fold(self) -> Section:
        return Section(self.title, *self.blocks, picture=self.picture, folded=True, printed=self.printed)


def constraints_section(constraints: Sequence[Constraint | str], title: str = "Constraints") -> list[Section]:
    return [Section(title, Verbatim("\n".join(map(str, constraints))))] if constraints else []


def notes_section(notes: Sequence[str]) -> list[Section]:
    return [Section("Notes on the data", *notes)] if notes else []
