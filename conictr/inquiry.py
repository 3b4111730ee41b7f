"""A check in progress: what it is told of the run, the values it is sent, and what comes of it."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from conictr._jit import Array
from conictr.checks import glance
from conictr.checks.noise import is_louder, is_quieter
from conictr.checks.outcome import Case, GoOn, Verdict
from conictr.checks.place import Place, Point, Round
from conictr.checks.search import ONLY_ROUNDING
from conictr.checks.verdict import examine
from conictr.components import RadiusRule
from conictr.engine import convergence, differences, drift, ending, loop, scaling, stopping, trail
from conictr.engine.box import HELD
from conictr.engine.protocol import Model
from conictr.engine.state import (
    BEST_JAC,
    BEST_X,
    BY_NOTHING,
    DISPUTED,
    JAC,
    RUNNING,
    RUNNING_AWAY,
    SCALE,
    START_X,
    STEP,
    STEP_ROW,
    TRIAL,
    TRIAL_JAC,
    TRIAL_X,
    UNMEASURED,
    Run,
    X,
    with_attributes,
)

LEAST_RADIUS = 1e-3  # after a move
FAINT_NOISE = 1e-12  # of f: this little has not spoilt the curvatures that correct differences
FIRST_STEPS = 5  # after which the units are left as they are

# What a check has been sent: each value, with its gradient if that was wanted.
Replies = list[tuple[float, Array | None]]


class Inquiry:
    """Serves one check. The run stays as it was, but for its counts and its best point.

    So the run and the replies so far are the whole state: `earlier` ones are replayed.
    """

    def __init__(self, run: Run, model: Model, earlier: Replies) -> None:
        self._run, self._answered = run, list[Point]()
        self.outcome: Verdict | GoOn | None = None
        self._round = Round([])
        with np.errstate(all="ignore"):
            self._place = place_of(run)
            self._check = examine(self._place, _case_of(run, model, len(earlier)))
        self._go_on(None)
        for value, gradient in earlier:
            self._send(value, gradient)

    @property
    def left(self) -> int:
        """The number of points that could be evaluated at once."""
        return len(self._round.points) - len(self._answered)

    @property
    def with_gradients(self) -> bool:
        """Whether each of them needs its gradient."""
        return self._round.with_gradients

    def point(self, ahead: int = 0) -> Array:
        """Return the waiting point, or one `ahead` of it. It is only to be read."""
        return self._round.points[len(self._answered) + ahead]

    def wants_gradient(self, value: float) -> bool:
        """Say whether the check would use the gradient at the waiting point, given its value."""
        wanted = self.with_gradients or value < self._place.f
        return wanted and math.isfinite(value) and not self._place.differenced

    def take(self, value: float, gradient: Array | None) -> tuple[float, Array | None]:
        """Count an evaluation, keep the best point, and send the reply. Return that."""
        p, v = self._run.progress[0], self._run.vectors
        p["nfev"] += 1
        p["njev"] += gradient is not None
        gradient = gradient.copy() if gradient is not None and self.wants_gradient(value) else None
        if -math.inf < value < p["f_best"] and (gradient is None or np.isfinite(gradient).all()):
            p["f_best"], p["best_at_centre"] = value, False
            v[BEST_X], v[BEST_JAC] = self.point(), math.nan if gradient is None else gradient
        self._send(value, gradient)
        return value, gradient

    def _send(self, value: float, gradient: Array | None) -> None:
        self._answered.append(Point(self.point(), np.float64(value), gradient))
        if not self.left:
            self._go_on(self._answered)

    def _go_on(self, reply: Any) -> None:
        self._round, self._answered = Round([]), []
        try:
            with np.errstate(all="ignore"):
                self._round = self._check.send(reply)
                while not self._round.points:
                    self._round = self._check.send([])
        except StopIteration as end:
            self.outcome = end.value


def place_of(run: Run) -> Place:
    """Return where a run stands. The arrays are views, which a check only reads."""
    given, p, v = with_attributes(run.settings), with_attributes(run.progress), run.vectors
    rows = np.empty((ending.ROWS, v.shape[1]))
    arrays = v, run.box, run.held, run.marks, run.stencil, run.trail
    ending.describe(run.settings, run.progress, run.differences, *arrays, rows)
    drifting = drift.is_drifting(with_attributes(run.drift)) or p.phase == RUNNING_AWAY
    on_request = convergence.is_on_request(with_attributes(run.stopping))
    return Place(
        x=v[X],
        f=p.f,
        jac=v[JAC],
        box=run.box[:2],
        size=rows[ending.SIZE],
        arbitrary=rows[ending.ARBITRARY],
        differenced=bool(given.differenced),
        precision=p.precision,
        noise=p.noise,
        movable=rows[ending.MOVABLE] != 0.0,
        held=run.held == HELD if run.held.size else np.zeros(v.shape[1], dtype=bool),
        still=rows[ending.UNMOVED] != 0.0,
        unproven=rows[ending.UNMOVED] + rows[ending.LEVEL] != 0.0,
        unbent=(rows[ending.UNBENT] != 0.0) & (not on_request),
        running=run.marks[RUNNING] & (drifting and not on_request),
        start=v[START_X],
        way_back=rows[ending.WAY_BACK],
        fall=max(p.f_start - p.f, np.float64(0.0)),
    )


def _case_of(run: Run, model: Model, answered: int) -> Case:
    given, p, stop, streak, d = map(
        with_attributes, (run.settings, run.progress, run.stopping, run.drift, run.differences)
    )
    curvature, n = None, run.vectors.shape[1]
    if p.phase == UNMEASURED and n <= glance.LARGEST and isinstance(model, tuple):
        curvature = np.zeros((n, n))
        glance.model_curvature(run, model, np.zeros(n), curvature)
    return Case(
        notice=int(p.phase),
        met=int(stop.met),
        on_trust=stop.met == convergence.GRADIENT_TEST,
        content=bool(convergence.is_on_request(stop)),
        measure=bool(given.measure_hessian),
        curvature=curvature,
        knows_noise=bool(given.noise > 0.0 or p.nit_noise == p.nit),
        in_noise=bool(p.phase == DISPUTED or ending.rests_on_noise(p, stop)),
        surprise=p.surprise,
        unverified=not (given.differenced or stopping.is_borne_out(p, stop)),
        coarse=bool(d.refinable and (d.rough or d.wide or (d.order == 1 and p.noise == 0.0))),
        in_pit=bool(streak.in_pit),
        vanished=abs(p.f) <= ONLY_ROUNDING * p.f_start and streak.streak > drift.DRIFTING,
        matters=trail.least_effect(p, p.f),
        f_least=p.f_least,
        nfev=int(p.nfev) - answered,
        noises=int(p.noises),
        moves=int(p.moves),
        rough_moves=int(p.rough_moves),
    )


def go_on(run: Run, model: Model, rule: RadiusRule, how: GoOn) -> bool:
    """Make a run go on as a check has said. Return True if that completes an iteration."""
    given, p, t = map(with_attributes, (run.settings, run.progress, run.last))
    run.vectors[TRIAL_X] = run.vectors[X]
    p.phase, p.surprise = STEP, 0.0
    misled = how.noise is not None and _adopt_noise(run, how.noise)
    if how.lower is not None:
        _aim_at(run, model, how)
        if not given.differenced:
            return loop.settle(run, model, rule)
    elif misled or how.refine:
        # The radius may have shrunk through the fault of the gradient, or of the noise.
        t.accepted = True
        p.radius = min(max(p.radius, run.stopping[0]["even_length"]), given.max_radius)
        stopping.renew_patience(run.progress, run.stopping)
        if how.refine:
            differences.refine(run.progress, run.last, run.differences, run.vectors)
        elif run.differences[0]["order"] > 0:
            differences.forget(run.differences[0], run.stencil, 1)
            differences.return_to_centre(p, t, run.vectors)
    if p.phase != STEP:
        own = run.differences, run.vectors, run.stencil, run.box
        differences.begin(run.settings, run.progress, run.last, *own)
    return False


def _adopt_noise(run: Run, noise: float) -> bool:
    """Steer by a noise that was just measured. Say whether the run has been misled so far."""
    p = with_attributes(run.progress)
    louder, quieter = is_louder(p, noise), is_quieter(p, noise)
    p.noise = noise if louder or quieter else max(p.noise, noise) if p.noise > 0.0 else 0.0
    p.f_noise, p.nit_noise, p.noises = p.f, p.nit, p.noises + louder
    if quieter:  # steps may have climbed by the old noise, and must not be held to the new
        p.f_least = p.f
    if louder and noise < FAINT_NOISE * max(abs(p.f), p.f_start - p.f):
        return bool(run.differences[0]["rough"])
    # Differences in unknown noise have taught the model and the scale nonsense.
    p.afresh = louder and run.differences[0]["order"] > 0 and p.nit <= FIRST_STEPS
    return bool(louder or quieter)


def _aim_at(run: Run, model: Model, how: GoOn) -> None:
    """Make a lower point the trial point of a step that has kept its promise."""
    given, p, t = map(with_attributes, (run.settings, run.progress, run.last))
    v, lower = run.vectors, how.lower
    assert lower is not None
    if how.stalled:
        scaling.rescale(run.settings, run.progress, v, run.box, lower.x.copy())
    v[STEP_ROW] = (lower.x - v[X]) / v[SCALE]
    length = math.sqrt(v[STEP_ROW] @ v[STEP_ROW])
    p.radius = min(max(length, LEAST_RADIUS), given.max_radius)
    p.moves, p.rough_moves = p.moves + 1, p.rough_moves + how.rough
    p.surveyed, p.afresh, p.f_least = how.roots is not None, False, p.f
    loop.reset(run, model)
    if how.roots is not None:
        axes, duals = how.roots
        root = math.sqrt(p.unit)
        model.adopt_axes(run, axes / v[SCALE] / root, duals * v[SCALE] * root)
    differences.forget(run.differences[0], run.stencil, 2 if how.stalled else 1)
    v[TRIAL_X], v[TRIAL_JAC] = lower.x, math.nan if lower.jac is None else lower.jac
    t.f_trial, t.has_gradient, t.by_check, t.ended_by = (
        lower.f,
        not given.differenced,
        True,
        BY_NOTHING,
    )
    t.predicted, t.length, p.phase = (p.f - lower.f) * p.unit, length, TRIAL


def packed(replies: Replies) -> dict[str, NDArray[Any]]:
    """Return replies as arrays, for a checkpoint."""
    return {
        "values": np.array([value for value, _ in replies]),
        "has_gradient": np.array([gradient is not None for _, gradient in replies], dtype=bool),
        "gradients": np.array([gradient for _, gradient in replies if gradient is not None]),
    }


def unpacked(arrays: dict[str, NDArray[Any]]) -> Replies:
    """Undo `packed`."""
    gradients = iter(arrays["gradients"])
    pairs = zip(arrays["values"], arrays["has_gradient"], strict=True)
    return [(float(value), next(gradients) if has else None) for value, has in pairs]
