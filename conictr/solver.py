"""One run with its components and limits: what `minimize` and `Optimizer` both drive."""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from conictr._jit import Array
from conictr.engine import errands, loop
from conictr.engine.drift import DRIFT
from conictr.engine.errands import (
    audit,
    differences,
    noise,
    retrace,
    search,
    stencil,
    survey,
    verdict,
)
from conictr.engine.errands.queue import DIFFERENCES, QUEUE
from conictr.engine.protocol import Model
from conictr.engine.state import (
    DONE,
    EPS,
    GRADIENT,
    LAST,
    PROGRESS,
    ROWS,
    SCALE,
    SETTINGS,
    START,
    START_X,
    TRIAL_JAC,
    TRIAL_X,
    Run,
    X,
)
from conictr.engine.stopping import STOPPING
from conictr.engine.trial import wants_gradient
from conictr.models import make_model
from conictr.objective.bounds import restricts
from conictr.objective.checks import scalar, vector
from conictr.objective.hessian import Hessian, LimitReached
from conictr.options import Options
from conictr.reasons import Reason
from conictr.result import add_bounds, make_result
from conictr.watch.history import History

ORDERS = {"2-point": 1, "3-point": 2, "cs": stencil.COMPLEX_STEP}
WARM_RADIUS = 10.0
LARGEST_RADIUS = 1e60  # beyond any step of a run that has not been called unbounded
LEAST_MAXITER = 5000  # SciPy's 200 a variable is too few for the narrow valleys of small fits

# Called after each evaluation, with whether that has completed an iterate. x0 is the first.
Observer = Callable[[Run, bool], None]


def new_run(x0: Array, options: Options, differenced: bool) -> Run:
    """Return the arrays of a run that waits for its value at x0."""
    n = x0.size
    box = np.array(options.bounds) if restricts(options.bounds) else np.zeros((2, 0))
    axes, table, work = survey.new_arrays(n, differenced, options.measure_hessian)
    vectors = np.zeros((len(ROWS), n))
    x0 = np.clip(x0, *box) if box.size else x0
    run = Run(
        settings=np.zeros(1, SETTINGS),
        progress=np.zeros(1, PROGRESS),
        last=np.zeros(1, LAST),
        stopping=np.zeros(1, STOPPING),
        vectors=vectors,
        box=box,
        held=np.zeros(box.shape[1], np.int8),
        queue=np.zeros(1, QUEUE),
        differences=np.zeros(1, differences.RECORD),
        stencil=stencil.new_stencil(n if differenced else 0),
        drift=np.zeros(1, DRIFT),
        marks=np.zeros(n, np.int8),
        verdict=np.zeros(1, verdict.RECORD),
        audit=np.zeros(1, audit.RECORD),
        noise=np.zeros(1, noise.RECORD),
        search=np.zeros(1, search.RECORD),
        retrace=np.zeros(1, retrace.RECORD),
        trail=retrace.new_trail(x0),
        survey=np.zeros(1, survey.RECORD),
        axes=axes,
        table=table,
        work=work,
        borrowed=vectors[GRADIENT:].reshape(3, 1, n),
    )
    s, p = run.settings[0], run.progress[0]
    largest = min(options.max_trust_radius or math.inf, LARGEST_RADIUS)
    s["gtol"] = -1.0 if options.gtol is None else options.gtol
    s["ftol"], s["xtol"], s["norm"] = options.ftol or -1.0, options.xtol or -1.0, options.norm
    s["noise"], p["noise"] = options.noise or -1.0, options.noise or 0.0
    s["measure_hessian"] = options.measure_hessian
    steps_given = options.eps is not None or options.finite_diff_rel_step is not None
    s["steps_given"] = steps_given or options.finite_diff_scheme == "cs"
    s["maxiter"] = max(200 * n, LEAST_MAXITER) if options.maxiter is None else options.maxiter
    s["maxfun"] = options.maxfun
    s["max_radius"] = largest
    # A given curvature chooses the first step better than the guess from f could.
    warm = options.hess_inv0 is not None
    s["first_radius"] = options.initial_trust_radius or (WARM_RADIUS if warm else 0.0)
    # A radius means nothing to the user unless the units are theirs.
    radius_given = options.initial_trust_radius or largest < LARGEST_RADIUS
    s["scale_given"] = options.x_scale is not None or bool(radius_given)
    s["differenced"] = differenced
    p["f_best"], p["precision"], p["maybe_single"], p["unit"] = math.inf, EPS, True, 1.0
    run.last[0]["beta"] = 0.1
    if differenced:
        run.differences[0]["order"] = ORDERS[options.finite_diff_scheme]
    run.differences[0]["f_nearby"] = math.inf

    vectors[X] = vectors[TRIAL_X] = vectors[START_X] = x0
    vectors[SCALE] = 1.0 if options.x_scale is None else options.x_scale
    if differenced and options.eps is not None:
        run.stencil[stencil.ABSOLUTE] = options.eps
    if differenced and options.finite_diff_rel_step is not None:
        run.stencil[stencil.RELATIVE] = options.finite_diff_rel_step
    return run


def new_model(n: int, options: Options, second: Hessian | None) -> Model:
    """Return the model that the options ask for."""
    return make_model(
        n,
        options.model,
        second,
        memory=options.maxcor,
        conic=options.conic,
        free_start=options.initial_trust_radius is None,
        warm=options.hess_inv0,
        step=options.step,
        bounded=restricts(options.bounds),
    )


class Solver:
    """A run in progress. Call `waiting`, evaluate `point`, and `take` the result, in turn."""

    def __init__(
        self, x0: Array, options: Options, differenced: bool, second: Hessian | None = None
    ) -> None:
        self.options = options
        self.differenced, self.second = differenced, second
        self.model = new_model(x0.size, options, second)
        self.run = new_run(x0, options, differenced)
        exact = second is not None and second.exact and options.model == "auto"
        self.run.settings["has_hessian"] = exact
        self.set_deadline(time.monotonic() + options.max_time)
        self.history = History(self.run, options.history, options.return_all)
        recording = options.history or options.return_all
        self.observers: list[Observer] = [self.history.observe] if recording else []
        # A limit or the callback ends the run from outside, and leaves its state fit to go on.
        self.cut = Reason.RUNNING
        self._record, self._queue = self.run.progress[0], self.run.queue[0]
        self._complex = differenced and options.finite_diff_scheme == "cs"
        self._trial_x, self._trial_jac = self.run.vectors[TRIAL_X], self.run.vectors[TRIAL_JAC]
        self._limited = options.maxfun < math.inf or options.max_time < math.inf

    def set_deadline(self, deadline: float) -> None:
        """Set the `time.monotonic` past which no evaluation begins."""
        self.deadline = deadline
        if self.second is not None:
            self.second.deadline = deadline

    def waiting(self) -> bool:
        """Work until a point waits for its value. Return False if the run has ended instead."""
        try:
            if self.cut or not loop.ask(self.run, self.model, self.options.safeguard):
                return False
        except LimitReached as limit:  # in the midst of the model's Hessian products
            self.cut = limit.reason
            return False
        if self._limited:
            count = self._record["nfev"]
            if count >= self.options.maxfun:
                self.cut = Reason.MAXFUN
            elif count > 0 and time.monotonic() >= self.deadline:
                self.cut = Reason.MAX_TIME
        return not self.cut

    def queued(self) -> int:
        """Return how many points of an errand could be evaluated at once, within `maxfun`."""
        if self._queue["with_gradient"] == self.differenced:
            return 0  # each point waits for its differences, or a gradient would be wasted on it
        left = self._queue["count"] - self._queue["answered"]
        return int(min(left, self.options.maxfun - self.nfev))

    def point(self, ahead: int = 0) -> Array:
        """Return a copy of the waiting point, or of a queued one `ahead` of it."""
        x = self._trial_x.copy()
        if ahead:
            errands.point(self.run, ahead, x)
        if self._complex and self._queue["errand"] == DIFFERENCES:
            return self.run.stencil[stencil.BASE] + 1j * x
        return x

    def number(self, value: Any) -> float:
        """Return what the objective gave at the waiting point as the loop needs it."""
        return scalar(value, self._complex and self._queue["errand"] == DIFFERENCES)

    def wants_gradient(self, value: float) -> bool:
        """Say whether the gradient at the waiting point would be used, given its value."""
        return wants_gradient(
            self.run.settings, self.run.progress, self.run.last, self.run.queue, value
        )

    def take(self, value: float, gradient: Any) -> bool:
        """Take the evaluation of the waiting point. Return True if it completes an iteration."""
        known = gradient is not None and math.isfinite(value)
        if known:
            self._trial_jac[...] = vector("The gradient (`jac`)", gradient, self._trial_jac.size)
        elif not self.differenced and self.wants_gradient(value):
            raise ValueError("The gradient (`jac`) is None at a point with a finite value.")
        if not self.observers:
            return loop.tell(self.run, self.model, self.options.radius_rule, value, known)
        starting = self._record["phase"] == START
        moved = loop.tell(self.run, self.model, self.options.radius_rule, value, known)
        arrived = moved or (starting and self._record["phase"] != START)
        for observer in self.observers:
            observer(self.run, arrived)
        return moved

    @property
    def nfev(self) -> int:
        """The number of values of the objective so far."""
        return int(self._record["nfev"])

    @property
    def reason(self) -> Reason:
        """Why the run has ended, or `Reason.RUNNING`."""
        if self.cut or self._record["phase"] != DONE:
            return self.cut
        return Reason(self._record["reason"])

    def result(self) -> OptimizeResult:
        """Return the answer, or the best point so far."""
        result = make_result(self.run, self.model, self.reason)
        if self.options.bounds is not None:
            add_bounds(result, self.options.bounds, self.differenced)
        if self.second is not None:
            result.nhev = int(self._record["nhev"])
            if (
                self.reason is not Reason.RUNNING
                and "hess" not in result
                and math.isfinite(result.fun)
            ):
                matrix, calls = self.second.at(result.x)
                result.nhev += calls
                if matrix is not None:
                    result.hess = matrix
        if self.options.history:
            result.history = self.history.columns()
        if self.options.return_all:
            result.allvecs = [x.copy() for x in self.history.iterates]
        return result
