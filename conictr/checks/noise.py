"""Measure the noise of f at the centre, from values on a line through it.

The table has *rungs*: pairs of nodes whose distance grows tenfold from one to the next. Where f is
smooth, the odd part of a rung grows by 10 and the even part by 100; at a kink both grow by 10.
The rungs are so short that nothing else in a smooth f can show. So what the next rung leaves
unexplained is noise, provided that it is level from rung to rung, and shows on both sides, as the
jump at a penalty wall does not.

Values that are rounded do not change at all on the first rungs. The table then climbs until they
do, and looks for the step that they come in.
"""

import math
from itertools import pairwise

import numpy as np

from conictr._jit import Array
from conictr.checks.place import Check, Place, Round, evaluate, parabola
from conictr.engine.state import EPS, Record

FIRST_RUNG, LAST_RUNG = 1e-9, 0.2  # shares of each variable's size
LONG_RUNG = 1e-5  # past this, the higher terms of a smooth f may show
NEAREST = 1e-14  # some dozens of floats, over which only noise can move f
FEWEST_FLOATS = 10.0
LOUD = 1e-4  # of f: noise that may hide a slope
SMALL = 1e-3  # of a variable's size, or of f
LEVEL = 5.0  # two measurements of one noise differ by no more than this factor, as a rule
UNLEVEL = 1e2  # what differs by more than this is no noise
CLEAN = 1e2 * EPS  # of |f|: the rounding of a long sum, which every test allows for already


def measure_noise(place: Place, expected: float) -> Check[float]:
    """Return the error of one value, or 0 if there is only rounding.

    `expected` is what the run has seen of it, or 0. That decides only how long to look.
    """
    # A variable may be far smaller than its size. Unless f feels that, it counts as near zero.
    felt = np.abs(place.jac * place.x) > SMALL * place.span
    parts = np.clip(np.abs(place.x) / place.size, np.where(felt, 0.0, SMALL), 1.0)
    direction = place.arbitrary * parts * place.movable
    if (place.movable & ~place.held).any():
        direction[place.held] = 0.0
    clean = CLEAN * abs(place.f) + EPS * np.abs(place.jac * place.x)[direction != 0.0].sum()
    # Random noise shows at any distance. So as a rule, one value confirms it.
    nearest = [_floats(place, side * NEAREST * direction) for side in (-1.0, 1.0)]
    changes = []
    for step in nearest if expected > clean else ():
        changes.append(abs((yield from evaluate(place, step)).f - place.f))
        if expected / (2.0 * LEVEL) < changes[-1] < UNLEVEL * expected:
            return max(changes[-1], expected)
    noise = yield from _climb(place, direction, clean, expected)
    if noise > LOUD * abs(place.f):  # beside a pole, a smooth f can mislead the table that much
        changes = changes or [
            abs(point.f - place.f) for point in (yield Round([*map(place.at, nearest)]))
        ]
        noise = 0.0 if 0.0 < min(changes) <= max(changes) < noise / UNLEVEL else noise
    return noise if noise > clean else 0.0


def is_louder(place: Place | Record, noise: float) -> bool:
    """Say whether a measured noise is beyond what the run has steered by."""
    return bool(noise > LEVEL * max(place.noise, place.precision * abs(place.f)))


def is_quieter(place: Place | Record, noise: float) -> bool:
    """Say whether it is well below that."""
    return bool(noise < place.noise / LEVEL)


def _floats(place: Place, step: Array) -> Array:
    """Lengthen a step until it passes some floats, however far from zero a variable lies."""
    least = FEWEST_FLOATS * EPS * np.abs(place.x) * (step != 0.0)
    return np.copysign(np.maximum(np.abs(step), least), step)


def _pair(place: Place, step: Array) -> Check[tuple[Array, float]]:
    """Return the changes in f at 1 and at another multiple of a step, and that multiple."""
    node = -1.0 if place.reach(-step) >= 1.0 else 0.5
    points = yield Round([place.at(step), place.at(node * step)])
    return np.array([point.f - place.f for point in points]), node


def _climb(place: Place, direction: Array, clean: float, expected: float) -> Check[float]:
    direction = _floats(place, FIRST_RUNG * direction) / FIRST_RUNG
    rungs: list[tuple[Array, float]] = []
    length, noise, was_flat = FIRST_RUNG, 0.0, False
    while length <= min(LAST_RUNG, place.reach(direction)):
        changes, node = yield from _pair(place, length * direction)
        if not np.isfinite(changes).all():
            break
        if not (rungs or changes.any()):
            was_flat = True
        else:
            rungs.append((changes, node))
        if len(rungs) >= 2:
            noise = _unexplained(rungs[-3:], length > LONG_RUNG)
            unconfirmed = len(rungs) == 2 and noise > clean
            # A term that has lost digits may not change at all on short rungs.
            hidden = noise < expected / LEVEL and length < LONG_RUNG
            if not (unconfirmed or (hidden and not was_flat)) or (was_flat and length > LONG_RUNG):
                break
        length *= 10.0 if rungs or length > 0.5 * LONG_RUNG else 100.0
    if not was_flat:
        return noise
    quantum = _common_step([change for changes, _ in rungs for change in changes], 0.1 * clean)
    if length > LONG_RUNG:
        return 0.5 * quantum or _uneven_step(rungs, length)
    # There is more than the step if it is x that is rounded, which short rungs show.
    return max(noise, 0.5 * quantum)


def _uneven_step(rungs: list[tuple[Array, float]], length: float) -> float:
    """Return the first change after flat rungs, if it is a step and not the shore of a plateau.

    A sum of rounded terms, or f of a rounded x, has steps of no common size. They show on both
    sides, and either close by or with no growth on the next rung. What that rung explains is f's.
    """
    if len(rungs) < 2:
        return 0.0
    near, far = (np.abs(changes) for changes, _ in rungs[-2:])
    is_step = far.all() and (length < SMALL or far.max() < LEVEL * near.max())
    (changes, node), (odd, even) = rungs[-2], parabola(*rungs[-1])
    nodes = 0.1 * np.array([1.0, node])
    unexplained = np.abs(changes - nodes * (odd + nodes * even)).max()
    return float(min(near.max(), LEVEL * unexplained)) if is_step else 0.0


def _unexplained(rungs: list[tuple[Array, float]], long: bool) -> float:
    """Return the noise that two or three rungs show. On long ones, a part may grow faster."""

    def miss(part: float, expected: float) -> float:
        return 0.0 if long and 0.0 < part / expected <= 1.0 else abs(part - expected)

    misses, sides = [], np.zeros(2)
    for (near, node), (far, far_node) in pairwise(rungs):
        (odd, even), (far_odd, far_even) = parabola(near, node), parabola(far, far_node)
        in_even = min(miss(even, far_even / 100.0), abs(even - far_even / 10.0))
        magnified = 1.0 if node < 0.0 else 3.0  # by nodes on one side
        misses.append(max(in_even, miss(odd, far_odd / 10.0)) / magnified)
        sides = np.maximum(sides, np.abs(near - far / 10.0))
    if len(rungs) > 2:  # what a parabola leaves on each side, as the foot of a stiff penalty is one
        sides = np.minimum(sides, np.abs(rungs[0][0] - 0.11 * rungs[1][0] + 1e-3 * rungs[2][0]))
    growth = np.array([far / near for (near, _), (far, _) in pairwise(rungs)])
    singular = len(rungs) > 2 and ((growth > 0.99) & (growth < LEVEL)).all()  # a pole, or a spike
    if singular or max(misses) > UNLEVEL * min(*misses, *sides):
        return 0.0
    return float(min(max(misses), LEVEL * min(misses)))


def _common_step(changes: list[float], tolerance: float) -> float:
    """Return the greatest number of which all changes are plainly multiples, or 0."""
    step, tolerance = 0.0, tolerance + 4.0 * EPS * max(map(abs, changes), default=0.0)
    for change in (change for change in changes if abs(change) > tolerance):
        step = common_divisor(step, change, tolerance)
        if step < 1e3 * tolerance:
            return 0.0
    return step


def common_divisor(a: float, b: float, tolerance: float) -> float:
    """Euclid's algorithm, for numbers that are whole multiples only to a tolerance."""
    a, b, error = max(abs(a), abs(b)), min(abs(a), abs(b)), tolerance
    largest = a
    while b > error:
        error = tolerance * (1.0 + largest / b)  # the next remainder holds that many of each number
        if error > 0.1 * b:
            return tolerance
        a, b = b, min(a % b, b - a % b)
    return largest / np.rint(largest / a) if a < largest and math.isfinite(a) else a
