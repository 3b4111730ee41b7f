"""A check needs no run: only a place, and a function to answer it."""

import numpy as np

from conictr.checks.place import Place, Point


def place_at(fun, x, jac=None, **given):
    x = np.array(x, dtype=float)
    none, size = np.zeros(x.size, dtype=bool), np.maximum(np.abs(x), 1.0)
    fields = {
        "x": x,
        "f": np.float64(fun(x)),
        "jac": jac(x) if jac else np.zeros(x.size),
        "box": np.zeros((2, 0)),
        "size": size,
        "arbitrary": size * (1.0 + 0.3 * np.sin(np.arange(x.size))),
        "differenced": jac is None,
        "precision": np.finfo(float).eps,
        "noise": 0.0,
        "movable": ~none,
        **dict.fromkeys(["held", "still", "unproven", "unbent", "running"], none),
        "start": x,
        "way_back": 0.0 * x,
        "fall": 1.0,
    }
    return Place(**fields | given)


@np.errstate(all="ignore")
def serve(check, fun, jac=None):
    """Return what a check finds, and the points that it asked for."""
    asked, reply = [], None
    try:
        while True:
            points = check.send(reply).points
            reply = [Point(x, np.float64(fun(x)), jac and jac(x)) for x in points]
            asked += points
    except StopIteration as end:
        return end.value, np.array(asked)
