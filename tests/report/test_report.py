import itertools
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest

import ignorance_opt as ig

pyplot = pytest.importorskip("matplotlib.pyplot")
NASTY = '<script>alert("$a^$")</script>'


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def evidence():
    base = ig.simulate(types=300, outcomes=2)
    names = {"consumption": NASTY, "loans": "total amount of informal loans outstanding at baseline"}
    effect = pd.DataFrame(base.effect, columns=[f"first {NASTY}", "second"])
    found = ig.Evidence(
        base.X.rename(columns=names), effect, base.variance, base.size, [f"_{NASTY}{s}" for s in base.site]
    )
    found.note([f"A note on {NASTY}"], aloud=False)
    return found


def test_a_deep_tree_with_long_names_has_no_overlapping_text(evidence):
    result = ig.solve(ig.Tree(4, 6), evidence, 0.1)
    ax = result.plot()
    ax.figure.canvas.draw()
    boxes = [(text.get_bbox_patch() or text).get_window_extent() for text in ax.texts]
    assert result.rule.depth == 4 and not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
    assert all(ax.figure.bbox.contains(*corner) for box in boxes for corner in box.corners())
    grey = [text for text in ax.texts if text.get_bbox_patch() and text.get_bbox_patch().get_facecolor()[0] < 1]
    assert len(grey) == (result.table["group"] < 0).sum() > 0 and all("abstain" in text.get_text() for text in grey)


@pytest.mark.slow
@pytest.mark.parametrize(
    "problem",
    [
        ig.Tree(0),
        ig.Intervals(NASTY),
        ig.GMeans(3),
        ig.SparseLinear(abstain_on=[0, 1]),
        ig.SparseLinear(abstain_on=[0]),
        ig.SparseLinear(2, "site"),
    ],
)
def test_every_picture_draws_on_given_axes_with_and_without_evidence(problem, evidence, tmp_path):
    result = ig.solve(
        problem, evidence.subset(range(100)), 0.15, "auto" if isinstance(problem, ig.Intervals) else "heuristic"
    )
    result.save(tmp_path / "result.json")
    for shown, kind in [
        (result, "rule"),
        (result, "trace"),
        (result, "sites"),
        (ig.load(tmp_path / "result.json"), "rule"),
    ]:
        figure, ax = pyplot.subplots()
        assert shown.plot(kind, ax) is ax and (ax.has_data() or ax.texts)
        figure.canvas.draw()


def test_site_bars_add_up_to_one(evidence):
    bars = ig.solve(ig.Tree(2), evidence, 0.1).plot("sites").containers
    assert np.sum([[bar.get_width() for bar in group] for group in bars], axis=0) == pytest.approx(np.ones(6))


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_pages_are_self_contained_and_escape_users_text(evidence, tmp_path):
    problem = ig.Intervals(NASTY)
    result, halves = ig.solve(problem, evidence, ig.FollowUp(1)), ig.split(evidence)
    findings = [
        (result, 4),
        (ig.select({NASTY: problem, "tree": ig.Tree(1)}, evidence), 2),
        (ig.breakeven(problem, evidence, [1, 2]), 4),
        (ig.follow_up_plan(result, check=False), 0),
        (ig.honest_effects(ig.solve(problem, halves[0]).rule, halves[1]), 1),
    ]
    for found, pictures in findings:
        found.report(tmp_path / "page.html")
        page, inline = Page((tmp_path / "page.html").read_text(encoding="utf-8")), Page(found._repr_html_())
        assert "script" not in page.tags + inline.tags and NASTY in page.text and "table" in inline.tags
        assert len(page.links) == pictures and all(link.startswith("data:") for link in page.links)
        if found is result:
            assert all(part in page.text for part in (f"A note on {NASTY}", "time_limit", result.scope))
    assert not pyplot.get_fignums()
