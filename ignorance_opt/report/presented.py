"""The base of the analyses' findings, which shows their sections as text, in a notebook, as a page or as LaTeX."""

from __future__ import annotations

import os
from abc import ABC, abstractmethod

from ignorance_opt.report.latex import tables
from ignorance_opt.report.page import fragment, write_page
from ignorance_opt.report.sections import Block, Section, Verbatim
from ignorance_opt.report.tables import table_text
from ignorance_opt.report.text import wrapped


def _block_text(block: Block) -> str:
    if isinstance(block, str):
        return wrapped(block)
    if isinstance(block, dict):
        return "\n".join(wrapped(value, f"{label}: ") for label, value in block.items())
    return block.text if isinstance(block, Verbatim) else table_text(block)


class Presented(ABC):
    """What every analysis can do with its findings."""

    @abstractmethod
    def _sections(self) -> list[Section]: ...

    def summary(self) -> str:
        """Describe the findings in words and tables.

        Returns
        -------
        str
            The text that `print` shows.
        """
        return "\n\n".join(
            f"{section.title}\n{'-' * len(section.title)}\n" + "\n\n".join(map(_block_text, section.blocks))
            for section in self._sections()
            if not section.folded
        )

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write the findings as one self-contained HTML page, or as a LaTeX document without the pictures.

        Parameters
        ----------
        path : str or path
            The file to write. It is LaTeX if its name ends in .tex.
        """
        write_page(*self._page(), path)

    def latex(self, section: str | None = None) -> str:
        """Give the report's tables as LaTeX, to include in a paper that loads booktabs and graphicx.

        Parameters
        ----------
        section : str or None
            The title of the section whose tables are wanted; by default, all.

        Returns
        -------
        str
            The tables, with the text that goes with them as comments.
        """
        return tables(self._page()[1], section)

    def _page(self) -> tuple[str, list[Section]]:
        """The title and sections of the page, where they differ from those of the text."""
        sections = self._sections()
        return sections[0].title, sections

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return fragment(self._page()[1])
