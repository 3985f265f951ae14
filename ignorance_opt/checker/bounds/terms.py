"""A branch and bound over the terms of a linear rule, for a given set of predicted types.

A node has eliminated the terms that it requires, and has dropped those that it excludes. It may choose r more. For any
matrix F, taking FF' from the node's Gram matrix raises no error. In what is left, let b hold the terms' products with
the outcomes, and let s be the sum of the outcomes' diagonal entries. By Gershgorin's theorem, on any r terms the matrix
is at least the diagonal D, which is its own diagonal less the r - 1 largest other entries of each row. With D in its
place the terms separate: term j lowers the error by at most its *gain* |b[j]|²/D[j].

So s less the r largest gains is a lower bound. A term is excluded if its gain with the r - 1 largest would not be
enough. The node is then split on the term with the largest gain. F is a hint, and affects only the speed.

Void rows do no harm. A void term has no positive D, so it may gain everything, and its entries only lower the others'
D. A void outcome adds less than nothing to the bound, and its true error is not negative.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ignorance_opt.checker.bounds.gram import Gram
from ignorance_opt.checker.bounds.task import ROUNDOFF, Floats, Ints, OutOfReach, Task, cleaned

_MOST_ENTRIES = 70_000_000


def supports_under(task: Task, gram: Gram, matrix: Floats, target: float) -> Iterator[tuple[float, list[int] | None]]:
    """Sets of terms, such that every allowed set whose error is under the target lies within one.

    Each comes with the share of the search that is done. That also comes alone, at each node.
    """
    columns, outcomes = gram.columns, gram.outcomes
    if (columns.declared or gram.most_terms < len(gram.terms)) and gram.most_terms * matrix.size > _MOST_ENTRIES:
        raise OutOfReach(f"a search for {gram.most_terms} of {len(gram.terms):,} terms would take too much memory")
    stack: list[tuple[Floats, Ints, list[int], float]] = [(gram.eliminated(matrix), np.arange(len(gram.terms)), [], 1)]
    while stack:
        yield (done := 1 - sum(share for *_, share in stack)), None
        matrix, terms, chosen, share = stack.pop()
        if columns.declared:
            allowed = [j for j, term in enumerate(terms) if columns.allow([*chosen, term])]
            matrix, terms = _part(matrix, allowed, outcomes), terms[allowed]
        room = min(gram.most_terms - len(chosen), len(terms))
        if not room or (room == len(terms) and not columns.declared):  # There is nothing left to choose.
            if gram.errors(_part(matrix, list(range(room)), outcomes)) < target:
                yield done, [*chosen, *terms[:room]]
            continue
        rest, gains = _separated(task, matrix, outcomes, room, target)
        order = np.argsort(-gains)
        if rest - gains[order[:room]].sum() >= target:
            continue
        kept = order[rest - gains[order[: room - 1]].sum() - gains[order] < target]
        matrix, terms = _part(matrix, kept.tolist(), outcomes), terms[kept]
        stack.append((matrix[1:, 1:], terms[1:], chosen, share / 2))
        stack.append((gram.eliminated(matrix), terms[1:], [*chosen, int(terms[0])], share / 2))


def _part(matrix: Floats, terms: list[int], outcomes: int) -> Floats:
    rows = [*terms, *range(len(matrix) - outcomes, len(matrix))]
    return matrix.take(rows, axis=0).take(rows, axis=1)


def _separated(task: Task, matrix: Floats, outcomes: int, room: int, target: float) -> tuple[float, Floats]:
    """s, and each term's gain as a whole number. A gain need not count as more than s."""
    advice = None if task.hints.factor is None else task.hints.factor(matrix.copy(), outcomes, room, target)
    if advice is not None:
        factor = np.rint(cleaned(advice, (len(matrix), -1), -(2.0**25), 2.0**25))
        factor[(factor**2).sum(axis=1) > 2.0**50] = 0  # Every sum in the product is then exact.
        matrix = matrix - factor @ factor.T
    rest = max(float(np.trace(matrix[-outcomes:, -outcomes:])), 0.0)
    diagonal = diagonal_under(matrix[:-outcomes, :-outcomes], room)
    gains = (matrix[:-outcomes, -outcomes:] ** 2).sum(axis=1) / np.maximum(diagonal, 1)
    return rest, np.where(diagonal >= 1, np.minimum(np.ceil(gains * (1 + (outcomes + 2) * ROUNDOFF)), rest), rest)


def diagonal_under(matrix: Floats, room: int) -> Floats:
    """D. For any positive d, 2|v[i] v[j]| is at most v[i]² d[i]/d[j] + v[j]² d[j]/d[i], which evens out the scales."""
    if room == 1:
        return matrix.diagonal()
    d = np.sqrt(np.maximum(matrix.diagonal(), 1))
    others = np.abs(matrix) / d
    np.fill_diagonal(others, 0)
    others.partition(1 - room, axis=1)
    return np.asarray(matrix.diagonal() - np.ceil(others[:, 1 - room :].sum(axis=1) * d * (1 + (room + 2) * ROUNDOFF)))
