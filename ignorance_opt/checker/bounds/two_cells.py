"""The bound for one or two cells.

Two cells are the sides of a hyperplane. A type's lead in squared distance is its height over the hyperplane whose
normal is twice the difference between the centroids. They lie in the data's box, so no entry of that normal is over
twice the widest range. Dividing by that gives the margin for `hyperplanes.py`. Every such hyperplane is allowed here,
though Voronoi centroids may not be able to make it. Each side scores at least what its decided types do, as it predicts
or abstains.
"""

from __future__ import annotations

from fractions import Fraction

import numpy as np

from ignorance_opt.checker.bounds.hyperplanes import none_survives, points_of
from ignorance_opt.checker.bounds.labels import Labels
from ignorance_opt.checker.bounds.leaves import COUNT
from ignorance_opt.checker.bounds.task import Bools, Task, by_block
from ignorance_opt.checker.study import MARGIN_KEPT, NORM_SLACK


def two_cells_bound(task: Task) -> Fraction:
    study, labels = task.study, Labels(task)
    task.relaxed += ["the cells' geometry"] * (task.settings["geometry"] != "power" and task.settings["cells"] > 1)
    columns = [column for name in study.covariates for column in study.columns(name)]
    points, point = points_of(task, columns if task.settings["cells"] > 1 else [])
    table = by_block(labels.table, point)
    margin = float(MARGIN_KEPT) * task.settings["margin"] / (2 * (np.ptp(points, axis=0).max() + 4 * float(NORM_SLACK)))

    def survivors(positive: Bools, negative: Bools, live: Bools) -> Bools:
        rows, found = np.flatnonzero(live), np.zeros_like(live)
        first, second = (table @ side[rows].astype(np.float64).T for side in (positive, negative))
        undecided = len(point) - first[COUNT] - second[COUNT]
        for sums in (first, second):  # A higher count only lowers a score. It lets a side grow, or be empty.
            sums[COUNT] = np.maximum(sums[COUNT] + undecided, 1)
        both = labels.of_leaves(first)[:, None] + labels.of_leaves(second)[None, :]
        found[rows, 0] = np.any((both <= labels.most).all(axis=-1), axis=(0, 1))
        return found

    return task.target * none_survives(task, points, margin, [1], 1, survivors)
