"""Every way in which a line parts points in one or two dimensions."""

from __future__ import annotations

import numpy as np

from ignorance_opt.core.arrays import Floats, atom_keys
from ignorance_opt.search.monitor import Monitor

_CHUNK = 1 << 18


def halfplanes(points: Floats, margin: float, monitor: Monitor) -> tuple[Floats, Floats] | None:
    """A normal and a cut for each way to part the points by a band as wide as `margin`, or None at the deadline.

    As the normal runs round the unit square, a band's width is piecewise linear. So it is widest at a corner, or
    where two points are level, and only those normals need trying. The second half of the list is the first
    with the sides swapped, and includes the halfplane that holds every point.
    """
    directions = np.ones((1, 1))
    if points.shape[1] == 2:
        first, second = np.triu_indices(len(points), 1)
        along = np.vstack([points[first] - points[second], [[1, 1], [1, -1]]])
        angles = np.unique(np.arctan2(along[:, 0], -along[:, 1]) % np.pi)
        directions = np.column_stack([np.cos(angles), np.sin(angles)])
        directions /= np.abs(directions).max(axis=1, keepdims=True)
    keys, found = atom_keys(len(points))[:, 0], []
    for chunk in np.array_split(directions, 1 + len(directions) * len(points) // _CHUNK):
        if monitor.expired:
            return None
        height = chunk @ points.T
        order = np.argsort(height, axis=1)
        height, name = np.take_along_axis(height, order, axis=1), keys[order].cumsum(axis=1)[:, :-1]
        band = np.diff(height, axis=1)
        widest, same = band >= margin, name[1:] == name[:-1]
        widest[1:] &= ~same | (band[1:] > band[:-1])
        widest[:-1] &= ~same | (band[:-1] >= band[1:])
        row, column = np.nonzero(widest)
        name = np.minimum(name[row, column], keys.sum() - name[row, column])  # One name for both sides.
        found.append((name, band[row, column], chunk[row], height[row, column] + band[row, column] / 2))
    names, bands, normals, cuts = map(np.concatenate, zip(*found, strict=True))
    by_width = np.argsort(-bands, kind="stable")
    kept = by_width[np.unique(names[by_width], return_index=True)[1]]
    normals, cuts = np.vstack([normals[kept], np.zeros((1, points.shape[1]))]), np.append(cuts[kept], 1.0)
    return np.vstack([normals, -normals]), np.concatenate([cuts, -cuts])
