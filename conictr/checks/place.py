"""Where a run stands when a check begins, and the form that every check has."""

import math
from collections.abc import Generator, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from conictr._jit import Array
from conictr.engine.state import EPS

Mask = NDArray[np.bool_]
Finding = TypeVar("Finding")

RESOLVED = 1e-8  # of f: the most that the rounding of x is taken to move it by


class Round(NamedTuple):
    """Points that do not depend on one another's values, so that workers can share them."""

    points: Sequence[Array]
    with_gradients: bool = False


class Point(NamedTuple):
    """An evaluation. A given gradient comes with it if that was asked for, or if f has fallen."""

    x: Array
    f: float
    jac: Array | None


Check = Generator[Round, list[Point], Finding]


@dataclass(frozen=True)
class Place:
    """The centre, and what the way there suggests to look at. Nothing here is scaled."""

    x: Array
    f: float
    jac: Array
    box: Array  # the lower and the upper bounds, with no columns if there are none
    size: Array  # of each variable, as `engine.sizes` has it
    arbitrary: Array  # a direction of about that size, which leads into the box
    differenced: bool  # `jac` is not the user's
    precision: float  # relative, of the type that f is computed in
    noise: float  # absolute; 0 if there is only rounding

    movable: Mask  # the variables that equal bounds do not fix
    held: Mask  # those that the gradient presses on a bound
    still: Mask  # those that never moved
    unproven: Mask  # and also those on a bound with no slope: a zero slope is no evidence there
    unbent: Mask  # those in which differences have not shown the bottom of a parabola
    running: Mask  # those that a drift carries outward; none unless the run is drifting
    start: Array
    way_back: Array  # to where each variable last mattered
    fall: float  # since the start
    relief: float = 0.0  # how much f changes across the sizes, once a survey has shown that

    @property
    def span(self) -> float:
        """The size of f: its value, or if that is near zero, its fall or its relief."""
        return max(abs(self.f), self.fall, self.relief)

    @property
    def stake(self) -> float:
        """What a small fall is measured against."""
        return min(abs(self.f), self.fall)

    @cached_property
    def rounded_x(self) -> float:
        """How much f moves when the free variables move by one float each."""
        moved = EPS * np.abs(self.jac * self.x)[~self.held].sum()
        return min(moved, RESOLVED * self.span)  # differences in unknown noise can be wild

    @cached_property
    def error(self) -> float:
        """The error of one value. Sums of many terms lose some digits in double precision."""
        return max(max(50.0 * EPS, self.precision) * abs(self.f), self.noise) + self.rounded_x

    @property
    def visible(self) -> float:
        """The least fall that two values can be trusted to show."""
        return 10.0 * self.error

    def at(self, step: Array) -> Array:
        """Return x + step, kept in the box to the last bit."""
        return np.clip(self.x + step, *self.box) if self.box.size else self.x + step

    def room(self, direction: Array) -> Array:
        """Return how far each variable may move, to the side that `direction` has the sign of."""
        if not self.box.size:
            return np.full(self.x.size, math.inf)
        return np.where(direction > 0.0, self.box[1] - self.x, self.x - self.box[0])

    def reach(self, direction: Array) -> float:
        """Return the largest t for which x + t·direction is in the box."""
        if not self.box.size:
            return math.inf
        multiples = self.room(direction) / np.abs(direction)
        return float(multiples.min(where=direction != 0.0, initial=math.inf))

    def share(self, step: Array) -> float:
        """Return the largest share of its size by which a variable moves."""
        return np.abs(step / self.size).max()


def evaluate(place: Place, step: Array) -> Check[Point]:
    """Evaluate one point."""
    (point,) = yield Round([place.at(step)])
    return point


def together(checks: Iterable[Check[Finding]]) -> Check[list[Finding]]:
    """Run checks side by side, with their rounds joined. All want gradients, or none."""
    open_checks = dict(enumerate(checks))
    findings: dict[int, Finding] = {}
    replies: dict[int, list[Point]] = {}
    while True:
        rounds = {}
        for k, check in open_checks.items():
            try:
                rounds[k] = check.send(replies[k]) if replies else next(check)
            except StopIteration as end:
                findings[k] = end.value
        if not rounds:
            return [findings[k] for k in sorted(findings)]
        open_checks = {k: open_checks[k] for k in rounds}
        with_gradients = any(one.with_gradients for one in rounds.values())
        reply = iter((yield Round([x for r in rounds.values() for x in r.points], with_gradients)))
        replies = {k: [next(reply) for _ in one.points] for k, one in rounds.items()}


def with_lowest(check: Check[Finding]) -> Check[tuple[Finding, Point | None]]:
    """Run a check. Return its finding, and the lowest point that it has been sent."""
    best, reply = None, None
    try:
        while True:
            reply = yield (next(check) if reply is None else check.send(reply))
            best = lowest([best, *reply])
    except StopIteration as end:
        return end.value, best


def lowest(points: Iterable[Point | None]) -> Point | None:
    """Return the point of least finite value, if there is one."""
    finite = (point for point in points if point is not None and math.isfinite(point.f))
    return min(finite, key=lambda point: point.f, default=None)


def parabola(changes: Any, node: float) -> tuple[Any, Any]:
    """Return `odd` and `even` of the parabola odd·t + even·t² with these values at 1 and `node`."""
    first, second = changes
    even = (second / node - first) / (node - 1.0)
    return first - even, even
