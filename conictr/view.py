"""The border between the user's variables and those of a run with poles (`engine.variables`)."""

from typing import Any

import numpy as np

from conictr._jit import Array
from conictr.engine import variables
from conictr.engine.protocol import Model
from conictr.engine.state import (
    BEST_JAC,
    BEST_X,
    JAC,
    SCALE,
    STEP_ROW,
    Run,
    X,
)
from conictr.engine.stencil import NEARBY_X
from conictr.engine.variables import HIGH_GAP, LOW_GAP, USER_LOWER, USER_UPPER
from conictr.objective.hessian import Hessian


def has_poles(run: Run) -> bool:
    """Say whether any of a run's variables differ from the user's."""
    return len(run.box) == variables.ROWS and bool(run.progress[0]["has_poles"])


def outward(run: Run, point: Array) -> Array:
    """Return a point of the run in the user's variables, as a new array."""
    x = point.copy()
    if has_poles(run):
        variables.to_user(run.box, x)
    return x


def stretches(run: Run, point: Array) -> Array:
    """Return dx/du at a point of the run."""
    factors = np.ones(point.size)
    if has_poles(run):
        variables.from_user(run.box, point, factors)
    return factors


@np.errstate(all="ignore")
def _translated(run: Run) -> Run:
    v, stencil = run.vectors.copy(), run.stencil.copy()
    before = outward(run, v[X] - v[STEP_ROW] * v[SCALE])
    v[SCALE] *= stretches(run, v[X])
    for point, jac in (X, JAC), (BEST_X, BEST_JAC):
        v[jac] /= stretches(run, v[point])
        v[point] = outward(run, v[point])
    v[STEP_ROW] = (v[X] - before) / v[SCALE]
    if stencil.size:
        stencil[NEARBY_X] = outward(run, stencil[NEARBY_X])
    return run._replace(vectors=v, stencil=stencil, box=run.box[USER_LOWER : USER_UPPER + 1])


def user_view(run: Run) -> Run:
    """Return a run to read, whose centre, best points, last step, scale and box are the user's."""
    return _translated(run) if has_poles(run) else run


def user_inverse(run: Run, model: Model) -> Any:
    """Return the model's inverse Hessian in the user's variables."""
    inverse: Any = model.inverse(run)
    if not has_poles(run):
        return inverse
    factors = stretches(run, run.vectors[X])
    if not isinstance(inverse, np.ndarray):
        return inverse.stretched(factors)
    with np.errstate(all="ignore"):
        return inverse * np.outer(factors, factors)


class InnerHessian(Hessian):
    """The user's second derivatives H, as the run sees them: DHD + diag(g·x''), for D = dx/du."""

    def __init__(self, given: Hessian, run: Run) -> None:
        self._given, self._run = given, run
        self.point, self.exact, self.may_be_dense = given.point, given.exact, given.may_be_dense
        self._centre: tuple[Any, Run, Array, Array] | None = None

    def evaluate(self, run: Run) -> Array | None:
        self._given.evaluate(self._at_centre()[0] if has_poles(run) else run)
        return self.dense()

    def dense(self) -> Array | None:
        matrix = self._given.dense()
        if matrix is None or not has_poles(self._run):
            return matrix
        _, factors, bends = self._at_centre()
        with np.errstate(all="ignore"):
            return matrix * factors * factors[:, None] + np.diag(bends)

    def product(self, run: Run, p: Array) -> Array:
        if not has_poles(run):
            return self._given.product(run, p)
        view, factors, bends = self._at_centre()
        image = self._given.product(view, factors * p)
        with np.errstate(all="ignore"):
            return factors * image + bends * p

    def _at_centre(self) -> tuple[Run, Array, Array]:
        """Return the user's view, D and g·x'', which serve all the products at one centre."""
        run = self._run
        key = run.progress[0][["nit", "refreshes", "restarts"]].item()
        if self._centre is None or self._centre[0] != key:
            view, factors = user_view(run), stretches(run, run.vectors[X])
            # x''/x' is D over the distance to the pole below, less D over that to the one above.
            gaps = run.box[[LOW_GAP, HIGH_GAP]]
            distances = np.where(gaps > 0.0, np.abs(view.box - view.vectors[X]) + gaps, np.inf)
            bends = run.vectors[JAC] * (factors / distances[0] - factors / distances[1])
            self._centre = key, view, factors, bends
        return self._centre[1:]
