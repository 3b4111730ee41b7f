"""The survey's form for many variables: one axis at a time, each conjugate to those before.

That is conjugate gradients on the Newton equations, in units of the variables' sizes. From an
arbitrary residual, the same iteration searches for negative curvature.
"""

import math
from dataclasses import replace

import numpy as np

from conictr._jit import Array
from conictr.checks.axis import FIRST_LENGTH, Axis, Kind, first_length, least_even, stretch
from conictr.checks.place import Check, Mask, Place, Round, lowest
from conictr.checks.survey import Survey

MOST_AXES, MOST_COSTLY_AXES = 50, 10  # with a gradient to solve by, and otherwise
MOST_NUMBERS = 1e7  # in the gradients that a checkpoint keeps, though four axes are always taken
SOLVED = 1e-7  # the share of the residual that ends a solve; a valley's slope may be that small
SEARCHED = 1e-3  # and a search
ROUND = 64  # points of a difference gradient that are held at once


def survey_some(place: Place, variables: Mask, solving: bool) -> Check[Survey]:
    """Seek the Newton step if `solving`, or else a direction in which f curves down."""
    low, n = least_even(place, 1.0), place.x.size
    # A variable that the slope is about to press on a bound would leave an axis no room.
    margin, room = FIRST_LENGTH * place.size, place.room(-place.jac)
    blocked = variables & (room < margin) & solving
    step = np.where(blocked, -np.sign(place.jac) * room, 0.0)
    residual = np.where(variables & ~blocked, place.jac * place.size, 0.0)
    offered = -float(place.jac @ step)
    solving = solving and bool(residual.any())
    if not solving:
        residual = np.where(variables, -place.arbitrary / place.size, 0.0)
    unit = np.abs(residual).max()
    residual /= unit
    direction, length = -residual * place.size, first_length(place, low)
    enough = (SOLVED if solving else SEARCHED) * _norm(residual)
    # After the first, an axis may point either way. So it keeps clear of the bounds.
    clear = variables & (place.room(margin) > margin) & (place.room(-margin) > margin)
    most = MOST_AXES if solving and not place.differenced else MOST_COSTLY_AXES
    first: list[Axis] = []
    best = None
    for _ in range(int(min(most, max(MOST_NUMBERS / (2 * n), 4)))):
        axis = yield from stretch(place, length / place.share(direction) * direction, low)
        first, best = first or [replace(axis, lowest=None)], lowest([best, axis.lowest])
        if solving and axis.kind in (Kind.SLOPED, Kind.PRESSED):
            step, offered = step - np.sign(axis.odd) * axis.vector, offered + abs(axis.odd)
        if axis.kind is not Kind.CURVED or first[0].disputed:
            break
        image = (yield from _image(place, axis, variables)) if axis.image is None else axis.image
        curvature = image @ axis.vector
        if not (curvature > 0.0 and axis.even > 0.0):
            step, offered = math.copysign(2.0, -axis.odd) * axis.vector, 2.0 * abs(axis.even)
            break
        # On a bound, as at τ = 0 in f(τ²), each variable curves by itself, and may curve down.
        if not solving and (down := variables & ~clear & (image * axis.vector < 0.0)).any():
            direction, variables = np.where(down, axis.vector, 0.0), variables & clear
            continue
        slope, image = residual @ (axis.vector / place.size), image * place.size / curvature
        if solving:
            step -= unit * slope / curvature * axis.vector
            offered += 0.5 * unit * slope / curvature * unit * slope
        residual = np.where(clear, residual - slope * image, 0.0)
        if not enough < _norm(residual) < math.inf:
            break
        direction = np.where(clear, (residual @ image) * axis.vector - residual * place.size, 0.0)
        length = place.share(axis.vector)
    return Survey(first, [replace(axis, image=None, lowest=None)], step, offered, best, solving)


def _norm(vector: Array) -> float:
    return math.sqrt(vector @ vector)


def _image(place: Place, axis: Axis, variables: Mask) -> Check[Array]:
    """Return the Hessian times an axis, by forward differences whose errors of length cancel."""
    steps = place.arbitrary * min(max(place.error / place.span, 1e-15), 1e-3) ** (1.0 / 3.0)
    slopes = np.zeros((2, place.x.size))
    for row, node in zip(slopes, (1.0, axis.node), strict=True):
        (base,) = yield Round([place.at(0.9 * node * axis.vector)])
        ends = place.at(base.x - place.x + steps)
        indices = np.flatnonzero(variables & (ends != base.x))
        for some in np.array_split(indices, math.ceil(indices.size / ROUND) or 1):
            points = np.tile(base.x, (some.size, 1))
            points[np.arange(some.size), some] = ends[some]
            values = np.array([point.f for point in (yield Round(list(points)))])
            row[some] = (values - base.f) / (ends - base.x)[some]
    return (slopes[0] - slopes[1]) / (0.9 * (1.0 - axis.node))
