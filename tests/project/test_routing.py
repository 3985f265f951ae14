"""The manual's routing table is true.

Each row of the table has a function here, found by the row's words. It is given the row's numbers, and yields pairs of
calls that differ by one step across a limit: the first must take the row's route, and the second must not.
"""

# ruff: noqa: RUF001

import math
import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest

import ignorance_opt as ig
from ignorance_opt.core.instance import Instance
from ignorance_opt.engine.routes import choose_route
from ignorance_opt.engine.settings import checked_settings
from ignorance_opt.gmeans.tractability import boundary_budget
from ignorance_opt.linear.fitting import Regression
from ignorance_opt.linear.tractability import SearchKind, search_for

DOCS = Path(__file__).parents[2] / "docs"
PAGE = (DOCS / "guides/solvers.md").read_text(encoding="utf-8")
PRICING_PAGE = (DOCS / "models/branch-and-price.md").read_text(encoding="utf-8")
SECTION = PAGE.split("## What `auto` takes")[1].split("\n## ")[0]
NUMBER = re.compile(r"(?<!− )\d+(?:,\d{3})*(?:e-\d+)?")
SOLVERS = {"highs": "HiGHS", "scip": "SCIP"}
SEARCHES = {
    SearchKind.LISTED: "boundary search",
    SearchKind.BY_SITE: "search over sites",
    SearchKind.SHORTLIST: "shortlist",
    SearchKind.DENSE: "bound on all terms",
}
pytestmark = pytest.mark.filterwarnings("ignore::ignorance_opt.DataWarning")


def numbers_in(text):
    return [float(word) if "e" in word else int(word.replace(",", "")) for word in NUMBER.findall(text)]


def table():
    """Each row's words with # for its numbers, mapped to those numbers and its route."""
    rows, call = {}, ""
    for line in [line for line in SECTION.splitlines() if line.startswith("|")][2:]:
        named, problem, condition, route = (cell.strip() for cell in line.split("|")[1:-1])
        call = named or call
        condition = re.sub(r"\[(.*?)\]\(.*?\)", r"\1", condition)
        rows[call, problem, NUMBER.sub("#", condition)] = numbers_in(condition), route
    return rows


TABLE = table()
MANY_SUPPORTS, MANY_TERMS = numbers_in(
    re.search(r"\*many terms\* means over \S+ supports or over \S+ terms", SECTION)[0]
)


@dataclass(frozen=True)
class Call:
    """A call of `solve` on random data. Only the first `rank` columns are independent.

    An `outlier` is every covariate of the first point.
    """

    problem: object
    types: int = 100
    columns: int = 2
    sites: int = 1
    points: int | None = None
    rank: int | None = None
    outcomes: int = 1
    outlier: float | None = None
    cost: float = 0.15
    solver: str = "auto"
    reduce: bool = True

    def but(self, **changes):
        """The same call, with other settings of its own or of its problem."""
        own = {name: changes.pop(name) for name in list(changes) if name in vars(self)}
        return replace(self, **{"problem": replace(self.problem, **changes), **own})

    def instance(self):
        rng = np.random.default_rng(0)
        x = rng.normal(size=(self.points or self.types, self.columns))
        if self.rank:
            x[:, self.rank :] = x[:, : self.rank] @ rng.normal(size=(self.rank, self.columns - self.rank))
        if self.outlier:
            x[0] = self.outlier
        order, shape = np.arange(self.types), (self.types, self.outcomes)
        effect, variance = rng.normal(size=shape), np.full(shape, 0.1)
        evidence = ig.Evidence(x[order % len(x)], effect, variance, None, order % self.sites)
        return Instance(self.problem, evidence, self.cost)

    def route(self):
        settings = checked_settings(self.solver, "auto", "auto", 60, 1e-4, 1, 0, None, False, 4, self.reduce)
        return choose_route(self.instance(), settings)

    def described(self):
        """Its route, in the words of the table."""
        route = self.route()
        if route.formulation is not None:
            default = self.solver == "auto" and self.reduce
            return f"`{route.formulation.name}`" + (f" on {SOLVERS[route.solver]}" if default else "")
        if route.solver == "exact" and isinstance(self.problem, ig.SparseLinear):
            return f"`exact`: {SEARCHES[search_for(Regression(self.instance()))]}"
        if route.solver == "exact" and isinstance(self.problem, ig.GMeans):
            return f"`exact`: {'boundary search first' if boundary_budget(self.instance()) else 'branch and price'}"
        return f"`{route.solver}`"


TREE = Call(ig.Tree(2), sites=2)
INTERVALS = Call(ig.Intervals(0))
CELLS = Call(ig.GMeans(2, min_size=1))
HALFSPACE = Call(ig.SparseLinear(1))
BY_SITE = Call(ig.SparseLinear(1, "site"), types=500, sites=3)
MANY = {"columns": 30, "max_terms": 15}


def around_supports(limit):
    """The two shapes whose numbers of supports lie nearest to `limit`: at or under it, and over it."""
    shapes = [(math.comb(n, k), n, k) for n in range(16, MANY_TERMS + 1) for k in range(1, 8)]
    nearest = max(shape for shape in shapes if shape[0] <= limit), min(shape for shape in shapes if shape[0] > limit)
    return [{"columns": columns, "max_terms": terms} for _, columns, terms in nearest]


def around_many_terms(call):
    """Pairs of a call that just has many terms and one that just has not."""
    under, over = around_supports(MANY_SUPPORTS)
    yield call.but(**over), call.but(**under)
    yield call.but(columns=MANY_TERMS + 1, max_terms=1), call.but(columns=MANY_TERMS, max_terms=1)


def up_to(call, name, most):
    return call.but(**{name: most}), call.but(**{name: most + 1})


def at_least(call, name, least):
    return call.but(**{name: least}), call.but(**{name: least - 1})


def around_halfspace(call, columns, independent):
    drawn_in = list(range(columns + 1))
    yield call.but(abstain_on=drawn_in[:-1], rank=independent), call.but(abstain_on=drawn_in, rank=independent)
    yield up_to(call.but(abstain_on=drawn_in[:-1]), "rank", independent)


CASES = {}


def row(call, problem, condition=""):
    return lambda function: CASES.setdefault((call, problem, condition), function)


MONOTONE = TREE.but(constraints=[ig.constraints.Monotone("x0")])
NO_SPLIT = TREE.but(constraints=[ig.constraints.NoSplit("x0")])
PARITY = [ig.constraints.AbstainParity("site", within=0.1)]


@row("Default", "Tree", "A constraint other than `NoSplit`, and a graph of boxes that fits")
def constrained_trees():
    """The sizes are those that the page on constrained trees gives."""
    study = MONOTONE.but(types=800)
    yield study.but(depth=3, columns=11), study.but(depth=3, columns=12)
    yield study.but(depth=4, columns=4), study.but(depth=4, columns=5)
    yield MONOTONE.but(max_covariates=1), None


@row("Default", "Tree", "Such a constraint, or a `max_covariates` that leaves too many sets of covariates to try")
def trees_beyond_the_searches():
    """The page on trees allows 2,000 sets of the full size, and 20,000 of any size."""
    yield MONOTONE.but(depth=4, columns=5, types=800), NO_SPLIT.but(depth=4, columns=5, types=800)
    yield at_least(TREE.but(max_covariates=2), "columns", 64)
    yield at_least(TREE.but(depth=4, max_covariates=13), "columns", 15)


@row("Default", "Intervals", "A constraint on abstention")
def limited_intervals():
    yield INTERVALS.but(constraints=PARITY, sites=2), INTERVALS.but(constraints=MONOTONE.problem.constraints)


@row("Default", "Tree or intervals")
def other_trees_and_intervals():
    for limit in {"max_groups": 2}, {"max_abstain_share": 0.5}, {"max_site_abstain_share": 0.5}, {"max_covariates": 1}:
        yield NO_SPLIT.but(**limit), None
    yield TREE, None
    yield INTERVALS, None


@row(
    "Default",
    "G-means",
    "A margin of at least #, at most # cells and # centroid coordinates; and either distinct points × log₂ cells ≤ #, "
    "or at most # parameters and # columns, except four cells in a plane on over # points",
)
def searched_cells(margin, cells, coordinates, bits, parameters, columns, points):
    yield CELLS.but(margin=margin), CELLS.but(margin=0.99 * margin)
    yield up_to(CELLS.but(points=cells + 2), "cells", cells)
    yield up_to(CELLS.but(points=10), "columns", coordinates // 2)
    for count in 2, 3, 4:
        yield up_to(CELLS.but(cells=count, columns=columns + 1), "points", int(bits / math.log2(count)))
    for count in 2, 3:
        yield up_to(CELLS.but(cells=count), "columns", (parameters + 1) // (count - 1) - 1)
    yield CELLS.but(cells=4, columns=1), CELLS.but(cells=4)
    yield up_to(CELLS.but(cells=4), "points", points)
    yield up_to(CELLS.but(rank=2), "columns", columns)


@row(
    "Default",
    "G-means",
    "A margin of at least # that is wide enough for the grid, at most # cells and # columns, "
    "and distinct points × outcomes ≤ #",
)
def priced_cells(margin, cells, columns, size):
    call = CELLS.but(cells=5)
    yield call.but(margin=margin), call.but(margin=0.99 * margin)
    yield up_to(call, "cells", cells)
    yield up_to(call, "columns", columns)
    for outcomes in 1, 4, 10:
        yield up_to(call.but(types=size + 1, outcomes=outcomes), "points", size // outcomes)
    stretched = call.but(types=400, outlier=1e3)
    (share,) = numbers_in(re.search(r"margin must exceed about \S+", PRICING_PAGE)[0])
    least = share * (np.ptp(stretched.instance().points, axis=0) ** 2).sum()
    yield stretched.but(margin=1.1 * least), stretched.but(margin=0.9 * least)


@row("Default", "G-means", "At most # types, and types × (cells − 1) ≤ #")
def few_types_in_cells(types, product):
    yield up_to(CELLS.but(margin=0), "types", types)
    for cells in 4, 5, 6:
        yield up_to(CELLS.but(margin=0, cells=cells), "types", product // (cells - 1))


@row("Default", "Linear, by site", "# to # sites, or many terms and over # sites")
def limited_sites(least, most, few):
    """The row's other route, with no limit, has a test of its own."""
    call = BY_SITE.but(max_abstain_share=0.5)
    yield at_least(call, "sites", least)
    yield up_to(call, "sites", most)
    yield at_least(call.but(**MANY), "sites", few + 1)
    yield from around_many_terms(call.but(sites=few + 1))
    yield call.but(sites=least), call.but(sites=least, max_abstain_share=0)


@row("Default", "Linear", "Many terms, and abstention by site or none")
def many_terms_by_site():
    for call in BY_SITE, HALFSPACE.but(cost=math.inf), HALFSPACE.but(max_abstain_share=0):
        yield from around_many_terms(call)


@row("Default", "Linear, halfspace", "Many terms, at most # columns and over # distinct points")
def shortlists(columns, points):
    call = HALFSPACE.but(**MANY, abstain_on=list(range(columns)))
    yield from around_many_terms(call)
    yield call, call.but(abstain_on=list(range(columns + 1)))
    yield at_least(call, "points", points + 1)


@row("Default", "Linear", "Types × terms² over about # million")
def too_many_sums(millions):
    call = HALFSPACE.but(columns=MANY_TERMS, max_terms=None, abstain_on=[0, 1])
    types = millions * 1e6 / MANY_TERMS**2
    yield call.but(types=int(1.03 * types)), call.but(types=int(0.97 * types))


@row(
    "Default",
    "Linear",
    "At most # supports; and an infinite cost, at most # distinct points, at most # sites, or a halfspace in at most # "
    "columns of which # are independent",
)
def listed_supports(supports, points, sites, columns, independent):
    under, over = around_supports(supports)
    call = HALFSPACE.but(abstain_on=list(range(independent)))
    yield call.but(**under), call.but(**over)
    wide = HALFSPACE.but(columns=columns + 1)
    yield wide.but(cost=math.inf), wide
    yield up_to(wide, "points", points)
    yield up_to(BY_SITE.but(max_abstain_share=0), "sites", sites)
    yield from around_halfspace(wide, columns, independent)


@row("Default", "Linear, halfspace", "At most # distinct points, or at most # columns of which # are independent")
def bounds_on_all_terms(points, columns, independent):
    yield up_to(HALFSPACE.but(**MANY), "points", points)
    yield from around_halfspace(HALFSPACE.but(**MANY), columns, independent)


@row("Default", "Any")
def anything_larger():
    for call in CELLS.but(cells=16), HALFSPACE.but(columns=30), BY_SITE.but(sites=400):
        yield call, None


@row("`reduce=False`", "Tree", "No constraints but `NoSplit` and those on abstention")
def trees_alone():
    for call in NO_SPLIT, TREE.but(constraints=PARITY):
        yield call.but(reduce=False), MONOTONE.but(reduce=False)
    for solver in "auto", "scip":
        yield TREE.but(solver=solver, reduce=False), TREE.but(solver=solver)


@row("`reduce=False`", "Two cells, or a halfspace", "At least # types and at most # columns")
def hyperplanes_alone(types, columns):
    for call in CELLS.but(reduce=False), HALFSPACE.but(reduce=False), HALFSPACE.but(reduce=False, solver="highs"):
        yield at_least(call, "types", types)
        yield up_to(call, "columns", columns)
    yield CELLS.but(reduce=False), CELLS.but(reduce=False, cells=3)


@row("`reduce=False`", "Linear, by site", "At least # sites")
def sites_alone(sites):
    yield at_least(BY_SITE.but(reduce=False), "sites", sites)


NAMED = "Named solver, or `reduce=False`"


def named_and_alone(call):
    return call.but(solver="scip"), call.but(reduce=False)


@row(NAMED, "Tree")
def trees_on_a_solver():
    yield TREE.but(solver="scip"), None


@row(NAMED, "Intervals")
def intervals_on_a_solver():
    for call in named_and_alone(INTERVALS):
        yield call, None


@row(NAMED, "Two cells", "Voronoi cells on HiGHS")
def voronoi_cells_on_highs():
    for call in CELLS.but(solver="highs"), CELLS.but(solver="highs", reduce=False, columns=30):
        yield call, call.but(geometry="power")
        yield call, call.but(solver="scip")


@row(NAMED, "G-means")
def cells_on_a_solver():
    for call in named_and_alone(CELLS.but(cells=3)):
        yield call, None


@row(NAMED, "Linear, by site", "The default is `batches` or the search over sites")
def sites_on_a_solver():
    for call in named_and_alone(BY_SITE):
        yield from around_many_terms(call)
    for call, other in limited_sites(*TABLE[SITES_ROW][0]):
        if other.described() != "`exact`: search over sites":
            yield call.but(solver="scip"), other.but(solver="scip")


@row(NAMED, "Linear")
def linear_rules_on_a_solver():
    for call in *named_and_alone(BY_SITE), *named_and_alone(HALFSPACE.but(columns=30)):
        yield call, None


SITES_ROW = next(words for words, function in CASES.items() if function is limited_sites)


def test_the_table_has_these_rows_in_this_order():
    assert list(TABLE) == list(CASES)


@pytest.mark.parametrize("words", CASES, ids=lambda words: CASES[words].__name__)
def test_a_row_holds_up_to_its_limits_and_no_further(words):
    numbers, route = TABLE[words]
    route = route.split(" if ")[0]
    for inside, outside in CASES[words](*numbers):
        assert inside.described() == route, inside
        assert outside is None or outside.described() != route, outside


def test_many_sites_with_no_limit_take_the_rows_other_route():
    (least, most, _), route = TABLE[SITES_ROW]
    route = route.split("with no limit, ")[1]
    for inside, outside in at_least(BY_SITE, "sites", least), up_to(BY_SITE, "sites", most):
        assert inside.described() == route
        assert outside.described() != route


def test_the_exact_search_for_cells_chooses_as_its_page_says():
    """The boundary search's budget is infinite if it works alone, and zero if branch and price does."""
    rows = [line.split("|")[1].strip() for line in PRICING_PAGE.splitlines() if line.startswith("| ")][1:]
    assert rows[:3] == [
        "Over two columns, or a margin too narrow for the grid",
        "Four cells in two columns on over 60 distinct points; or more cells, or over six in one column, with "
        "distinct points × log₂ cells over 60",
        "Two cells; three under a limit on abstention; or over 2,000 points or 4 outcomes",
    ]
    three, four = CELLS.but(cells=3), CELLS.but(cells=4)
    boundaries = [
        four.but(columns=3),
        four.but(types=400, outlier=1e3, margin=1e-7),
        CELLS,
        three.but(max_abstain_share=0.5),
        three.but(types=2001),
        three.but(outcomes=5),
    ]
    prices = [four.but(points=61), four.but(cells=5, points=26), four.but(cells=7, columns=1), four.but(types=2001)]
    both = [
        three,
        four.but(cells=5, points=25),
        four.but(cells=6, columns=1),
        four.but(points=60, max_abstain_share=0.5),
        three.but(types=2000, outcomes=4),
    ]
    assert [call for call in boundaries if boundary_budget(call.instance()) != math.inf] == []
    assert [call for call in prices if boundary_budget(call.instance()) != 0] == []
    assert [call for call in both if not 0 < boundary_budget(call.instance()) < math.inf] == []


def test_auto_takes_highs_only_for_a_milp_without_lazy_rows():
    assert "HiGHS for a MILP without lazy rows, and otherwise SCIP" in SECTION
    calls = TREE, INTERVALS, HALFSPACE, BY_SITE, CELLS.but(cells=3, geometry="power")
    assert [call.but(reduce=False).route().solver for call in calls] == ["highs", "highs", "scip", "scip", "scip"]
