"""One run with its components and limits: what `minimize` and `Optimizer` both drive."""

import math
import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import OptimizeResult

from conictr._jit import Array
from conictr.checks.outcome import GoOn, Verdict
from conictr.engine import differences, loop, stencil, variables
from conictr.engine.arrays import allocate
from conictr.engine.protocol import Model
from conictr.engine.state import (
    DONE,
    EPS,
    SCALE,
    START,
    START_X,
    TRIAL_JAC,
    TRIAL_X,
    UNMEASURED,
    Run,
    X,
)
from conictr.engine.trial import wants_gradient
from conictr.inquiry import Inquiry, Replies, go_on
from conictr.models import make_model
from conictr.objective.bounds import restricts
from conictr.objective.checks import scalar, vector
from conictr.objective.hessian import Hessian, LimitReached
from conictr.options import Options
from conictr.reasons import Reason
from conictr.result import add_bounds, make_result
from conictr.view import InnerHessian, outward, stretches, user_view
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
    run = allocate(n, restricts(options.bounds), differenced)
    if run.box.size:
        run.box[:2] = run.box[variables.USER_LOWER : variables.USER_UPPER + 1] = options.bounds
        x0 = np.clip(x0, *run.box[:2])
    s, p = run.settings[0], run.progress[0]
    largest = min(options.max_trust_radius or math.inf, LARGEST_RADIUS)
    s["gtol"] = -1.0 if options.gtol is None else options.gtol
    s["ftol"], s["xtol"], s["norm"] = options.ftol or -1.0, options.xtol or -1.0, options.norm
    s["noise"], p["noise"] = options.noise or -1.0, options.noise or 0.0
    s["measure_hessian"] = options.measure_hessian
    s["maxiter"] = max(200 * n, LEAST_MAXITER) if options.maxiter is None else options.maxiter
    s["maxfun"] = options.maxfun
    s["max_radius"] = largest
    # A given curvature chooses the first step better than the guess from f could.
    warm = options.hess_inv0 is not None
    s["first_radius"] = options.initial_trust_radius or (WARM_RADIUS if warm else 0.0)
    # A radius means nothing to the user unless the units are theirs.
    radius_given = options.initial_trust_radius or largest < LARGEST_RADIUS
    s["scale_given"] = options.x_scale is not None or bool(radius_given)
    s["finds_poles"] = largest == LARGEST_RADIUS  # a limit on the steps is in the user's units
    s["differenced"] = differenced
    p["f_best"], p["precision"], p["maybe_single"], p["unit"] = math.inf, EPS, True, 1.0
    p["f_noise"], p["nit_noise"] = math.inf, -1
    run.last[0]["beta"] = 0.1
    if differenced:
        run.differences[0]["order"] = ORDERS[options.finite_diff_scheme]
    run.differences[0]["f_nearby"] = math.inf

    vectors = run.vectors
    vectors[X] = vectors[TRIAL_X] = vectors[START_X] = x0
    run.trail[:] = x0[: run.trail.size]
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
        self.run = new_run(x0, options, differenced)
        inner = (
            InnerHessian(second, self.run) if second is not None and self.run.box.size else second
        )
        self.model = new_model(x0.size, options, inner)
        exact = second is not None and second.exact and options.model == "auto"
        self.run.settings["has_hessian"] = exact
        self.set_deadline(time.monotonic() + options.max_time)
        self.history = History(self.run, options.history, options.return_all)
        recording = options.history or options.return_all
        self.observers: list[Observer] = [self.history.observe] if recording else []
        # A limit or the callback ends the run from outside, and leaves its state fit to go on.
        self.cut = Reason.RUNNING
        self.verdict: Verdict | None = None  # if a check has ended the run
        # What the check under way has been sent. The list only grows, and is kept only on request.
        self.replies: Replies = []
        self.keeps_replies = False
        self._inquiry: Inquiry | None = None
        self._record, self._round = self.run.progress[0], self.run.differences[0]
        self._complex = differenced and options.finite_diff_scheme == "cs"
        self._trial_x, self._trial_jac = self.run.vectors[TRIAL_X], self.run.vectors[TRIAL_JAC]
        self._bounded = bool(self.run.box.size)
        self._limited = options.maxfun < math.inf or options.max_time < math.inf

    def set_deadline(self, deadline: float) -> None:
        """Set the `time.monotonic` past which no evaluation begins."""
        self.deadline = deadline
        if self.second is not None:
            self.second.deadline = deadline

    def waiting(self) -> bool:
        """Work until a point waits for its value. Return False if the run has ended instead."""
        try:
            while not self.cut and not (self._inquiry is None and self._ask()):
                if self.checking():
                    break
                if self._record["phase"] == DONE:
                    return False
        except LimitReached as limit:  # in the midst of the model's Hessian products
            self.cut = limit.reason
        return not self.cut and (not self._limited or self.within_limits())

    def within_limits(self) -> bool:
        """Say whether another evaluation may begin, and if not, cut the run."""
        count = self.nfev  # NumPy's own integer takes microseconds to compare with a float
        if count >= self.options.maxfun:
            self.cut = Reason.MAXFUN
        elif count > 0 and time.monotonic() >= self.deadline:
            self.cut = Reason.MAX_TIME
        return not self.cut

    def memory(self) -> dict[str, NDArray[Any]]:
        """Return the arrays that the run's future depends on, besides those of `run`."""
        return self.model.memory()

    def make_room(self, memory: Mapping[str, NDArray[Any]]) -> None:
        """Give `memory` the shapes of a saved one, as far as evaluations decide them."""

    def replay(self, replies: Replies) -> None:
        """Forget any check and its verdict. The next one that is due is first sent these."""
        self._inquiry, self.verdict, self.replies = None, None, replies

    def _ask(self) -> bool:
        return loop.ask(self.run, self.model, self.options.safeguard)

    def checking(self) -> bool:
        """Begin the check that is due, or act on one that has ended. Say whether it waits."""
        if self._record["phase"] < UNMEASURED:
            return False
        if self._inquiry is None:
            self._inquiry = Inquiry(self.run, self.model, self.replies)
        if self._inquiry.outcome is not None and self._conclude(self._inquiry.outcome):
            self._notify(True)  # a limit had held this move back, and has since been raised
        return self._inquiry is not None

    def _conclude(self, outcome: Verdict | GoOn) -> bool:
        """Act on what a check has found. Return True if that completes an iteration."""
        self._inquiry, self.replies = None, []
        if isinstance(outcome, GoOn) and (outcome.lower is None or self._may_move()):
            with np.errstate(all="ignore"):
                return go_on(self.run, self.model, self.options.radius_rule, outcome)
        self.verdict = outcome if isinstance(outcome, Verdict) else Verdict(Reason.MAXITER)
        self._record["phase"], self._record["reason"] = DONE, self.verdict.reason
        return False

    def _may_move(self) -> bool:
        return bool(self._record["nit"] < self.run.settings[0]["maxiter"])

    def queued(self) -> int:
        """Return how many points could be evaluated at once, within `maxfun`."""
        left = self._round["count"] - self._round["answered"]
        # A gradient would be wasted on most points of a check that has not asked for it.
        if self._inquiry is not None and (self.differenced or self._inquiry.with_gradients):
            left = self._inquiry.left
        return int(min(left, self.options.maxfun - self.nfev))

    def point(self, ahead: int = 0) -> Array:
        """Return a copy of the waiting point, or of a queued one `ahead` of it."""
        run = self.run
        x = self._trial_x.copy() if self._inquiry is None else self._inquiry.point(ahead).copy()
        if ahead and self._inquiry is None:
            differences.point(run.differences, run.stencil, run.box, ahead, x)
        if self._complex and self._round["count"]:
            base = run.stencil[stencil.BASE]
            return outward(run, base) + 1j * x * stretches(run, base)
        if self._bounded and self._record["has_poles"]:
            variables.to_user(run.box, x)
        return x

    def number(self, value: Any) -> float:
        """Return what the objective gave at the waiting point as the loop needs it."""
        return scalar(value, self._complex and self._round["count"] > 0)

    def wants_gradient(self, value: float) -> bool:
        """Say whether the gradient at the waiting point would be used, given its value."""
        if self._inquiry is not None:
            return self._inquiry.wants_gradient(value)
        return wants_gradient(self.run.settings, self.run.progress, self.run.last, value)

    def derivative(self, name: str, given: Any) -> Any:
        """Return a gradient as `take` needs it, or say what is wrong with it."""
        return vector(name, given, self._trial_jac.size)

    def lacks_only_gradient(self) -> bool:
        """Say whether the waiting point's value is known, so that `take_gradient` would do."""
        return False

    def take_gradient(self, gradient: Any) -> bool:
        """As `take`, for such a point."""
        raise NotImplementedError

    def take(self, value: float, gradient: Any) -> bool:
        """Take the evaluation of the waiting point. Return True if it completes an iteration."""
        known = gradient is not None and math.isfinite(value)
        if known:
            self._trial_jac[...] = vector("The gradient (`jac`)", gradient, self._trial_jac.size)
            if self._bounded and self._record["has_poles"]:
                point = self._trial_x if self._inquiry is None else self._inquiry.point()
                variables.from_user(self.run.box, point, self._trial_jac)
        elif not self.differenced and self.wants_gradient(value):
            raise ValueError("The gradient (`jac`) is None at a point with a finite value.")
        if self._inquiry is not None:
            return self._reply(self._inquiry, value, self._trial_jac if known else None)
        if not self.observers:
            return loop.tell(self.run, self.model, self.options.radius_rule, value, known)
        starting = self._record["phase"] == START
        moved = loop.tell(self.run, self.model, self.options.radius_rule, value, known)
        self._notify(moved or (starting and self._record["phase"] != START))
        return moved

    def _reply(self, inquiry: Inquiry, value: float, gradient: Array | None) -> bool:
        """Serve a check. A verdict waits for `waiting`, so that no checkpoint has to hold one."""
        reply = inquiry.take(value, gradient)
        if self.keeps_replies:
            self.replies.append(reply)
        goes_on = isinstance(inquiry.outcome, GoOn) and self._may_move()
        moved = goes_on and inquiry.outcome is not None and self._conclude(inquiry.outcome)
        self._notify(moved)
        return moved

    def _notify(self, arrived: bool) -> None:
        run = user_view(self.run) if arrived and self.observers else self.run
        for observer in self.observers:
            observer(run, arrived)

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

    def findings(self) -> tuple[Verdict | None, dict[str, Any]]:
        """Return the verdict of the check that has ended the run, and further matrices by name."""
        return self.verdict, {}

    def result(self) -> OptimizeResult:
        """Return the answer, or the best point so far."""
        verdict, matrices = self.findings()
        result = make_result(self.run, self.model, self.reason, verdict)
        result.update(matrices)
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
