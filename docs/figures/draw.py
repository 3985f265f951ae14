"""Draws the manual's diagrams, as SVG files beside this script: `python docs/figures/draw.py`.

Each has a white background of its own, so that one file serves light and dark pages.
"""

from __future__ import annotations

import itertools
import math
import random
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from xml.sax.saxutils import escape

Point = tuple[float, float]
Range = tuple[float, float]

INK, GREY, BLUE, ORANGE, GREEN = "#1f2328", "#7d858f", "#1f6fb5", "#c75b00", "#1a7f5a"
PALE = {GREY: "#e4e6e9", BLUE: "#d9e9f7", ORANGE: "#fde3c8", GREEN: "#d6f0e4"}


class Picture:
    """An SVG file in the making. Coordinates are pixels, from the top left."""

    def __init__(self, width: int, height: int) -> None:
        self.width = width
        self.height = height
        self.parts: list[str] = []
        self.box(0.5, 0.5, width - 1, height - 1, "white", PALE[GREY], radius=8)

    def add(self, tag: str, content: str = "", **attributes: float | str) -> None:
        values = {
            name: value if isinstance(value, str) else f"{round(value, 1):g}" for name, value in attributes.items()
        }
        written = " ".join(f'{name.replace("_", "-")}="{value}"' for name, value in values.items())
        self.parts.append(f"<{tag} {written}>{escape(content)}</{tag}>" if content else f"<{tag} {written}/>")

    def text(self, x: float, y: float, words: str, colour: str = INK, anchor: str = "middle") -> None:
        self.add("text", words, x=x, y=y, fill=colour, text_anchor=anchor)

    def box(self, x: float, y: float, width: float, height: float, fill: str, edge: str, radius: int = 0) -> None:
        self.add("rect", x=x, y=y, width=width, height=height, rx=radius, fill=fill, stroke=edge)

    def dot(self, at: Point, colour: str, hollow: bool = False, radius: float = 3.5) -> None:
        fill = "white" if hollow else colour
        self.add("circle", cx=at[0], cy=at[1], r=radius, fill=fill, stroke=colour, stroke_width=1.5)

    def line(self, points: Iterable[Point], colour: str = GREY, width: float = 1, dashed: bool = False) -> None:
        dashes = {"stroke_dasharray": "5 4"} if dashed else {}
        self.add("polyline", points=_listed(points), fill="none", stroke=colour, stroke_width=width, **dashes)

    def area(self, points: Iterable[Point], fill: str) -> None:
        self.add("polygon", points=_listed(points), fill=fill)

    def arrow(self, points: Sequence[Point], colour: str = GREY, width: float = 1) -> None:
        (x0, y0), (x, y) = points[-2:]
        angle = math.atan2(y - y0, x - x0)
        barbs = [(x - 9 * math.cos(angle + turn), y - 9 * math.sin(angle + turn)) for turn in (-0.45, 0.45)]
        self.line(points, colour, width)
        self.area([(x, y), *barbs], colour)

    def svg(self) -> str:
        size = f'width="{self.width}" height="{self.height}" viewBox="0 0 {self.width} {self.height}"'
        font = 'font-family="Helvetica, Arial, DejaVu Sans, sans-serif" font-size="13"'
        return "\n".join([f'<svg xmlns="http://www.w3.org/2000/svg" {size} {font}>', *self.parts, "</svg>\n"])


class Panel:
    """A square of a picture that shows the plane from -1 to 1 on both axes."""

    def __init__(self, picture: Picture, left: float, top: float, size: float) -> None:
        self.picture = picture
        self.left = left
        self.top = top
        self.size = size

    def __call__(self, x: float, y: float) -> Point:
        return self.left + (x + 1) / 2 * self.size, self.top + (1 - y) / 2 * self.size

    def frame(self, caption: str) -> None:
        self.picture.box(self.left, self.top, self.size, self.size, "none", GREY)
        self.picture.text(self.left + self.size / 2, self.top + self.size + 20, caption)


def _listed(points: Iterable[Point]) -> str:
    return " ".join(f"{x:.1f},{y:.1f}" for x, y in points)


def scattered(count: int, seed: int) -> list[Point]:
    """Points in a panel, far enough apart that their dots do not touch."""
    rng = random.Random(seed)
    points: list[Point] = []
    while len(points) < count:
        point = (1.84 * rng.random() - 0.92, 1.84 * rng.random() - 0.92)
        if all(math.dist(point, other) > 0.15 for other in points):
            points.append(point)
    return points


def flow() -> Picture:
    """Every tree of depth 2 on three ordered types, with one of them marked."""
    picture = Picture(660, 298)
    states = {"ABC": (250, 35), "A": (70, 150), "BC": (190, 150), "AB": (310, 150), "C": (430, 150)}
    states |= {"C ": (130, 255), "B ": (250, 255), "A ": (370, 255)}
    splits = [("ABC", "A", "BC"), ("ABC", "AB", "C"), ("BC", "B ", "C "), ("AB", "A ", "B ")]
    taken = {"ABC": INK, "A": BLUE, "BC": INK, "B ": ORANGE, "C ": BLUE}
    for parent, *children in splits:
        colour, width = (INK, 2.2) if all(name in taken for name in children) else (GREY, 1)
        x, y = states[parent]
        fork = (sum(states[child][0] for child in children) / 2, y + 52)
        picture.line([(x, y + 14), fork], colour, width)
        for child in children:
            picture.arrow([fork, (states[child][0], states[child][1] - 16)], colour, width)
        picture.dot(fork, colour, radius=4)
    for name, (x, y) in states.items():
        colour = taken.get(name, GREY)
        fill = PALE[colour] if colour in (BLUE, ORANGE) else "white"
        picture.box(x - 34, y - 14, 68, 28, fill, colour, radius=14)
        picture.text(x, y + 5, ", ".join(name.strip()), colour)
    for y, words in (40, "two levels left"), (155, "one level left"), (260, "no level left"):
        picture.text(640, y, words, GREY, "end")
    picture.text(108, 84, "split", INK, "end")
    picture.text(70, 184, "predict", BLUE)
    picture.text(88, 260, "predict", BLUE, "end")
    picture.text(250, 284, "abstain", ORANGE)
    return picture


def reversal() -> Picture:
    """A tree that should rise from left to right, and the two branches that rule out its reversal."""
    picture = Picture(660, 250)
    tree, below, above = (Panel(picture, 30 + 210 * k, 20, 180) for k in range(3))

    def leaf(panel: Panel, across: Range, up: Range, colour: str, words: str) -> None:
        (left, top), (right, bottom) = panel(across[0], up[1]), panel(across[1], up[0])
        picture.box(left, top, right - left, bottom - top, PALE[colour], GREY)
        picture.text((left + right) / 2, top + 20, words, colour)

    leaf(tree, (-1, -0.2), (-0.4, 1), BLUE, "A: 0.8")
    leaf(tree, (-1, -0.2), (-1, -0.4), GREEN, "0.1")
    leaf(tree, (-0.2, 1), (-1, 0.4), BLUE, "B: 0.4")
    leaf(tree, (-0.2, 1), (0.4, 1), GREEN, "0.9")
    for panel, end, words in (below, -1, "at most 0.6"), (above, 1, "more than 0.6"):
        picture.line([panel(-0.2, -0.1), panel(end, -0.1)], ORANGE, 3)
        picture.text(*panel(0, 0.55), "a leaf that meets the line", INK)
        picture.text(*panel(0, 0.35), f"predicts {words}", INK)
    for panel, caption in (tree, "monotone covariate →"), (below, "first branch"), (above, "second branch"):
        picture.dot(panel(-0.2, -0.1), ORANGE, radius=5)
        picture.text(*panel(-0.1, -0.3), "p", ORANGE)
        panel.frame(caption)
    return picture


def path() -> Picture:
    """Eight points in three intervals, and the path that stands for them."""
    picture = Picture(660, 285)
    heights = [112, 100, 108, 30, 135, 62, 52, 58]
    nodes = [50 + 70 * a for a in range(len(heights) + 1)]

    def arc(a: int, b: int, colour: str, width: float) -> None:
        turns = [math.pi * step / 24 for step in range(2, 23)]
        middle, half = (nodes[a] + nodes[b]) / 2, (nodes[b] - nodes[a]) / 2
        picture.arrow(
            [(middle - half * math.cos(t), 247 - 0.42 * half * math.sin(t) - 9) for t in turns], colour, width
        )

    for a, b in (0, 2), (2, 6), (6, 8):
        arc(a, b, "#b9bfc6", 1)
    for a, b, colour in (0, 3, BLUE), (3, 5, ORANGE), (5, 8, BLUE):
        picture.box(nodes[a] + 2, 18, nodes[b] - nodes[a] - 4, 130, PALE[colour], "none")
        if colour == BLUE:
            mean = sum(heights[a:b]) / (b - a)
            picture.line([(nodes[a] + 8, mean), (nodes[b] - 8, mean)], BLUE, 2)
        words = f"{'predict' if colour == BLUE else 'abstain'}[{a}, {b}]"
        picture.text((nodes[a] + nodes[b]) / 2, 165, words, colour)
        arc(a, b, colour, 2.2)
    for x, y in zip(nodes, heights, strict=False):
        picture.dot((x + 35, y), INK)
    for a, x in enumerate(nodes):
        picture.dot((x, 255), INK, hollow=True, radius=12)
        picture.text(x, 260, str(a))
    picture.text(58, 36, "effect, against the covariate", GREY, "start")
    return picture


def cells() -> Picture:
    """Three Voronoi cells, each shrunk to where it leads the others by the margin."""
    picture = Picture(520, 280)
    panel = Panel(picture, 20, 20, 240)
    centroids = {BLUE: (-0.5, 0.4), GREEN: (0.55, 0.45), ORANGE: (0.05, -0.55)}
    margin = 0.16

    def lead(point: Point, own: Point, rival: Point) -> float:
        return math.dist(point, rival) ** 2 - math.dist(point, own) ** 2

    def cell(own: Point, least: float) -> list[Point]:
        corners: list[Point] = [(-1, -1), (1, -1), (1, 1), (-1, 1)]
        for rival in (other for other in centroids.values() if other != own):
            clipped = []
            for p, q in itertools.pairwise([*corners, corners[0]]):
                at_p, at_q = lead(p, own, rival) - least, lead(q, own, rival) - least
                if at_p >= 0:
                    clipped.append(p)
                if at_p * at_q < 0:
                    share = at_p / (at_p - at_q)
                    clipped.append((p[0] + share * (q[0] - p[0]), p[1] + share * (q[1] - p[1])))
            corners = clipped
        return [panel(*corner) for corner in [*corners, corners[0]]]

    def cross(x: float, y: float) -> None:
        for tilt in -6, 6:
            picture.line([(x - 6, y - tilt), (x + 6, y + tilt)], INK, 2.2)

    for colour, own in centroids.items():
        picture.area(cell(own, margin), PALE[colour])
        picture.line(cell(own, 0))
        cross(*panel(*own))
        for point in scattered(60, 1):
            leads = [lead(point, own, rival) for rival in centroids.values() if rival != own]
            if min(leads) > 1.4 * margin and math.dist(point, own) > 0.13:
                picture.dot(panel(*point), colour)
    cross(295, 75)
    picture.box(287, 187, 16, 16, "white", GREY)
    for y, colour in (105, BLUE), (135, GREEN), (165, ORANGE):
        picture.dot((295, y), colour)
    legend = [
        "a centroid",
        "the types of one group",
        "those of another group",
        "types abstained on",
        "the margin: no types",
    ]
    for row, words in enumerate(legend):
        picture.text(315, 80 + 30 * row, words, anchor="start")
    return picture


def draw_box_of_lines(panel: Panel, slopes: Range, offsets: Range) -> int:
    """The lines w x + y + b = 0 with w and b in these ranges, and the points that they settle. Counts the others."""

    def heights(x: float, y: float) -> list[float]:
        return [w * x + y + b for w in slopes for b in offsets]

    upper = [panel(x, -min(heights(x, 0))) for x in (-1, 0, 1)]
    lower = [panel(x, -max(heights(x, 0))) for x in (1, 0, -1)]
    panel.picture.area([*upper, *lower], PALE[GREY])
    count = 0
    for point in scattered(60, 2):
        colour = BLUE if min(heights(*point)) > 0 else ORANGE if max(heights(*point)) < 0 else INK
        panel.picture.dot(panel(*point), colour, hollow=colour == INK, radius=3)
        count += colour == INK
    return count


def boxes() -> Picture:
    """One box among many, and the lines that it holds."""
    picture = Picture(660, 280)
    parameters, plane = Panel(picture, 45, 20, 220), Panel(picture, 330, 20, 220)
    slopes, offsets = (0.25, 0.5), (0.0, 0.25)
    for step in range(-3, 4):
        picture.line([parameters(step / 4, -1), parameters(step / 4, 1)], PALE[GREY])
        picture.line([parameters(-1, step / 4), parameters(1, step / 4)], PALE[GREY])
    picture.box(*parameters(slopes[0], offsets[1]), 27.5, 27.5, GREY, INK)
    parameters.frame("an entry of the normal")
    picture.add("text", "offset", transform="translate(33 130) rotate(-90)", fill=INK, text_anchor="middle")
    picture.arrow([parameters(0.55, 0.125), plane(-1.03, 0.125)], INK, 1.5)
    draw_box_of_lines(plane, slopes, offsets)
    plane.frame("the box's lines, among the types")
    for y, words, colour in (80, "first side", BLUE), (188, "open", INK), (228, "second side", ORANGE):
        picture.text(560, y, words, colour, "start")
    return picture


def boundary_search() -> Picture:
    """Three nodes on one branch of the search."""
    picture = Picture(660, 235)
    nodes = [((0.0, 0.5), (-0.4, 0.4)), ((0.25, 0.5), (0.0, 0.4)), ((0.25, 0.375), (0.1, 0.2))]
    for k, (slopes, offsets) in enumerate(nodes):
        panel = Panel(picture, 20 + 220 * k, 20, 180)
        panel.frame(f"{draw_box_of_lines(panel, slopes, offsets)} open points")
        if k:
            picture.arrow([(panel.left - 33, 110), (panel.left - 7, 110)], INK, 1.5)
    return picture


def convex_polygons(corners: Sequence[Point]) -> Iterator[list[Point]]:
    """Every convex polygon on these corners, anticlockwise from its leftmost."""

    def extended(chain: list[Point]) -> Iterator[list[Point]]:
        for point in corners:
            edges = (chain[-2], chain[-1]), (chain[0], chain[-1]), (chain[0], chain[1])
            if point > chain[0] and all(_turn(*edge, point) > 0 for edge in edges):
                yield [*chain, point]
                yield from extended([*chain, point])

    for edge in itertools.combinations(sorted(corners), 2):
        yield from extended(list(edge))


def _turn(a: Point, b: Point, c: Point) -> float:
    """Positive if c is to the left of the line from a to b."""
    return (b[0] - a[0]) * (c[1] - a[1]) - (b[1] - a[1]) * (c[0] - a[0])


def pricing() -> Picture:
    """One cell's cheapest convex set, and what the sets within a gap of it have in common."""
    picture = Picture(660, 255)
    priced, fixed = Panel(picture, 20, 20, 200), Panel(picture, 335, 20, 200)
    rng, gap = random.Random(3), 0.52
    costs = {
        point: 2.2 * (math.dist(point, (-0.2, 0.1)) - 0.6) + 2.4 * (rng.random() - 0.5) for point in scattered(48, 4)
    }

    inner = {edge: {point for point in costs if _turn(*edge, point) >= 0} for edge in itertools.permutations(costs, 2)}

    def held(polygon: list[Point]) -> set[Point]:
        return set.intersection(*(inner[edge] for edge in itertools.pairwise([*polygon, polygon[0]])))

    # Dropping a corner leaves a convex set, so no corner of a set within the gap costs more than the gap.
    polygons = convex_polygons([point for point, cost in costs.items() if cost < gap])
    ranked = sorted((math.fsum(costs[point] for point in held(polygon)), polygon) for polygon in polygons)
    least, cheapest = ranked[0]
    near = [polygon for cost, polygon in ranked if cost < least + gap]
    in_all, in_some = set.intersection(*map(held, near)), set.union(*map(held, near))
    picture.area([priced(*corner) for corner in cheapest], PALE[BLUE])
    picture.line([priced(*corner) for corner in [*cheapest, cheapest[0]]], BLUE, 1.5)
    for edge in sorted({edge for polygon in near for edge in itertools.pairwise([*polygon, polygon[0]])}):
        picture.line([fixed(*corner) for corner in edge], "#b9bfc6")
    for point, cost in costs.items():
        picture.dot(priced(*point), BLUE if cost < 0 else ORANGE, radius=3 * math.sqrt(abs(cost)))
        colour = BLUE if point in in_all else INK if point in in_some else GREY
        picture.dot(fixed(*point), colour, hollow=colour == INK, radius=1.5 if colour == GREY else 3)
    priced.frame("the cheapest convex set")
    fixed.frame("the nearly cheapest sets")
    picture.text(230, 90, "reduced cost", GREY, "start")
    for y, words, colour in (115, "negative", BLUE), (140, "positive", ORANGE):
        picture.dot((235, y - 4), colour)
        picture.text(246, y, words, colour, "start")
    for y, words, colour in (90, "in all: settled", BLUE), (115, "in some", INK), (140, "in none", GREY):
        picture.dot((548, y - 4), colour, hollow=colour == INK, radius=1.5 if colour == GREY else 3)
        picture.text(558, y, words, colour, "start")
    return picture


def restricted_model() -> Picture:
    """Variables in the order of their lower bounds."""
    picture = Picture(660, 240)
    kept, needed = 6, 17
    tops = [150 - 125 * (k / 27) ** 0.8 for k in range(28)]
    for k, top in enumerate(tops):
        fill, edge = (BLUE, BLUE) if k < kept else (PALE[BLUE], BLUE) if k < needed else (PALE[GREY], GREY)
        picture.box(20 + 16 * k, top, 12, 200 - top, fill, edge)
    for y, words, colour in (
        (tops[kept], "bound on the rules left out", BLUE),
        (tops[needed] + 2, "best known score", ORANGE),
    ):
        picture.line([(16, y), (470, y)], colour, 1.5, dashed=True)
        picture.text(476, y + 4, words, colour, "start")
    picture.text(20, 28, "each variable's lower bound", GREY, "start")
    for first, end, words in (0, kept, "in the model"), (kept, needed, "added if needed"), (needed, 28, "never needed"):
        picture.text(18 + 8 * (first + end), 221, words)
    return picture


def random_signs() -> Picture:
    """Scores with a step, and a copy of them with random signs, each with its best split."""
    picture = Picture(520, 270)
    rng = random.Random(5)
    count = 30
    scores = [(0.4 if i >= 17 else -0.3) + 0.7 * (rng.random() - 0.5) for i in range(count)]
    scores = [score - sum(scores) / count for score in scores]
    flipped = [rng.random() < 0.5 for _ in scores]
    for left, flips, caption in (25, [False] * count, "the data"), (280, flipped, "a copy with random signs"):
        panel = Panel(picture, left, 20, 215)
        values = [-score if flip else score for score, flip in zip(scores, flips, strict=True)]
        means = {cut: (sum(values[:cut]) / cut, sum(values[cut:]) / (count - cut)) for cut in range(5, count - 4)}
        gains = {cut: (low - high) ** 2 * cut * (count - cut) for cut, (low, high) in means.items()}
        cut = max(gains, key=gains.__getitem__)
        border, (before, after) = 2 * cut / count - 1, means[cut]
        picture.line([panel(-1, 0), panel(1, 0)], dashed=True)
        picture.line([panel(-1, before), panel(border, before), panel(border, after), panel(1, after)], BLUE, 2)
        for i, (value, flip) in enumerate(zip(values, flips, strict=True)):
            picture.dot(panel((2 * i + 1) / count - 1, value), ORANGE if flip else INK, hollow=flip, radius=2.5)
        panel.frame(caption)
    return picture


def drawings() -> dict[str, str]:
    """Each file's name and content."""
    draws = flow, reversal, path, cells, boxes, boundary_search, pricing, restricted_model, random_signs
    return {f"{draw.__name__.replace('_', '-')}.svg": draw().svg() for draw in draws}


if __name__ == "__main__":
    for name, content in drawings().items():
        (Path(__file__).parent / name).write_text(content, encoding="utf-8", newline="\n")
