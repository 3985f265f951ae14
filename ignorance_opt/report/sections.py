"""Output as a list of sections, which can be shown as text, in a notebook or as a page."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class Verbatim:
    """Text whose lines and spaces matter."""

    text: str


Block: TypeAlias = "str | Verbatim | pd.DataFrame | dict[str, str]"
"""A paragraph, preformatted text, a table, or labelled values."""


class Section:
    def __init__(self, title: str, *blocks: Block, picture: Callable[[], Axes] | None = None) -> None:
        self.title, self.blocks, self.picture = title, blocks, picture


def notes_section(notes: Sequence[str]) -> list[Section]:
    return [Section("Notes on the data", *notes)] if notes else []
