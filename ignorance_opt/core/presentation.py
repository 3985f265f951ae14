"""The part of a model class that users see: its flags, and the text and picture of a rule."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, Generic, TypeVar

from ignorance_opt.core.instance import Instance
from ignorance_opt.core.problem import Problem
from ignorance_opt.core.rule import PiecewiseRule, Rule
from ignorance_opt.evidence.evidence import Evidence
from ignorance_opt.util.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ignorance_opt.results.regions import Region

P = TypeVar("P", bound=Problem)
R = TypeVar("R", bound=Rule)
W = TypeVar("W", bound=PiecewiseRule)


@dataclass(frozen=True)
class Flag:
    """A setting of a problem on the command line. It `takes` "numbers", a "column", "columns" or "cuts"."""

    help: str
    takes: str = "numbers"


MIN_SIZE = Flag("fewest types in a predicting group.  [default: 5]")
MAX_ABSTAIN_SHARE = Flag("most weight abstained on, from 0 to 1.")


class Presentation(Generic[P, R]):
    """By default a rule is shown as a list of its regions. Pictures and pandas are imported inside methods."""

    flags: ClassVar[Mapping[str, Flag]] = {}
    usual_choices: ClassVar[Mapping[str, str]] = {}
    """The values of flags that `ignorance-opt select` compares when it is given no list."""

    def warnings(self, instance: Instance[P], rule: R) -> list[str]:
        """What the user should know about a fitted rule."""
        return []

    def effects(self, rule: R) -> Floats | None:
        """A row of effects per region, if the prediction is constant within each."""
        return None

    def equations(self, rule: R) -> list[str]:
        """Lines that state the prediction, if `effects` does not."""
        return []

    def group_name(self, group: int) -> str:
        """What text and legends call a group; -1 abstains."""
        return "abstain" if group < 0 else f"group {group}"

    def site_column(self, rule: R) -> str | None:
        """The column of sites that the rule needs besides its covariates."""
        return None

    def text(self, rule: R, regions: Sequence[Region]) -> str:
        """The rule in the user's names and units, with the facts in `regions` if there are any."""
        from ignorance_opt.report.text import listed_regions

        return listed_regions(rule, regions)

    def draw(self, rule: R, regions: Sequence[Region], evidence: Evidence | None, ax: Axes | None) -> Axes:
        """The rule's picture. By default it is the rule's text."""
        from ignorance_opt.report.pictures.canvas import draw_text

        return draw_text(self.text(rule, regions), ax)


class PiecewisePresentation(Presentation[P, W]):
    def effects(self, rule: W) -> Floats:
        return rule.effects
