"""One axis: a line through the centre, stretched until f's parabola along it is plain to see.

Lengths thus come from f, and not from |x|. An axis grows past the size of the variables only on
evidence, since the user's code may raise out there.
"""

import math
from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np

from conictr._jit import Array
from conictr.checks.place import Check, Place, Point, Round, lowest, parabola
from conictr.engine.state import EPS

VISIBLE = 300.0  # errors of f: the least even part that gives a curvature to two digits
AIM = 1e-8  # of |f|: one that gives it to six, and is still local
PARABOLIC = 1e-5  # a degree this near to 2 shows that a longer axis is local too
# Shares of the variables' sizes.
FIRST_LENGTH = 1e-4
LOCAL = 1e-7  # an axis is made shorter only if f changes by much of itself there
FAR, FARTHEST = 0.5, 30.0  # how far a flat axis is followed, and one that has never moved
ENDLESS = 1e20  # and one with a slope
NEAR = 1e-3  # a wall this near is at the centre
FEWEST_FLOATS = 1e3  # that an axis passes
MOST_ROUNDS = 40
HARMLESS = 1e-6  # of the size, or of f: the error of anybody's own differences


class Kind(Enum):
    """What f does along an axis."""

    CURVED = auto()
    SLOPED = auto()  # it changes by much of itself before it curves, or the box ends first
    FLAT = auto()
    PLATEAU = auto()  # it is flat for a good share of the size, but not farther out
    BROKEN = auto()  # it is undefined or jumps, right next to the centre


@dataclass(frozen=True)
class Axis:
    """f changes by odd·t + even·t² at x + t·vector. Its nodes lie at t = 1 and t = `node`."""

    vector: Array
    odd: float
    even: float
    kind: Kind = Kind.CURVED
    node: float = -1.0
    degree: float = 2.0  # p, where the even part grows like the length to the power p
    image: Array | None = None  # the Hessian times the vector, if there is a gradient
    halves: float = 0.0  # or else the sum of the changes at half the way to the nodes
    disputed: bool = False  # the values put the least point far from where the gradient does
    lowest: Point | None = None  # of all that were tried

    @property
    def is_flat(self) -> bool:
        """Whether it has shown neither a slope nor a curvature."""
        return self.kind in (Kind.FLAT, Kind.PLATEAU)


def least_even(place: Place, margin: float) -> float:
    """Return the least even part that counts as a curvature. `margin` asks for more digits."""
    # In loud noise, a curvature that plain would be one of the whole landscape.
    plain = min(margin * VISIBLE * place.error, 0.01 * place.span)
    return max(plain, 0.1 * VISIBLE * place.error, 1e-290)


def first_length(place: Place, low: float) -> float:
    """Return the share of the sizes at which a well-scaled f would show its curvature."""
    fitting = math.sqrt(5.0 * low / place.span) if place.span else 0.0
    return min(max(fitting, FIRST_LENGTH), 0.1)


def stretch(place: Place, direction: Array, low: float) -> Check[Axis]:
    """Find a length at which the even part exceeds `low`, and f is still a parabola."""
    ahead, behind = place.reach(direction), place.reach(-direction)
    share, floats = place.share(direction), np.abs(direction / (EPS * place.x + 1e-280)).max()
    longest, shortest = max(ahead, behind), FEWEST_FLOATS / floats
    if not longest > 1e-100:
        return Axis(direction, 0.0, 0.0, Kind.SLOPED)
    aim = max(5.0 * low, AIM * abs(place.f))
    t, too_short, too_long = min(max(1.0, shortest), longest), 0.0, math.inf
    best: Point | None = None
    before: Axis | None = None
    for _ in range(MOST_ROUNDS):
        axis = yield from _probe(place, direction * (t if t <= ahead else -t), low)
        best, rise = lowest([best, axis.lowest]), abs(axis.even)
        if axis.kind is Kind.BROKEN:
            wanted = max(0.03 * t, shortest)
        elif axis.kind is Kind.CURVED:
            misfit = abs(axis.degree - 2.0)
            if before is not None and abs(before.degree - 2.0) < min(misfit, 0.1):
                return replace(before, lowest=best)  # rounding shows, where f has cancelled
            floor = shortest if rise > 1e-3 * place.span > 0.0 else max(shortest, LOCAL / share)
            wanted, before = max(t * max(math.sqrt(aim / rise), 1e-4), floor), axis
            local = rise <= max(10.0 * aim, 100.0 * AIM * abs(place.f)) or misfit < PARABOLIC
            if local or wanted > 0.5 * t:
                return replace(axis, lowest=best)
        else:
            growth = min(max(math.sqrt(aim / max(rise, place.error, 1e-300)), 2.0), 1e3)
            farther = min(growth, FAR / (t * share)) if t * share < 0.99 * FAR else 4.0
            wanted = min(t * farther, longest) if _may_grow(place, axis, t * share) else t
        too_short, too_long = (t, too_long) if wanted > t else (too_short, t)
        if abs(wanted - t) < 0.01 * t or too_long < 1.2 * too_short:
            break
        inside = 1.1 * too_short < wanted < too_long / 1.1
        t = wanted if inside else math.sqrt(too_short * too_long)
    if axis.kind is Kind.BROKEN or abs(wanted - t) >= 0.01 * t:  # it has met a wall
        kind = Kind.BROKEN if t * share < NEAR else Kind.PLATEAU
    else:
        cramped = t > 0.99 * longest and t * share < NEAR
        kind = Kind.SLOPED if abs(axis.odd) > place.visible or cramped else Kind.FLAT
    return replace(axis, kind=kind, lowest=best)


def _may_grow(place: Place, axis: Axis, length: float) -> bool:
    """Say whether an axis that shows no curvature is to be followed farther."""
    moved = axis.vector != 0.0
    if place.held[moved].all() and axis.odd > VISIBLE * place.error:
        return False  # f rises plainly from the bound
    if abs(axis.odd) > 0.1 * place.span > 0.0:
        return False
    if length < 0.99 * FAR or abs(axis.odd) > place.visible * length:  # rounding grows with x
        return length < ENDLESS
    if not place.unproven[moved].all():
        return False
    # It may be on a plateau, or in units that nothing has shown but a faint and steady slope.
    slope = place.jac @ axis.vector
    change = math.inf if axis.image is None else abs(axis.image @ axis.vector)
    steady = change + abs(axis.odd - slope) < 0.1 * abs(slope)
    hinted = steady and abs(slope) * ENDLESS > place.visible * length
    return length < (ENDLESS if hinted else FARTHEST)


def _probe(place: Place, vector: Array, low: float) -> Check[Axis]:
    """Measure an axis at this length. It is FLAT, for now, unless it shows a curvature."""
    # By values, a node at ½ would be asked for twice.
    node = -1.0 if place.reach(-vector) >= 1.0 else 0.6 if place.differenced else 0.5
    points = yield Round([place.at(vector), place.at(node * vector)], not place.differenced)
    changes = np.array([point.f for point in points]) - place.f
    odd, even = parabola(changes, node)
    curved = abs(even) >= max(low, 1e4 * EPS * np.abs(changes).sum())
    axis = Axis(
        vector, odd, even, Kind.CURVED if curved else Kind.FLAT, node, lowest=lowest(points)
    )
    if not math.isfinite(odd):
        return replace(axis, kind=Kind.BROKEN)
    if not place.differenced:
        return _with_slopes(place, axis, *points)
    if not curved:
        return axis
    halves = yield Round([place.at(0.5 * vector), place.at(0.5 * node * vector)])
    changes = np.array([point.f for point in halves]) - place.f
    half_odd, half_even = parabola(changes, node)
    return replace(
        axis,
        odd=(8.0 * half_odd - odd) / 3.0,  # without the cubic term
        kind=Kind.CURVED if math.isfinite(half_odd) else Kind.BROKEN,
        degree=math.log2(even / half_even) if even / half_even > 0.0 else math.inf,
        halves=changes.sum(),
    )


def _with_slopes(place: Place, axis: Axis, one: Point, other: Point) -> Axis:
    """Add what the gradients at the nodes show, and compare them with the values."""
    assert one.jac is not None
    assert other.jac is not None
    centre, first, second = np.array([jac @ axis.vector for jac in (place.jac, one.jac, other.jac)])
    if not math.isfinite(first - second):
        return replace(axis, kind=Kind.BROKEN)
    if axis.node < 0.0:  # Simpson's rule, on either set of nodes
        miss = axis.odd - (first + 4.0 * centre + second) / 6.0
        degree = 0.5 * (first - second) / axis.even
    else:
        miss = one.f - place.f - (first + 4.0 * second + centre) / 6.0
        degree = (first - centre) / (one.f - place.f - centre - miss)
    miss = miss if abs(miss) > place.visible else 0.0
    # The two least points are `distance` apart. That counts unless a kink could explain it.
    distance = 0.5 * abs(miss) / max(abs(axis.even), place.error, 1e-300)
    bend = parabola((first - centre, second - centre), axis.node)[1]
    disputed = (
        abs(miss) > max(0.3 * abs(axis.odd), 3.0 * place.visible, 3.0 * abs(bend))
        and (distance > 1.5 or abs(degree - 2.0) < 0.1)
        and distance * place.share(axis.vector) > HARMLESS
        and 0.5 * abs(miss) * distance > HARMLESS * place.stake
    )
    image = parabola((one.jac - place.jac, other.jac - place.jac), axis.node)[0]
    return replace(axis, odd=centre + miss, degree=degree, image=image, disputed=disputed)
