"""Look back and ahead along the variables that have ceased to matter.

While the height of a saturating curve is too low, f falls as its rate grows. By the time that the
height is right, the rate is on a plateau where f no longer feels it. The way on is back, but the
slope that says so passes any test. Or the way on is ahead, and has no end.
"""

import numpy as np

from conictr.checks.place import Check, Mask, Place, Point, evaluate, lowest
from conictr.checks.search import MOST_DOUBLINGS, follow
from conictr.engine.state import EPS

MOST_BISECTIONS = 10
CANCELLED = 1e2 * EPS  # of f at the start
MOST_DOUBTS = 4  # values that do not fall, but may be rounding


def look_back(place: Place, matters: float) -> Check[Point | None]:
    """Return the lowest point seen on the way back. `matters` is a plain change in f.

    If f rises plainly at half the way, the centre stands. If it does not rise, bisection finds any
    dip short of the wall. Last the variables are tried at their start, since a change of sign on
    the way may have turned the dip into a wall.
    """
    best = yield from evaluate(place, 0.5 * place.way_back)
    if not abs(best.f - place.f) <= matters:
        return best
    near, far, share = 0.5, 1.0, 1.0
    for _ in range(MOST_BISECTIONS + 1 if best.f <= place.f + place.visible else 0):
        point = yield from evaluate(place, share * place.way_back)
        if point.f < place.f - matters:
            return point
        near, far = (share, far) if point.f <= best.f + place.visible else (near, share)
        best, share = lowest([best, point]) or best, 0.5 * (near + far)
        if near == 1.0:
            break
    to_start = np.where(place.way_back != 0.0, place.start - place.x, 0.0)
    if near == 1.0 and np.array_equal(to_start, place.way_back):
        return best
    return lowest([best, (yield from evaluate(place, to_start))])


def look_ahead(place: Place) -> Check[Point]:
    """Take the running variables as far again, and then on for as long as f visibly falls."""
    way = np.where(place.running, place.x - place.start, 0.0)
    way *= max(0.5 / place.share(way), 1.0)  # one may have come back to near its start
    return (yield from follow(place, way, (yield from evaluate(place, way))))


def follow_to_zero(place: Place) -> Check[Point | None]:
    """Return the last point on the way ahead if f falls to zero there, and otherwise None.

    Only 0 itself is small in any units. A value that has cancelled keeps the rounding of its terms,
    and is 0 only now and then.
    """
    way, last, doubts = np.where(place.running, place.x - place.start, 0.0), place.f, 0
    for doublings in range(MOST_DOUBLINGS):
        point = yield from evaluate(place, 2.0**doublings * way)
        if point.f == 0.0:
            return point
        rounding = CANCELLED * 2.0**doublings * abs(place.f + place.fall)
        doubts += not 0.0 < point.f < 0.99 * last
        if doubts > (MOST_DOUBTS if abs(point.f) <= min(rounding, 1e-3 * place.f) else 0):
            return None
        last = point.f
    return point


def endless(place: Place, variables: Mask) -> Mask:
    """Return those of some variables that no bound will stop."""
    return variables & (place.room(place.x - place.start) == np.inf)
