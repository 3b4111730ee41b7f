"""The step's subproblem for a solver that the user chooses: a method by name, or their own.

A solver gets the paper's form, on the unit ball and without the factor ½:

    minimize  c'x/(1 − a'x) + x'Ax/(1 − a'x)²   over  ‖x‖ ≤ 1,  1 − a'x ≥ β,

so c = Δg, A = Δ²B/2 and its a is Δ times the horizon.
"""

import importlib.util
import math
from typing import NamedTuple

import numpy as np

from conictr._jit import Array
from conictr.components import StepSolver
from conictr.objective.checks import vector
from conictr.subproblem import sdp, solve_ctrs

METHODS = ("direct", "krylov", "dinkelbach", "sdp")
MARGIN = 1e-9  # the share by which an answer must beat the Cauchy point, so that rounding does not


class Method(NamedTuple):
    """A method of `solve_ctrs`, as a `StepSolver`."""

    name: str

    def solve(self, A: Array, c: Array, a: Array, beta: float) -> Array:
        """Return the method's answer, whether or not it has converged."""
        return solve_ctrs(A, c, a, beta, method=self.name).x


def choose_solver(step: object, order: int) -> StepSolver | None:
    """Return the solver for subproblems up to this order, or None for the model's own."""
    if not isinstance(step, str):
        if isinstance(step, type) or not isinstance(step, StepSolver) or not callable(step.solve):
            raise TypeError(
                "`step` must be a name or an object with a method solve(A, c, a, beta), "
                f"not {step!r:.60}."
            )
        return step
    if step == "auto":
        return None
    if step not in METHODS:
        raise ValueError(f"`step` must be one of {('auto', *METHODS)}, not {step!r:.60}.")
    if step == "sdp" and order > sdp.MAX_ORDER:
        raise ValueError(
            f"`step='sdp'` takes at most {sdp.MAX_ORDER} variables, and a dense model or `hess` "
            f"may give it all {order:,}. Use model='l-bfgs' or `hessp`, or another `step`."
        )
    if step == "sdp" and importlib.util.find_spec("cvxpy") is None:
        raise ImportError("`step='sdp'` needs cvxpy: pip install 'conictr[sdp]'")
    return Method(step)


def ask_solver(
    solver: StepSolver, B: Array, g: Array, horizon: Array, beta: float, radius: float
) -> tuple[Array, float] | None:
    """Return the solver's step and its predicted fall, or None if the model must find its own.

    An answer that is not feasible is drawn towards 0 until it is. It is then taken only if it is
    better than the Cauchy point, on which the convergence of the run rests.
    """
    with np.errstate(all="ignore"):
        A, c, a = (0.25 * radius * radius) * (B + B.T), radius * g, radius * horizon
    if not (c.size and np.isfinite(A).all() and np.isfinite(c).all() and np.isfinite(a).all()):
        return None
    answer = solver.solve(A.copy(), c.copy(), a.copy(), beta)
    x = vector("The point from `step.solve`", answer, c.size)
    with np.errstate(all="ignore"):
        x = x / max(1.0, np.abs(x).max())  # so that its norm cannot overflow
        x /= max(1.0, math.sqrt(x @ x), float(a @ x) / (1.0 - beta))
        w = x / (1.0 - a @ x)
        fall = -float(w @ (c + A @ w))
        better = fall > (1.0 + MARGIN) * _cauchy_fall(A, c, a, beta)
    return (radius * x, fall) if better else None


def _cauchy_fall(A: Array, c: Array, a: Array, beta: float) -> float:
    """Return the most that the model falls along −c, where it is a parabola in x/(1 − a'x)."""
    slope = np.linalg.norm(c)
    if slope == 0.0:
        return 0.0
    way = -c / slope
    tilt, curvature = a @ way, way @ A @ way
    length = 1.0 / max(1.0 - tilt, tilt * beta / (1.0 - beta), 2.0 * curvature / slope)
    return float(length * (slope - length * curvature))
