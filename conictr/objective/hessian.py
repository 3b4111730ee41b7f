"""The only code that calls the user's second derivatives. Each call gets its own copy of x.

Whatever its form, the Hessian is seen as a `Hessian`: `evaluate` moves it to a point and returns it
if it is a dense array, and `product` multiplies by it there. All is in the user's units.
"""

import math
import time
from typing import Any

import numpy as np
import scipy.sparse
from scipy.optimize import BFGS, SR1, HessianUpdateStrategy
from scipy.sparse.linalg import LinearOperator

from conictr._jit import Array
from conictr.engine.state import JAC, SCALE, Run, X
from conictr.engine.stencil import IMAGINARY_STEP
from conictr.objective.checks import real_array, vector
from conictr.objective.gateway import SCHEMES, Objective
from conictr.reasons import Reason


class LimitReached(Exception):
    """The next call of a user's function would pass `maxfun` or `max_time`."""

    def __init__(self, reason: Reason) -> None:
        self.reason = reason


class Hessian:
    """The second derivatives of one run.

    Attributes
    ----------
    point : ndarray
        Where they were last evaluated. This is all that a checkpoint needs to keep.
    deadline : float
        The `time.monotonic` past which no call is made.
    exact : bool
        Whether negative curvature in them is a fact about the function.
    may_be_dense : bool
        Whether `evaluate` can return an array.
    """

    exact = True
    may_be_dense = False

    def __init__(self, n: int) -> None:
        self.point = np.full(n, math.nan)
        self.deadline = math.inf

    def evaluate(self, run: Run) -> Array | None:
        """Move to the run's centre. Return the Hessian there if it is a dense array."""
        self.point[:] = run.vectors[X]
        return None

    def dense(self) -> Array | None:
        """Return the Hessian at `point` if it is a dense array."""
        return None

    def product(self, run: Run, p: Array) -> Array:
        """Return the Hessian times p, which may be overwritten. The answer is only to be read."""
        raise NotImplementedError

    def at(self, x: Array) -> tuple[Any, int]:
        """Return the matrix at x for a result, or None, and the number of calls that it took."""
        return None, 0

    def _admit(self, run: Run, values: int = 0) -> None:
        """Raise unless the limits leave room for a call that takes this many values of f."""
        s = run.progress[0]
        if s["nfev"] + values > run.settings[0]["maxfun"]:
            raise LimitReached(Reason.MAXFUN)
        if time.monotonic() >= self.deadline:
            raise LimitReached(Reason.MAX_TIME)


class Matrix(Hessian):
    """``hess(x)``: an array, a sparse matrix or a `LinearOperator`."""

    may_be_dense = True

    def __init__(self, n: int, hess: Any) -> None:
        super().__init__(n)
        self._hess = hess
        self._matrix: Any = None

    def evaluate(self, run: Run) -> Array | None:
        x = run.vectors[X]
        if not np.array_equal(x, self.point):
            self._admit(run)
            self._matrix = None  # so that two are never held at once
            self._matrix = _checked(self._call(run), x.size)
            self.point[:] = x
            run.progress["nhev"] += 1
        return self.dense()

    def dense(self) -> Array | None:
        if self._matrix is None and not np.isnan(self.point[0]):
            # A restored run has counted this evaluation already.
            self._matrix = _checked(self._recall(), self.point.size)
        return self._matrix if isinstance(self._matrix, np.ndarray) else None

    def product(self, run: Run, p: Array) -> Array:
        self._admit(run)
        return vector("The Hessian (`hess`) times a vector", self._matrix @ p, p.size)

    def at(self, x: Array) -> tuple[Any, int]:
        if np.isnan(self.point[0]):  # the model has had no use for it
            return None, 0
        if not np.array_equal(x, self.point):  # the run has ended before a step from there
            in_time = time.monotonic() < self.deadline
            return (_checked(self._hess(x.copy()), x.size), 1) if in_time else (None, 0)
        self.dense()
        return _checked(self._matrix, x.size), 0

    def _call(self, run: Run) -> Any:
        return self._hess(run.vectors[X].copy())

    def _recall(self) -> Any:
        return self._hess(self.point.copy())


class Strategy(Matrix):
    """A user's own `HessianUpdateStrategy`. It is told of every accepted step."""

    exact = False

    def __init__(self, n: int, strategy: HessianUpdateStrategy) -> None:
        super().__init__(n, strategy)
        self._jac: Array | None = None
        strategy.initialize(n, "hess")

    def _call(self, run: Run) -> Any:
        x, jac = run.vectors[X], run.vectors[JAC].copy()
        if self._jac is not None:
            self._hess.update(x - self.point, jac - self._jac)
        self._jac = jac
        return self._recall()

    def at(self, x: Array) -> tuple[Any, int]:
        return None if self._jac is None else _checked(self._recall(), x.size), 0

    def _recall(self) -> Any:
        try:
            return self._hess.get_matrix()
        except NotImplementedError:  # SciPy's own methods need only `dot`
            n = self.point.size
            return LinearOperator((n, n), lambda p: self._hess.dot(p.ravel()), dtype=np.float64)


class Products(Hessian):
    """``hessp(x, p)``."""

    def __init__(self, n: int, hessp: Any) -> None:
        super().__init__(n)
        self._hessp = hessp

    def product(self, run: Run, p: Array) -> Array:
        self._admit(run)
        image = self._hessp(self.point.copy(), p)
        run.progress["nhev"] += 1
        return vector("The Hessian product (`hessp`)", image, p.size)


class Differences(Hessian):
    """Products as differences of the user's gradient, by one of `SCHEMES`."""

    def __init__(self, n: int, scheme: str, objective: Objective) -> None:
        super().__init__(n)
        self._scheme = scheme
        self._objective = objective

    def product(self, run: Run, p: Array) -> Array:
        x, precision = self.point, float(run.progress[0]["precision"])
        # At a length of 1, the variable that moves most moves by its own size.
        unit = 1.0 / float(np.max(np.abs(p) / np.maximum(np.abs(x), run.vectors[SCALE])))
        ahead, behind = _room(run.box[:2], x, p)
        length = unit * precision ** (1.0 / 3.0)
        if self._scheme == "cs":
            length = unit * IMAGINARY_STEP
            ends = x + 1j * length * p, None
        elif self._scheme == "3-point" and 0.5 * length <= min(np.min(ahead), np.min(behind)):
            ends = x + 0.5 * length * p, x - 0.5 * length * p
        else:  # each variable moves to a side that has room, which may take a point for each side
            length = min(unit * math.sqrt(precision), float(np.min(np.maximum(ahead, behind))))
            if np.all(ahead >= length):
                ends = x + length * p, None
            elif np.all(behind >= length):
                ends, length = (x - length * p, None), -length
            else:
                forward = np.where(ahead >= length, p, 0.0)
                ends = x + length * forward, x - length * (p - forward)
        self._admit(run, (1 if ends[1] is None else 2) * self._objective.paired)
        high = self._gradient(run, ends[0])
        if ends[1] is None:
            low = np.zeros(1) if self._scheme == "cs" else run.vectors[JAC]
        else:
            high = high.copy()
            self._admit(run)
            low = self._gradient(run, ends[1])
        run.progress["nhev"] += 1
        with np.errstate(all="ignore"):
            return (high - low) / length

    def _gradient(self, run: Run, x: Any) -> Array:
        if run.box.size and self._scheme != "cs":
            np.clip(x, *run.box[:2], out=x)  # against rounding
        gradient = self._objective.gradient(x)
        run.progress["nfev"] += self._objective.paired
        run.progress["njev"] += 1
        if gradient is None:  # as it may be outside the domain
            return np.full(x.size, math.nan)
        if self._scheme == "cs":
            if not np.iscomplexobj(gradient):
                raise ValueError("`hess='cs'` needs a complex gradient at a complex x.")
            gradient = np.imag(gradient)
        return vector("The gradient (`jac`)", gradient, x.size)


def _room(box: Array, x: Array, p: Array) -> tuple[Any, Any]:
    """Return how far each variable may follow p, and how far it may follow −p, in units of p."""
    if not box.size:
        return math.inf, math.inf
    with np.errstate(all="ignore"):
        down, up = np.where(p == 0.0, math.inf, np.abs((box - x) / p))
    return np.where(p > 0.0, up, down), np.where(p > 0.0, down, up)


def second_derivatives(
    hess: Any, hessp: Any, n: int, objective: Objective | None = None
) -> Hessian | None:
    """Return the gateway for one run, or None if the model should learn the curvature itself.

    Without an `objective` there are no extra arguments, and no gradient to take differences of.
    """
    if not (hessp is None or callable(hessp)):
        raise TypeError(f"`hessp` must be callable, not {type(hessp).__name__}.")
    if type(hess) in (BFGS, SR1):  # a request for a quasi-Newton model, which ours are
        return None
    if isinstance(hess, HessianUpdateStrategy):
        return Strategy(n, hess)
    if isinstance(hess, str) and hess in SCHEMES:
        # Differences of differences would cost n² values, and be mostly noise.
        return Differences(n, hess, objective) if objective and objective.has_gradient else None
    if hess is None:
        return None if hessp is None else Products(n, objective.bind(hessp) if objective else hessp)
    if callable(hess) and not isinstance(hess, LinearOperator | type):
        return Matrix(n, objective.bind(hess) if objective else hess)
    raise (ValueError if isinstance(hess, str) else TypeError)(
        f"`hess` must be a function of x, one of {SCHEMES} or a HessianUpdateStrategy "
        f"instance, not {hess!r:.60}."
    )


def _checked(matrix: Any, n: int) -> Any:
    """Return what `hess` gave as an operator, or as a float64 copy."""
    name = "The Hessian (`hess`)"
    if scipy.sparse.issparse(matrix):
        matrix = scipy.sparse.csr_array(matrix, copy=True)
        matrix.data = real_array(name, matrix.data)
    elif not isinstance(matrix, LinearOperator):
        matrix = real_array(name, matrix).copy()
        if matrix.size == n == 1:
            return matrix.reshape(1, 1)
    if matrix.shape != (n, n):
        raise ValueError(f"{name} has shape {matrix.shape}, but x needs shape {(n, n)}.")
    return matrix
