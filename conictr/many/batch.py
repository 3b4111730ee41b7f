"""What the problems of a batch share, what each has of its own, and how Python solves one."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import HessianUpdateStrategy

from conictr._jit import Array
from conictr.interface import run_to_end
from conictr.many.result import COUNTS, ManyResult, record_error
from conictr.objective.gateway import Objective
from conictr.objective.hessian import second_derivatives
from conictr.options import Options
from conictr.reasons import Reason
from conictr.result import answer, measured_hessian
from conictr.solver import Solver
from conictr.terms import new_solver

Advance = Callable[[int], object]  # is told how many more problems are finished


def ignore(count: int) -> None:
    """The `Advance` of a batch that nobody watches."""


# These two are plain classes because Dask takes tuples and dataclasses apart, in search of tasks.
class Rows:
    """The starts of some problems, and the arguments that have one entry for each."""

    def __init__(self, starts: Array, args: tuple[Any, ...]) -> None:
        self.starts, self.args = starts, args

    def __len__(self) -> int:
        return len(self.starts)

    def chunk(self, rows: range) -> "Rows":
        """Return some consecutive rows."""
        part = slice(rows.start, rows.stop)
        return Rows(self.starts[part], tuple(values[part] for values in self.args))


class Batch:
    """The functions, arguments and options that all the problems share."""

    def __init__(self, objective: Objective, hess: Any, hessp: Any, options: Options) -> None:
        self.objective, self.hess, self.hessp, self.options = objective, hess, hessp, options

    def objective_of(self, rows: Rows, row: int) -> Objective:
        """Return the objective with one problem's arguments after the shared ones."""
        objective = copy.copy(self.objective)
        objective.args += tuple(values[row] for values in rows.args)
        return objective

    def solver(self, x0: Array, objective: Objective) -> Solver:
        """Return a new run."""
        stateful = isinstance(self.hess, HessianUpdateStrategy)
        hess = copy.deepcopy(self.hess) if stateful else self.hess
        second = second_derivatives(hess, self.hessp, x0.size, objective)
        return new_solver(x0, self.options, not objective.has_gradient, second, objective)

    def solve_row(self, rows: Rows, row: int, result: ManyResult) -> None:
        """Solve one problem as `minimize` does, and write its outcome to the result."""
        if not np.isfinite(rows.starts[row]).all():
            result.reason[row] = Reason.NOT_FINITE_AT_START
            return
        objective = self.objective_of(rows, row)
        solver = self.solver(rows.starts[row], objective)
        try:
            run_to_end(solver, objective)
            result.reason[row] = solver.reason
        except Exception as error:
            record_error(result, row, error)
        report(solver, row, result)


def report(solver: Solver, row: int, result: ManyResult) -> None:
    """Write a run's answer and counts to a row of the result."""
    result.x[row], result.fun[row], result.jac[row] = answer(solver.run, solver.reason)
    verdict, matrices = solver.findings()
    for name, matrix in (measured_hessian(solver.run, verdict) | matrices).items():
        getattr(result, name)[row] = matrix
    for name in COUNTS:
        getattr(result, name)[row] = solver.run.progress[0][name]
