"""Variables that run off: whether f has a least value that way, or no minimizer at all."""

import math
from dataclasses import replace

import numpy as np

from conictr._jit import Array
from conictr.checks.axis import FAR
from conictr.checks.outcome import Case, GoOn, Verdict
from conictr.checks.place import Check, Mask, Place, Point, evaluate
from conictr.checks.search import MOST_DOUBLINGS, follow
from conictr.checks.survey import survey_apart
from conictr.engine.drift import PIT_FALL
from conictr.engine.state import EPS
from conictr.reasons import Reason

CANCELLED = 1e2 * EPS  # of f at the start
MOST_DOUBTS = 4  # values that do not fall, but may be rounding
NEARLY_ZERO = 1e-4  # of the whole fall
BOTTOMLESS = 5.0  # times the fall so far: by then a pit is far narrower than a float
STEEP = 1e-3  # of the steepest variable's effect
FEW_FLOATS = 100.0
MOST_TURNS = 4  # each gains as many digits as a parabola has


def endless(place: Place, variables: Mask) -> Mask:
    """Return those of some variables that no bound will stop."""
    return variables & (place.room(place.x - place.start) == math.inf)


def _way_here(place: Place) -> Array:
    return np.where(place.running, place.x - place.start, 0.0)


def look_ahead(place: Place) -> Check[Point]:
    """Take the running variables as far again, and then on for as long as f visibly falls."""
    way = _way_here(place)
    way *= max(FAR / place.share(way), 1.0)  # one may have come back to near its start
    return (yield from follow(place, way, (yield from evaluate(place, way))))


def judge_runaway(place: Place) -> Verdict | GoOn:
    """x has grown beyond all measure, or crawls on for ever less. Only a bound can end that."""
    running = endless(place, place.running)
    if place.running.any() and not running.any():
        return GoOn()
    return Verdict(Reason.UNBOUNDED, running=running)


def examine_vanishing(place: Place) -> Check[Verdict | GoOn]:
    """f falls by a steady share. Does it reach zero as x leaves zero behind, as in separated data?

    Only 0 itself is small in any units. A value that has cancelled keeps the rounding of its terms,
    and is 0 only now and then.
    """
    if not (place.running & (np.abs(place.x) > np.abs(place.start))).any():
        return GoOn()
    way, last, doubts = _way_here(place), place.f, 0
    for doublings in range(MOST_DOUBLINGS):
        point = yield from evaluate(place, 2.0**doublings * way)
        if point.f == 0.0:
            break
        rounding = CANCELLED * 2.0**doublings * abs(place.f + place.fall)
        doubts += not 0.0 < point.f < 0.99 * last
        if doubts > (MOST_DOUBTS if abs(point.f) <= min(rounding, 1e-3 * place.f) else 0):
            return GoOn()
        last = point.f
    if (running := endless(place, place.running)).any():
        return Verdict(Reason.UNBOUNDED, running=running)
    return GoOn(lower=point if point.f < place.f else None)


def examine_pit(place: Place) -> Check[Verdict | GoOn]:
    """f falls on as it grows steeper, as when a component of a mixture collapses onto a datum.

    Steps follow that slowly. But the steep variables can be put at the foot of their parabolas, and
    the others then taken far on, in turn. A narrow minimum ends that before it is only floats wide.
    """
    here, deep, lower = place, place.f - BOTTOMLESS * place.fall, None
    way = np.where(_farthest(place), place.x - place.start, 0.0) / BOTTOMLESS
    effects = np.abs(place.jac * place.size) * ((way == 0.0) & ~place.held)
    steep = effects > STEEP * effects.max()
    for _ in range(MOST_TURNS):
        centred = yield from evaluate(here, (yield from survey_apart(here, steep)).step)
        if centred.f < here.f:
            here, lower = _moved(here, centred), centred
        point = yield from follow(here, way, (yield from evaluate(here, way)), deep)
        if not here.visible < here.f - point.f < math.inf:
            break
        here, lower = _moved(here, point), point
        beside = yield from evaluate(here, FEW_FLOATS * EPS * here.x * steep)
        if here.f < deep or beside.f - here.f > PIT_FALL * place.fall:
            running = endless(place, way != 0.0)
            return (
                Verdict(Reason.UNBOUNDED, running=running) if running.any() else GoOn(lower=lower)
            )
    return GoOn(lower=lower, stalled=True)


def _farthest(place: Place) -> Mask:
    travel = np.abs(place.x - place.start)
    return travel > 0.5 * travel.max()


def _moved(place: Place, point: Point) -> Place:
    return replace(place, x=point.x, f=point.f, jac=place.jac if point.jac is None else point.jac)


def failure(place: Place, case: Case, noise: float = 0.0) -> Verdict:
    """No progress, unless the way here shows its cause: an overflow at infinity, or a pit."""
    running = place.running & (0.0 <= place.f <= NEARLY_ZERO * place.fall)
    if case.in_pit and not running.any():
        running = _farthest(place)
    if (running := endless(place, running)).any():
        return Verdict(Reason.UNBOUNDED, running=running)
    return Verdict(Reason.NO_PROGRESS, noise)
