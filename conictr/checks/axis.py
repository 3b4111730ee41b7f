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
PARABOLIC, BENT = 1e-5, 0.1  # misfits: a longer axis is local too, and even a short one is not
# Shares of the variables' sizes.
FIRST_LENGTH = 1e-4
LOCAL = 1e-7  # an axis is made shorter only if f changes by much of itself there
# How far a flat axis is followed, and one that has never moved. A round share would lead from a
# round start to exactly zero, by which the user's code may divide.
FAR, FARTHEST = 0.47, 30.0
ENDLESS = 1e20  # and one with a slope
NEAR = 1e-3  # a wall this near is at the centre
FEWEST_FLOATS = 1e3  # that an axis passes
MOST_ROUNDS = 40
HARMLESS = 1e-6  # of the size, or of f: the error of anybody's own differences


class Kind(Enum):
    """What f does along an axis."""

    CURVED = auto()
    PRESSED = auto()  # it falls by a plain slope into a bound, just behind the centre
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
    skew: float = 0.0  # what a parabola leaves of the odd part, over the even part
    image: Array | None = None  # the Hessian times the vector, if there is a gradient
    halves: float = 0.0  # or else the sum of the changes at half the way to the nodes
    disputed: bool = False  # the values put the least point far from where the gradient does
    lowest: Point | None = None  # of all that were tried

    @property
    def misfit(self) -> float:
        """How far f is from a parabola. It shrinks as the square of the length."""
        return np.abs(self.degree - 2.0) + self.skew * self.skew

    @property
    def is_flat(self) -> bool:
        """Whether it has shown neither a slope nor a curvature."""
        return self.kind in (Kind.FLAT, Kind.PLATEAU)


def least_even(place: Place, margin: float) -> float:
    """Return the least even part that counts as a curvature. `margin` asks for more digits."""
    plain = margin * VISIBLE * place.error
    # In loud noise, a curvature that plain would be one of the whole landscape. But an f that is no
    # larger than its error has cancelled, and says nothing of the landscape.
    if place.span > 0.1 * VISIBLE * place.error:
        plain = min(plain, 0.01 * place.span)
    return max(plain, 0.1 * VISIBLE * place.error, 1e-290)


def first_length(place: Place, low: float) -> float:
    """Return the share of the sizes at which a well-scaled f would show its curvature."""
    fitting = math.sqrt(5.0 * low / place.span) if low < place.span else 0.0
    return min(max(fitting, FIRST_LENGTH), 0.1)


def stretch(place: Place, direction: Array, low: float) -> Check[Axis]:
    """Find a length at which the even part exceeds `low`, and f is still a parabola."""
    ahead, behind = place.reach(direction), place.reach(-direction)
    share, floats = place.share(direction), np.abs(direction / (EPS * place.x + 1e-280)).max()
    longest, shortest = max(ahead, behind), FEWEST_FLOATS / floats
    near_zero = (place.x != 0.0) & (np.abs(place.x) < place.size)
    local_length = LOCAL / np.abs(direction / np.where(near_zero, place.x, place.size)).max()
    if not longest > 1e-100:
        return Axis(direction, 0.0, 0.0, Kind.SLOPED)
    aim = max(5.0 * low, AIM * abs(place.f))
    t, too_short, too_long = min(max(1.0, shortest), longest), 0.0, math.inf
    best: Point | None = None
    before: Axis | None = None
    defined: Axis | None = None
    for _ in range(MOST_ROUNDS):
        axis = yield from _probe(place, direction * (t if t <= ahead else -t), low)
        best, rise = lowest([best, axis.lowest]), abs(axis.even)
        defined = defined if axis.kind is Kind.BROKEN else axis
        if axis.kind is Kind.BROKEN:
            wanted = max(0.03 * t, shortest)
        elif _is_pressed(place, axis):
            return replace(axis, kind=Kind.PRESSED, degree=2.0, lowest=best)
        elif axis.kind is Kind.CURVED:
            misfit = axis.misfit
            if misfit > BENT and low > least_even(place, 0.0):  # better few digits than wrong ones
                low = least_even(place, 0.0)
                aim = max(5.0 * low, AIM * abs(place.f))
            if before and before.misfit < min(misfit, BENT) and t * share < 0.1 * FIRST_LENGTH:
                return replace(before, lowest=best)  # rounding shows, where f has cancelled
            floor = shortest if rise > 1e-3 * place.span > 0.0 else max(shortest, local_length)
            wanted, before = (
                max(t * math.sqrt(max(aim / rise, 0.1 * PARABOLIC / min(misfit, 1.0))), floor),
                axis,
            )
            local = misfit < PARABOLIC or (misfit < BENT and rise <= 100.0 * aim)
            if local or wanted > 0.5 * t:
                return replace(axis, lowest=best)
        else:
            growth = min(max(math.sqrt(aim / max(rise, place.error, 1e-300)), 2.0), 1e3)
            farther = min(growth, FAR / (t * share)) if t * share < 0.99 * FAR else 4.0
            wanted = min(t * farther, longest) if _may_grow(place, axis, t * share) else t
        too_short, too_long = (t, too_long) if wanted > t else (too_short, t)
        if abs(wanted - t) < 0.01 * t or too_long < 1.2 * too_short:
            break
        between = math.sqrt(too_short * too_long)
        inside = 1.1 * too_short < wanted < too_long / 1.1
        t = between if 0.0 < between < math.inf and not inside else wanted
    if axis.kind is Kind.BROKEN or abs(wanted - t) >= 0.01 * t:  # it has met a wall
        kind = Kind.BROKEN if t * share < NEAR or defined is None else Kind.PLATEAU
    else:
        cramped = t > 0.99 * longest and t * share < NEAR
        kind = Kind.SLOPED if abs(axis.odd) > place.visible or cramped else Kind.FLAT
    return replace(defined or axis, kind=kind, lowest=best)


def disputes_gradient(place: Place) -> Check[bool]:
    """Compare the gradient with the values on an arbitrary line. One node does, if they agree."""
    low = least_even(place, 1.0)
    line = first_length(place, low) * place.arbitrary * place.movable
    (node,) = yield Round([place.at(line)], with_gradients=True)
    if node.jac is not None:
        near, far = place.jac @ (node.x - place.x), node.jac @ (node.x - place.x)
        if (
            far - near > 2.0 * low
            and abs(node.f - place.f - 0.5 * (near + far)) < 3.0 * place.visible
        ):
            return False
    return (yield from stretch(place, 0.9 * line, low)).disputed


def _is_pressed(place: Place, axis: Axis) -> bool:
    least = abs(axis.even) * (1.0 / BENT if place.differenced and axis.misfit >= BENT else 1.0)
    rises = place.differenced or float(place.jac @ axis.vector) > 0.0
    plain = axis.odd > max(least, VISIBLE * place.error)
    return rises and plain and place.reach(-axis.vector) < NEAR


def _may_grow(place: Place, axis: Axis, length: float) -> bool:
    """Say whether an axis that shows no curvature is to be followed farther."""
    moved = axis.vector != 0.0
    if abs(axis.odd) > max(0.1 * place.span, VISIBLE * place.error) > 0.0:
        return False
    if length < 0.99 * FAR or abs(axis.odd) > place.visible * length:  # rounding grows with x
        return length < ENDLESS
    if not place.still[moved].all():
        return False
    # It may be on a plateau, or in units that nothing has shown but a faint and steady slope.
    slope = place.jac @ axis.vector
    change = math.inf if axis.image is None else abs(axis.image @ axis.vector)
    rounding = max(abs(axis.even) - 0.1 * place.error - place.noise, 0.0)  # which grows with x
    steady = change + abs(axis.odd - slope) + rounding < 0.1 * abs(slope)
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
        skew=(odd - 2.0 * half_odd) / even,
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
    bend = parabola((first - centre, second - centre), axis.node)[1]
    miss = miss if abs(miss) > max(place.visible, 3.0 * abs(bend)) else 0.0  # or a kink explains it
    # The two least points are `distance` apart.
    distance = 0.5 * abs(miss) / max(abs(axis.even), place.error, 1e-300)
    disputed = (
        abs(miss) > max(0.3 * abs(axis.odd), 3.0 * place.visible)
        and (distance > 1.5 or abs(degree - 2.0) < 0.1)
        and distance * place.share(axis.vector) > HARMLESS
        and 0.5 * abs(miss) * distance > max(HARMLESS * place.stake, 10.0 * place.noise)
    )
    image = parabola((one.jac - place.jac, other.jac - place.jac), axis.node)[0]
    skew = (abs(bend) / 3.0 + abs(miss)) / axis.even
    return replace(
        axis, odd=centre + miss, degree=degree, skew=skew, image=image, disputed=disputed
    )
