"""Runs OKRidge or L0BnB on a saved problem, and prints its seconds, its gap and its terms. See many_terms.py."""

import contextlib
import io
import json
import sys
import time

import numpy as np


def okridge(x, y, terms, ridge, penalty, limit):
    from okridge.tree import BNBTree

    _, slopes, gap, *_ = BNBTree(x, y, lambda2=ridge).solve(terms, gap_tol=1e-4, time_limit=limit)
    return slopes, gap


def l0bnb(x, y, terms, ridge, penalty, limit):
    """It charges a penalty for each term, halves the squared error, and wants columns of length 1."""
    from l0bnb import BNBTree

    found = BNBTree(x, y).solve(penalty / 2, ridge / 2, 2 * np.linalg.norm(y), gap_tol=1e-4, time_limit=limit)
    return found.beta, found.gap


if __name__ == "__main__":
    peer, saved = {"okridge": okridge, "l0bnb": l0bnb}[sys.argv[1]], np.load(sys.argv[2])
    x, y, settings = saved["x"], saved["y"], (int(saved["terms"]), float(saved["ridge"]), float(saved["penalty"]))
    with contextlib.redirect_stdout(io.StringIO()):
        peer(np.ascontiguousarray(x[:, :20]), y, 2, *settings[1:], 5)  # Imports and compiling are not timed.
        began = time.perf_counter()
        slopes, gap = peer(x, y, *settings, float(saved["limit"]))
    print(json.dumps([time.perf_counter() - began, float(gap), np.flatnonzero(np.abs(slopes) > 1e-8).tolist()]))
