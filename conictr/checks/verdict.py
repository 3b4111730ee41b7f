"""When a run succeeds.

A run that meets its stopping test with nothing in doubt succeeds at once, in `engine.ending`. All
others come here, and succeed only at the foot of `_examine_end`. The way to the centre says what to
look at, and its fall sizes the tolerances. But all that a verdict rests on is measured here.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from conictr.checks import running
from conictr.checks.axis import disputes_gradient
from conictr.checks.glance import glance_at
from conictr.checks.krylov import survey_some
from conictr.checks.noise import LOUD, is_louder, is_quieter, measure_noise
from conictr.checks.outcome import Case, GoOn, Verdict
from conictr.checks.place import Check, Mask, Place, Point, lowest, with_lowest
from conictr.checks.retrace import look_back
from conictr.checks.search import ONLY_ROUNDING, counts, search
from conictr.checks.survey import LARGEST, Survey, covariance, roots_of, survey, survey_apart
from conictr.engine.convergence import NOISE, RESOLUTION, SETTLED
from conictr.engine.drift import SETTLED_FALL
from conictr.engine.state import NARROWING, NOISY, RUNNING_AWAY, STALLED, VANISHING
from conictr.reasons import Reason

TOO_LOUD = 1e-2  # of f: in more noise than this, nothing can be confirmed
SURVEY_SHARE = 0.1  # of the evaluations so far: a run that long has met a narrow valley
FEW = 8  # axes, among which any number of unproven variables are shared
HARDLY_MOVED = 1e-2  # of the size
SLIGHT = 1e-6  # of f: a fall that is no way off a plateau, and no doubt if it is offered in vain
MOST_MOVES, MOST_ROUGH_MOVES = 50, 3  # on a check's word: in all, and beside a kink or an edge
MOST_NOISES = 5  # louder ones that a run steers by in turn: among kinks there is no end of them


def examine(place: Place, case: Case) -> Check[Verdict | GoOn]:
    """Look into what the run has noticed. End it, or say how it is to go on."""
    end, best = yield from with_lowest(_examine(place, case))
    if isinstance(end, GoOn) or end.reason.status != 0 or case.content:
        return end
    # Whatever a point was evaluated for, the centre is no answer if that is lower.
    if _is_lower(replace(place, noise=max(place.noise, end.noise)), case, best):
        return GoOn(lower=best) if case.moves < MOST_MOVES else running.failure(place, case)
    return end


def _examine(place: Place, case: Case) -> Check[Verdict | GoOn]:
    if case.notice == RUNNING_AWAY:
        return running.judge_runaway(place)
    if case.notice == VANISHING:
        return (yield from running.examine_vanishing(place))
    if case.notice == NARROWING:
        return (yield from running.examine_pit(place))
    if case.curvature is not None:  # all is plain, but the Hessian is asked for
        matrices = yield from glance_at(place, case.curvature, case.content)
        if matrices is not None:
            return Verdict(Reason.CONVERGED, matrices=matrices)

    # The noise comes first. If the run has taken it for another, it goes on with the right one.
    noise, stalled = None, case.notice in (STALLED, NOISY)
    doubted = stalled or case.in_noise or case.measure
    if case.notice == NOISY or (doubted and not case.knows_noise):
        noise = yield from measure_noise(place, case.surprise or place.noise)
        louder = is_louder(place, noise) and (stalled or place.differenced)
        misled = louder or is_quieter(place, noise)
        # No step could tell such noise from f. It is too loud, or f is zero by cancellation.
        drowned = noise > LOUD * place.span and place.fall < 1e2 * noise
        if louder and case.noises >= MOST_NOISES:
            return running.failure(place, case)
        if (case.notice == NOISY or misled) and not drowned:
            return GoOn(noise)
        stalled |= drowned
        place = replace(place, noise=noise if misled else max(noise, place.noise))
    if stalled and case.coarse and not place.noise > LOUD * place.span:
        return GoOn(noise, refine=True)

    # Loud noise may hide the floor of a valley, and so may any in a long or troubled run.
    loud = place.noise > LOUD * place.stake and abs(place.f) > 2.0 * place.visible
    cheap = (
        place.x.size * (place.x.size + 3 if place.differenced else 2) <= SURVEY_SHARE * case.nfev
    )
    stalled |= (case.in_noise and loud) or (case.met == NOISE and (cheap or case.moves > 0))
    end = yield from _examine_end(place, case, stalled)
    return replace(end, noise=noise) if isinstance(end, GoOn) and end.noise is None else end


def _examine_end(place: Place, case: Case, stalled: bool) -> Check[Verdict | GoOn]:
    """Judge the centre of a run that has stalled, or has converged with something in doubt."""
    # 1. A given gradient that nothing has borne out must agree with the values.
    if case.unverified and case.in_noise and not stalled and (yield from disputes_gradient(place)):
        return Verdict(Reason.GRADIENT_MISMATCH)

    # 2. Variables that are running off have settled only if f is level ahead of them.
    settled = False
    if place.running.any():
        ahead = yield from running.look_ahead(place)
        if _is_lower(place, case, ahead) and case.moves < MOST_MOVES:
            return GoOn(lower=ahead)
        settled = abs(ahead.f - place.f) <= max(place.visible, SETTLED_FALL * place.stake)
        stalled |= case.met == SETTLED and not settled

    # 3. No survey may find a lower point, a wrong gradient, a kink or a plateau.
    found, partial, way_back = None, False, place.way_back
    for check in _surveys(place, case, stalled):
        found = yield from check
        place = replace(place, relief=found.relief(place))
        if end := (yield from _judge_survey(place, case, found, stalled)):
            return end
        partial |= found.partial
        settled |= stalled and (found.is_degenerate or place.relief < case.matters)
        lost = found.flat_in(place) & ~place.still & (way_back == 0.0)
        way_back = np.where(lost, place.start - place.x, way_back)

    # 4. Nor may one lie on the way back, along the variables that have ceased to matter.
    if way_back.any() and not case.on_trust:
        back = yield from look_back(place, way_back, case.matters)
        if _is_lower(place, case, back):
            return GoOn(lower=back) if case.moves < MOST_MOVES else running.failure(place, case)

    verdict = replace(_success(place, case, stalled, place.running & settled), partial=partial)
    if found is None or not case.measure or verdict.reason.status != 0:
        return verdict
    inverse, hessian, undetermined = covariance(place, found, place.running & settled)
    return replace(verdict, matrices=(inverse, hessian), flat=undetermined)


def _surveys(place: Place, case: Case, stalled: bool) -> Iterator[Check[Survey]]:
    """All variables are surveyed after a stall or for the Hessian, and else those in doubt."""
    if case.measure or (stalled and place.x.size <= LARGEST):
        yield survey(place, place.movable, exacting=case.measure)
        return
    if stalled and (free := place.movable & ~place.held).any():
        yield survey_some(place, free, solving=True)
    unproven = place.unproven & (not case.on_trust)
    noisy = case.met == NOISE or (case.in_noise and place.noise > 0.0)
    if noisy and not (place.differenced or case.on_trust):
        # The noise excuses a slope that is faint only because its variable's unit is large.
        unproven |= ~place.held & (np.abs(place.x - place.start) < HARDLY_MOVED * place.size)
    if unproven.sum() > FEW and not place.differenced:
        yield survey_some(place, unproven, solving=False)
    elif unproven.any():
        yield survey(place, unproven, FEW)
    # Only the model's curvature says that a variable with a slope is at its nearest float.
    resolved = (case.met == RESOLUTION) & (place.size < np.abs(place.x)) & ~place.held
    if (unbent := (place.unbent | resolved) & ~unproven).any():
        yield survey_apart(place, unbent)


def _judge_survey(
    place: Place, case: Case, found: Survey, stalled: bool
) -> Check[Verdict | GoOn | None]:
    """Return what keeps the centre from being the answer, if anything does."""
    if found.surprise > 0.0 and case.noises < MOST_NOISES:  # it may have met a noise, and no more
        noise = yield from measure_noise(place, found.surprise)
        if is_louder(place, noise):
            return GoOn(noise)
    if found.disputes_gradient:
        return Verdict(Reason.GRADIENT_MISMATCH)

    # A user who has asked for few digits is taken further only from a saddle.
    content = case.content and case.measure and not found.is_concave
    promised = not content and counts(place, found.offered, found.step)
    searched = (yield from search(place, found)) if promised or found.is_concave else None
    best = lowest([found.lowest, searched])
    # From the far shore of a plateau, where f is hardly lower, steps lead only to other plateaus.
    on_plateau = found.is_on_plateau(place)
    slight = best is None or (on_plateau and place.f - best.f < SLIGHT * abs(place.f))
    if not (slight or content) and _is_lower(place, case, best):
        if case.moves >= MOST_MOVES or case.rough_moves >= MOST_ROUGH_MOVES:
            return running.failure(place, case)
        whole = case.measure or (stalled and place.x.size <= LARGEST)
        roots = roots_of(place, found) if whole and found.curved else None
        return GoOn(None, best, roots, stalled=stalled, rough=found.is_rough)

    # A flat axis shows nothing if the noise is beyond all that f has been seen to change by.
    flat = any(axis.is_flat for axis in found.axes) and place.noise > ONLY_ROUNDING * place.span
    felt = max(place.fall, place.relief) if flat else place.span
    if place.noise > TOO_LOUD * felt and not case.content:
        return running.failure(place, case, place.noise)
    doubt = max(1e2 * place.visible, SLIGHT * max(abs(place.f), place.relief))
    tail = found.is_degenerate and place.running.any()  # which is no parabola
    if stalled and (found.is_rough or (promised and found.offered > doubt and not tail)):
        return running.failure(place, case)
    return Verdict(Reason.FLAT, flat=place.still) if on_plateau else None


def _is_lower(place: Place, case: Case, point: Point | None) -> bool:
    # To win back what steps in the noise have lost is no gain, and could be done for ever.
    level = max(case.f_least, place.f - 2.0 * place.visible)
    return point is not None and counts(place, level - point.f, point.x - place.x)


def _success(place: Place, case: Case, stalled: bool, settled: Mask) -> Verdict:
    """Nothing lower is near. Say what sets the limit to that."""
    if case.vanished and (endless := running.endless(place, settled)).any():
        return Verdict(Reason.UNBOUNDED, running=endless)  # f only tends to zero
    if settled.any():
        return Verdict(Reason.SETTLED, running=settled)
    if not (stalled or case.met in (NOISE, RESOLUTION)):
        return Verdict(Reason.CONVERGED)
    noisy = place.noise > ONLY_ROUNDING * place.span and case.met != RESOLUTION
    return Verdict(
        Reason.CONVERGED_TO_NOISE if noisy else Reason.CONVERGED_TO_ROUNDING, place.noise
    )
