"""Try the step that a survey offers, and say whether a lower point is worth going on for."""

import math

from conictr._jit import Array
from conictr.checks.place import Check, Place, Point, evaluate
from conictr.checks.survey import Survey
from conictr.engine.drift import SETTLED_FALL

SHRINK, MOST_SHRINKS, MOST_DOUBLINGS = 0.25, 8, 70
AS_OFFERED = 1.2  # a fall within this factor of the offer is the least of a parabola
WORTHWHILE = 1e-10  # of f and of its whole fall
APART = 1e-6  # of the sizes: a point this near is the same answer, unless f is plainly lower there
PLAINLY = 1e-8  # of f
ONLY_ROUNDING = 1e-14


def counts(place: Place, fall: float, step: Array) -> bool:
    """Say whether a fall, offered or found, makes another answer."""
    least = SETTLED_FALL if place.running.any() else WORTHWHILE
    # Where f is heading for zero, every step takes a large share of it, and only x can tell.
    vanishing = abs(place.f) <= max(1e2 * fall, ONLY_ROUNDING * place.span)
    plain = fall > PLAINLY * (place.span if vanishing else abs(place.f))
    apart = place.share(step) > (ONLY_ROUNDING if plain else APART)
    return bool(apart and fall > max(place.visible, least * place.stake))


def search(place: Place, found: Survey) -> Check[Point | None]:
    """Return a visibly lower point along a survey's step, if there is one.

    If f is concave or falls by more than was offered, the length doubles while it falls on.
    """
    step, offered, length = found.step, found.offered, 1.0
    for _ in range(MOST_SHRINKS):
        point = yield from evaluate(place, length * step)
        if place.visible < place.f - point.f < math.inf:
            break
        length *= SHRINK
        if 2.0 * length * offered <= place.visible:
            return None
    else:
        return None
    if length == 1.0 and (found.is_concave or place.f - point.f > AS_OFFERED * offered):
        return (yield from follow(place, step, point))
    return point


def follow(place: Place, step: Array, point: Point, enough: float = -math.inf) -> Check[Point]:
    """Double a step, whose end is this point, while f visibly falls, and is not low `enough`."""
    for doublings in range(1, MOST_DOUBLINGS if place.f - point.f > place.visible else 0):
        if point.f < enough:
            break
        further = yield from evaluate(place, 2.0**doublings * step)
        if not place.visible < point.f - further.f < math.inf:
            break
        point = further
    return point
