"""Look back along the variables that have ceased to matter, since they may be on a plateau.

While the height of a saturating curve is too low, f falls as its rate grows. By the time that the
height is right, the rate is where f no longer feels it. The way on is back, but the slope that
says so passes any test, and the model remembers a curvature that has gone.
"""

import numpy as np

from conictr._jit import Array
from conictr.checks.place import Check, Place, Point, evaluate, lowest, together

MOST_BISECTIONS = 40
NARROW = 3e-3  # of the variables, where the wall is: no dip is sought in a narrower interval
MOST_ALONE = 8  # variables


def look_back(place: Place, way_back: Array, matters: float) -> Check[Point | None]:
    """Return the lowest point seen on the way back. `matters` is a plain change in f.

    They go together, as two that stand in for each other must. But one that does matter would hide
    the others, so those that the slope does not push on are also taken alone, the faintest first.
    """
    slopes, ways = place.jac * way_back, [way_back]
    drawn = np.flatnonzero((slopes <= 0.0) & (way_back != 0.0) & (np.count_nonzero(way_back) > 1))
    for i in drawn[np.argsort(-slopes[drawn], kind="stable")[:MOST_ALONE]]:
        ways.append(np.where(np.arange(way_back.size) == i, way_back, 0.0))
    return lowest((yield from together(_retrace(place, way, matters) for way in ways)))


def _retrace(place: Place, way: Array, matters: float) -> Check[Point | None]:
    """If f rises plainly at half the way, the centre stands.

    If it does not rise, bisection finds any dip short of the wall. Last the variables are tried at
    their start, since a change of sign on the way may have turned the dip into a wall.
    """
    best = yield from evaluate(place, 0.5 * way)
    if not abs(best.f - place.f) <= matters:
        return best
    near, far, share = 0.5, 1.0, 1.0
    for _ in range(MOST_BISECTIONS + 1 if best.f <= place.f + place.visible else 0):
        point = yield from evaluate(place, share * way)
        if point.f < place.f - matters:
            return point
        near, far = (share, far) if point.f <= best.f + place.visible else (near, share)
        best, share = lowest([best, point]) or best, 0.5 * (near + far)
        there = np.maximum(np.abs(place.x + far * way), np.abs(place.start))
        if ((far - near) * np.abs(way) <= NARROW * there).all():
            break
    to_start = np.where(way != 0.0, place.start - place.x, 0.0)
    if near < 1.0:
        return lowest([best, (yield from evaluate(place, to_start))])
    if np.array_equal(to_start, way):
        return best
    return lowest([best, (yield from _retrace(place, to_start, matters))])
