"""Which exact search suits a linear problem, and how hard it is. The limits follow from the benchmarks."""

from __future__ import annotations

from enum import Enum, auto

from ignorance_opt.core.side_constraints import SHARE_TOLERANCE, StatusRows
from ignorance_opt.linear.fitting import Regression
from ignorance_opt.linear.problem import HALFSPACE_MARGIN
from ignorance_opt.util.arrays import Ints, distinct_rows, spanning_columns

MOST_SUMS = 5e7
_MOST_SUPPORTS, _MOST_AXES, _FEW_POINTS, _MOST_SITES = 20_000, 7, 40, 200
_FEW_SUPPORTS, _SHORTLIST_AXES, _MANY_SITES, ONE_BATCH = 2000, 3, 64, 8
ADVICE = (
    "A halfspace in up to five columns (name them with abstain_on=), or a few terms and up to 50 sites, is usually "
    "proven in seconds."
)


class SearchKind(Enum):
    LISTED = auto()
    """The boundary search, with a bound for every support."""
    BY_SITE = auto()
    """A search over sites, or just the one set of all types, with a search over supports for each set."""
    SHORTLIST = auto()
    """The boundary search, on the supports that coarse boxes of halfspaces leave."""
    DENSE = auto()
    """The boundary search with the bound of the fit on all terms, and a search over supports for each region."""


def point_of_type(regression: Regression) -> Ints:
    """Types that every rule treats alike share a number."""
    instance = regression.instance
    features = sorted({term.feature for term in regression.plane_design.terms})
    return instance.site if regression.by_site else distinct_rows(instance.matrix[:, features])[1]


def few_supports(regression: Regression) -> bool:
    """Whether fitting every support costs less than a search over them."""
    return regression.columns <= 200 and regression.support_count <= _FEW_SUPPORTS


def enumerates_supports(regression: Regression) -> bool:
    """Whether the boundary search can bound each support. If they are too many it bounds the dense fit."""
    return regression.support_count <= _MOST_SUPPORTS


def all_or_none(regression: Regression) -> bool:
    """Whether every rule that may be best predicts for all types or for none."""
    instance = regression.instance
    rows, limits = instance.share_limits
    barred = (rows > limits[:, None] + SHARE_TOLERANCE).any(axis=0) | ~instance.may_abstain
    costly = (instance.skip > instance.pooled) & (not instance.forms(StatusRows) and instance.most_groups > 0)
    return bool((barred | costly).all()) or not (regression.by_site or regression.plane_design.terms)


def _suits_batches(regression: Regression) -> bool:
    many = _MANY_SITES < (sites := len(regression.instance.sites)) <= _MOST_SITES
    return regression.by_site and (many or (sites > ONE_BATCH and not few_supports(regression)))


def wants_solver(regression: Regression) -> bool:
    """Whether `batches` beats the exact search. Both have the same lower bounds, but only a solver dualises limits."""
    return _suits_batches(regression) and len(regression.instance.status_limits[1]) > 0 and not all_or_none(regression)


def search_for(regression: Regression) -> SearchKind:
    if _suits_batches(regression) and not len(regression.instance.status_limits[1]):
        return SearchKind.BY_SITE
    if not few_supports(regression):
        if regression.by_site or all_or_none(regression):
            return SearchKind.BY_SITE
        if len(regression.plane_design.terms) <= _SHORTLIST_AXES and _point_count(regression) > _FEW_POINTS:
            return SearchKind.SHORTLIST
    return SearchKind.LISTED if enumerates_supports(regression) else SearchKind.DENSE


def _point_count(regression: Regression) -> int:
    return int(point_of_type(regression).max()) + 1


def sums_held(regression: Regression) -> float:
    """The size of the boundary search's table, if it has every column."""
    width = 1 + regression.columns
    return float(min(len(regression.y), width * _point_count(regression)) * width * (width / 2 + regression.y.shape[1]))


def too_large(regression: Regression) -> bool:
    return search_for(regression) in (SearchKind.LISTED, SearchKind.DENSE) and sums_held(regression) > MOST_SUMS


def free_axes(regression: Regression) -> int:
    """The halfspace's columns that do not depend on others."""
    return len(spanning_columns(regression.plane_points, HALFSPACE_MARGIN / 2, 2.0))


def tractable(regression: Regression) -> bool:
    """Whether the search can be expected to give a useful bound."""
    if (kind := search_for(regression)) in (SearchKind.BY_SITE, SearchKind.SHORTLIST):
        return True
    if sums_held(regression) > MOST_SUMS:
        return False
    if not regression.instance.may_abstain.any() or (points := _point_count(regression)) <= _FEW_POINTS:
        return True
    if regression.by_site:
        return points <= _MOST_SITES
    few_columns = len(regression.plane_design.terms) <= 2 * _MOST_AXES
    return few_columns and free_axes(regression) <= (_MOST_AXES if kind is SearchKind.LISTED else 2)
