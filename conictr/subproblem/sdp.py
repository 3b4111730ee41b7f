"""The two-step SOCP/SDP formulation of Salahi (2016), through cvxpy.

With q1 and q2 as in `dinkelbach`, the first step finds the least value α as the largest λ with

    q1(x) − λq2(x) + μ(‖x‖² − 1) − (1 − β − a'x)(u0 + u'x) ≥ 0  for all x,   μ ≥ 0,  u0 ≥ ‖u‖.

The second minimizes q1 − αq2 with xx' relaxed to X ⪰ xx', under

    trace(X) ≤ 1,     ‖(1 − β)x − Xa‖ ≤ 1 − β − a'x.

The relaxation is exact in value. Its x is a minimizer only if X = xx'; otherwise it is a mean of
minimizers. So only e'x is taken from it, and the rest of x is solved for on that slice.
"""

import contextlib
import itertools
import math
import signal
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from conictr._extras import import_extra
from conictr._jit import Array
from conictr.subproblem.arrowhead import HARD
from conictr.subproblem.basis import decompose
from conictr.subproblem.problem import Problem, Solution, as_dense
from conictr.subproblem.slices import solve_slices

Settings = Mapping[str, Any]

# The largest order in the paper. There the second step has 80,000 unknowns.
MAX_ORDER = 400
# The interior-point solver is the more robust, but takes O(n⁶) time and O(n⁴) memory.
INTERIOR_POINT_ORDER = 25
INTERIOR_POINT: Settings = {
    "solver": "CLARABEL",
    "tol_gap_abs": 1e-11,
    "tol_gap_rel": 1e-11,
    "tol_feas": 1e-11,
}
FIRST_ORDER: Settings = {"solver": "SCS", "eps_abs": 1e-8, "eps_rel": 1e-8, "max_iters": 5000}
# SCS takes Ctrl-C for itself and returns this status, which cvxpy reports as any other failure.
SCS_INTERRUPTED = -5
# The first step bounds the value from below and x bounds it from above. They must agree this well.
AGREEMENT = 1e-5
# The solver's absolute accuracy on scaled data, which is all there is when the value is 0.
ACCURACY = 1e-7


def solve(problem: Problem) -> Solution:
    """Take both steps and return the best point of the slices that the second suggests."""
    n = problem.c.size
    if n > MAX_ORDER:
        raise ValueError(f"method 'sdp' takes n <= {MAX_ORDER}, not {n}; use method 'auto'")
    cvxpy = import_extra("cvxpy", "sdp", "method 'sdp'")

    A, c, e, kappa = as_dense(problem.A), problem.c, problem.e, problem.kappa
    limit = min(problem.limit, 1.0)
    if limit <= -1.0:  # one feasible point, so Slater's condition fails
        return Solution(-e, False)
    scale = float(max(np.linalg.norm(A, 2), np.linalg.norm(c))) or 1.0
    basis, d = decompose(A, e)

    p = np.array([0.0])
    failure = "The semidefinite programs were not solved accurately; x is the best found."
    solvers = [INTERIOR_POINT, FIRST_ORDER] if n <= INTERIOR_POINT_ORDER else [FIRST_ORDER]
    # A solver needs to be told the size of the denominator at the answer: its least, or 1.
    for solver, denominator in itertools.product(solvers, (1.0 - kappa * limit, 1.0)):
        programs = Programs(cvxpy, A / scale, c / scale, e, kappa, limit, denominator)
        alpha = programs.least_value(solver)
        p = np.append(p, _suggested_slices(programs.relaxed_point(alpha, solver), e))
        x, values, mu = solve_slices(A, c, kappa, basis, d, p.clip(-1.0, limit))
        best = values.argmin()
        if abs(values[best] / scale - alpha) <= AGREEMENT * abs(alpha) + ACCURACY:
            failure = ""
            break
    return Solution(x[best], bool(mu[best] + d.min(initial=math.inf) < HARD * mu[best]), 0, failure)


class Programs:
    """The two programs, as forms in y where (x, 1) = Ty. A step that fails returns NaN.

    T changes neither program. It shrinks the one direction in which 1 − a'x varies, so that y is of
    size 1 where 1 − a'x is about `denominator`. Without it, SCS stalls on the paper's instances.
    Each product with T has a variable of its own, which keeps the constraints at O(n²) entries.
    """

    def __init__(
        self,
        cvxpy: Any,
        A: Array,
        c: Array,
        e: Array,
        kappa: float,
        limit: float,
        denominator: float,
    ) -> None:
        self.cvxpy, self.order = cvxpy, c.size + 1
        pole = np.append(-kappa * e, 1.0)  # 1 − a'x = pole'(x, 1)
        shrink = denominator / math.sqrt(pole @ pole)
        self.T = T = np.eye(self.order) - (1.0 - shrink) * np.outer(pole, pole) / (pole @ pole)
        cross = np.outer(np.append(c, 0.0), pole)
        self.q1 = T @ (np.pad(A, (0, 1)) + 0.5 * (cross + cross.T)) @ T
        self.q2, self.unit = np.outer(T @ pole, T @ pole), denominator**-2
        self.ball = T @ np.diag(np.append(np.ones(c.size), -1.0)) @ T  # ‖x‖² − 1
        self.cut = T @ np.append(-e, limit)  # a multiple of 1 − β − a'x
        self.cut /= np.linalg.norm(self.cut)

    def least_value(self, solver: Settings) -> float:
        """Return λ of the first step."""
        cp = self.cvxpy
        value, mu = cp.Variable(), cp.Variable(nonneg=True)
        u, Tu = cp.Variable(self.order), cp.Variable(self.order)
        cross = cp.outer(self.cut, Tu)
        form = self.q1 - value * (self.unit * self.q2) + mu * self.ball - 0.5 * (cross + cross.T)
        constraints = [form >> 0, Tu == self.T @ u, cp.SOC(u[-1], u[:-1])]
        return self.unit * float(self._optimum(cp.Maximize(value), constraints, value, solver))

    def relaxed_point(self, alpha: float, solver: Settings) -> Array:
        """Return [[X, x], [x', 1]] of the second step."""
        cp, T = self.cvxpy, self.T
        if math.isnan(alpha):
            return np.full_like(T, math.nan)
        Y, slack = cp.Variable(T.shape, PSD=True), cp.Variable(self.order)
        product = T @ slack
        constraints = [
            T[-1] @ Y @ T[-1] == 1.0,
            cp.sum(cp.multiply(self.ball, Y)) <= 0.0,
            slack == Y @ self.cut,
            cp.SOC(product[-1], product[:-1]),
        ]
        objective = cp.Minimize(cp.sum(cp.multiply(self.q1 - alpha * self.q2, Y)))
        return T @ self._optimum(objective, constraints, Y, solver) @ T

    def _optimum(
        self, objective: Any, constraints: list[Any], variable: Any, solver: Settings
    ) -> Array:
        with warnings.catch_warnings(), contextlib.suppress(self.cvxpy.SolverError):
            # The agreement of the two steps is the judge of accuracy.
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            _solve(self.cvxpy.Problem(objective, constraints), solver)
        return np.full(variable.shape, math.nan) if variable.value is None else variable.value


def _solve(program: Any, solver: Settings) -> None:
    """Do what ``program.solve`` does, in its three steps, so as to see the solver's own status."""
    options = dict(solver)
    data, chain, inverse = program.get_problem_data(options.pop("solver"), solver_opts=options)
    solution = chain.solve_via_data(program, data, solver_opts=options)
    if isinstance(solution, dict) and solution["info"]["status_val"] == SCS_INTERRUPTED:
        signal.raise_signal(signal.SIGINT)
    program.unpack_results(solution, chain, inverse)


def _suggested_slices(moments: Array, e: Array) -> Array:
    """Return e'x for x, and for the points where its line of spread meets the sphere.

    The minimizers of which x is a mean differ in e'x along (X − xx')e. That line holds minimizers
    at its ends in the feasible set, and the caller clips to the plane.
    """
    if not np.isfinite(moments).all():
        return np.empty(0)
    X, x = moments[:-1, :-1], moments[:-1, -1]
    spread = X @ e - (e @ x) * x
    spread /= np.linalg.norm(spread) or 1.0
    middle = float(x @ spread)
    half_chord = math.sqrt(max(0.0, middle**2 + 1.0 - float(x @ x)))
    return e @ x + (e @ spread) * np.array([0.0, half_chord - middle, -half_chord - middle])
