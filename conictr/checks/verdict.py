"""When a run succeeds.

A run that meets its stopping test with nothing in doubt succeeds at once, in `engine.ending`. All
others come to `examine`, which measures what is in doubt at the centre. The way there says what to
look at, and its fall sizes the tolerances. But no verdict rests on what was measured elsewhere.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from conictr.checks import retrace
from conictr.checks.axis import disputes_gradient
from conictr.checks.glance import glance_at
from conictr.checks.krylov import survey_some
from conictr.checks.noise import LEVEL, measure_noise
from conictr.checks.outcome import Case, GoOn, Verdict
from conictr.checks.place import Check, Mask, Place, Point, lowest
from conictr.checks.search import ONLY_ROUNDING, WORTHWHILE, counts, search
from conictr.checks.survey import LARGEST, Survey, covariance, roots_of, survey, survey_apart
from conictr.engine.convergence import NOISE, RESOLUTION, SETTLED
from conictr.engine.drift import SETTLED_FALL
from conictr.engine.state import DISPUTED, NOISY, RUNNING_AWAY, STALLED, VANISHING
from conictr.reasons import Reason

LOUD, TOO_LOUD = 1e-4, 1e-2  # noise, as shares of f: past these it may hide a slope, and all else
SURVEY_SHARE = 0.1  # of the evaluations so far: a run that long has met a narrow valley
FEW = 8  # axes, among which any number of unproven variables are shared
UNKEPT_OFFER = 1e-6  # of f: a larger fall that is offered and not found leaves the point in doubt
MOST_MOVES, MOST_ROUGH_MOVES = 50, 3  # on a check's word: in all, and beside a kink or an edge
PIT_GAIN = 1e-3  # of f: a survey that finds this much in a narrowing pit is not at its bottom


def examine(place: Place, case: Case) -> Check[Verdict | GoOn]:
    """Look into what the run has noticed. End it, or say how it is to go on."""
    if case.notice == RUNNING_AWAY:
        running = retrace.endless(place, place.running)
        stopped = place.running.any() and not running.any()  # by the bounds, in the end
        return GoOn() if stopped else Verdict(Reason.UNBOUNDED, running=running)
    if case.notice == VANISHING:
        return (yield from _examine_vanishing(place))
    if case.curvature is not None:  # all is plain, but the Hessian is asked for
        matrices = yield from glance_at(place, case.curvature, case.content)
        if matrices is not None:
            return Verdict(Reason.CONVERGED, matrices=matrices)
    return (yield from _examine_end(place, case))


def _examine_end(place: Place, case: Case) -> Check[Verdict | GoOn]:
    """Judge the centre of a run that has stalled, or has converged with something in doubt."""
    stalled = case.notice in (STALLED, NOISY)
    in_noise = (
        case.met == NOISE or case.notice == DISPUTED or (case.noise_counts and not case.content)
    )

    # 1. The noise, here. If the differences or the test have taken it for another, go on with it.
    noise = None
    if case.notice == NOISY or (not case.knows_noise and (stalled or in_noise or case.measure)):
        noise = yield from measure_noise(place, case.surprise or place.noise)
        louder = noise > LEVEL * max(place.noise, place.precision * abs(place.f))
        quieter = noise < place.noise / LEVEL
        misled = case.notice == NOISY or quieter or (louder and (stalled or place.differenced))
        # No step could tell such noise from f. It is too loud, or f is zero by cancellation.
        drowned = noise > LOUD * place.span and place.fall < 1e2 * noise
        if misled and not drowned:
            return GoOn(noise)
        place, stalled = (
            replace(place, noise=noise if quieter else max(noise, place.noise)),
            stalled or drowned,
        )
    if stalled and case.coarse and not place.noise > LOUD * place.span:
        return GoOn(noise, refine=True)

    # 2. Loud noise may hide the floor of a valley, and so may any noise in a long run.
    loud = place.noise > LOUD * place.stake and abs(place.f) > 2.0 * place.visible
    cost = place.x.size * (place.x.size + 3 if place.differenced else 2)
    stalled |= (in_noise and loud) or (case.met == NOISE and cost <= SURVEY_SHARE * case.nfev)

    # 3. A given gradient that nothing has borne out is compared with the values along one line.
    if case.unverified and in_noise and not stalled and (yield from disputes_gradient(place)):
        return Verdict(Reason.GRADIENT_MISMATCH)

    # 4. The variables that are running off may have arrived, or have no end to arrive at.
    settled = False
    if place.running.any():
        ahead = yield from retrace.look_ahead(place)
        settled = abs(ahead.f - place.f) <= max(place.visible, SETTLED_FALL * place.stake)
        if _is_lower(place, case, ahead, SETTLED_FALL) and case.moves < MOST_MOVES:
            return GoOn(noise, ahead)
        stalled |= case.met == SETTLED and not settled

    # 5. The survey: of all variables after a stall or for the Hessian, else of the unproven ones.
    found, partial = None, False
    for check in _surveys(place, case, stalled):
        found = yield from check
        partial |= found.partial
        place = replace(place, relief=found.relief(place))
        if end := (yield from _judge_survey(place, case, found, stalled)):
            return replace(end, noise=noise) if isinstance(end, GoOn) else end
        for axis in found.first:  # a flat one has not mattered since its start, for all we know
            lost = (axis.vector != 0.0) & axis.is_flat & (place.way_back == 0.0) & ~place.still
            place = replace(place, way_back=np.where(lost, place.start - place.x, place.way_back))
        settled |= stalled and (found.is_degenerate or place.relief < case.matters)

    # 6. A variable that has ceased to matter may be on a plateau, with the way on behind it.
    if place.way_back.any() and not case.on_trust:
        back = yield from retrace.look_back(place, case.matters)
        if _is_lower(place, case, back, SETTLED_FALL):
            return GoOn(noise, back) if case.moves < MOST_MOVES else _no_progress(place, case)

    # 7. Nothing lower was found.
    return replace(_success(place, case, found, stalled, place.running & settled), partial=partial)


def _surveys(place: Place, case: Case, stalled: bool) -> Iterator[Check[Survey]]:
    if case.measure or (stalled and place.x.size <= LARGEST):
        yield survey(place, place.movable, exacting=case.measure)
        return
    if stalled and (free := place.movable & ~place.held).any():
        yield survey_some(place, free, solving=True)
    if place.unproven.any() and not case.on_trust:
        few = place.differenced or place.unproven.sum() <= FEW
        yield (
            survey(place, place.unproven, FEW) if few else survey_some(place, place.unproven, False)
        )
    if (unbent := place.unbent & ~place.unproven).any():
        yield survey_apart(place, unbent)


def _judge_survey(
    place: Place, case: Case, found: Survey, stalled: bool
) -> Check[Verdict | GoOn | None]:
    """Return what keeps the centre from being the answer, if anything does."""
    if found.disputes_gradient:
        return Verdict(Reason.GRADIENT_MISMATCH)

    # A user who has asked for few digits is taken further only from a saddle.
    content = case.content and case.measure and not found.is_concave
    least = SETTLED_FALL if place.running.any() else WORTHWHILE
    promised = not content and counts(place, found.offered, found.step, least)
    best = found.lowest
    if promised:
        best = lowest(
            [best, (yield from search(place, found.step, found.offered, found.is_concave))]
        )
    if not content and _is_lower(place, case, best, least):
        assert best is not None
        bottomless = case.in_pit and place.f - best.f > PIT_GAIN * place.span
        if bottomless or case.moves >= MOST_MOVES or case.rough_moves >= MOST_ROUGH_MOVES:
            return _no_progress(place, case)
        whole = case.measure or (stalled and place.x.size <= LARGEST)
        roots = roots_of(place, found) if whole and found.curved else None
        return GoOn(None, best, roots, stalled=stalled, rough=found.is_rough)

    # A flat axis shows nothing if the noise is beyond all that the run has gained.
    flat = any(axis.is_flat for axis in found.axes) and place.noise > ONLY_ROUNDING * place.span
    if place.noise > TOO_LOUD * (place.fall if flat else place.span) and not case.content:
        return _no_progress(place, case, too_loud=True)
    doubt = max(1e2 * place.visible, UNKEPT_OFFER * max(abs(place.f), place.relief))
    tail = found.is_degenerate and place.running.any()  # which is no parabola
    if stalled and (found.is_rough or (promised and found.offered > doubt and not tail)):
        return _no_progress(place, case)
    if found.is_on_plateau(place):
        return Verdict(Reason.FLAT, flat=place.still)
    return None


def _is_lower(place: Place, case: Case, point: Point | None, least: float) -> bool:
    # To win back what steps in the noise have lost is no gain, and could be done for ever.
    level = max(case.f_least, place.f - 2.0 * place.visible)
    return point is not None and counts(place, level - point.f, point.x - place.x, least)


def _examine_vanishing(place: Place) -> Check[Verdict | GoOn]:
    """f falls by a steady share as x leaves zero behind, as it does with separated data."""
    if not (place.running & (np.abs(place.x) > np.abs(place.start))).any():
        return GoOn()
    end = yield from retrace.follow_to_zero(place)
    if end is not None and (running := retrace.endless(place, place.running)).any():
        return Verdict(Reason.UNBOUNDED, running=running)
    return GoOn(None, end if end is not None and end.f < place.f else None)


def _no_progress(place: Place, case: Case, too_loud: bool = False) -> Verdict:
    """Name the cause of a failure, if the way here shows it: a pit, or an overflow at infinity."""
    running = place.running & (0.0 <= place.f <= LOUD * place.fall)
    if case.in_pit and not running.any():
        travel = np.abs(place.x - place.start)
        running = travel > 0.5 * travel.max()
    if (running := retrace.endless(place, running)).any():
        return Verdict(Reason.UNBOUNDED, running=running)
    return Verdict(Reason.NO_PROGRESS, noise=place.noise if too_loud else 0.0)


def _success(
    place: Place, case: Case, found: Survey | None, stalled: bool, running: Mask
) -> Verdict:
    if case.vanished and retrace.endless(place, running).any():
        return Verdict(Reason.UNBOUNDED, running=retrace.endless(place, running))
    at_limit = stalled or case.met in (NOISE, RESOLUTION)
    noise = place.noise if at_limit else 0.0
    if running.any():
        reason = Reason.SETTLED
    elif noise > ONLY_ROUNDING * place.span and case.met != RESOLUTION:
        reason = Reason.CONVERGED_TO_NOISE
    else:
        reason = Reason.CONVERGED_TO_ROUNDING if at_limit else Reason.CONVERGED
    verdict = Verdict(reason, noise, running)
    if found is None or not case.measure:
        return verdict
    inverse, hessian, undetermined = covariance(place, found, running)
    return replace(verdict, matrices=(inverse, hessian), flat=undetermined)
