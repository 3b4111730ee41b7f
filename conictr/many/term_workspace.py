"""`Workspace`, for a function that returns its terms."""

import contextlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from conictr.interface import evaluate
from conictr.many import driver, term_driver
from conictr.many.batch import Batch, Rows
from conictr.many.result import ManyResult
from conictr.many.workspace import Workspace
from conictr.objective.gateway import Objective
from conictr.solver import Solver
from conictr.terms import covariance
from conictr.terms.solver import TermSolver

MOST_TRIES = 10  # rows, for one that shows the number of terms


def seeded_solver(batch: Batch, rows: Rows) -> TermSolver | None:
    """Return a new run with room for its terms, if it would have the seeded model.

    A row with another number of terms fails in the driver, and is then solved in Python.
    """
    for row in np.flatnonzero(np.isfinite(rows.starts).all(axis=1))[:MOST_TRIES]:
        solver, objective = (
            batch.solver(rows.starts[row], batch.objective),
            batch.objective_of(rows, row),
        )
        assert isinstance(solver, TermSolver)
        with contextlib.suppress(Exception):  # which that row will report
            terms = objective.evaluate(solver.point())[0]
            solver.number(terms)
            solver.allocate(len(terms))
            return solver if solver.seeded is not None else None
    return None


class TermWorkspace(Workspace):
    """Its solver is a `TermSolver`, whose arrays the driver renews for each row."""

    _solver: TermSolver

    def __init__(
        self, batch: Batch, rows: Rows, result: ManyResult, stop: NDArray[np.bool_]
    ) -> None:
        super().__init__(batch, rows, result, stop)
        fit = self._solver.fit
        assert fit is not None
        columns = np.empty(fit.jacobians.shape[1:] if batch.objective.has_gradient else (0, 0))
        matrices = (
            np.empty((0, 0, 0)) if a is None else a for a in (result.cov, result.robust_cov)
        )
        self._more = fit.record.copy(), columns, *matrices
        self._for_points: tuple[Any, ...] = fit, columns

    def _new_solver(self) -> Solver:
        solver = seeded_solver(self._batch, self._rows)
        assert solver is not None
        return solver

    def _solve_rows(self, *arguments: Any) -> int:
        return term_driver.solve_rows(*arguments, *self._more)

    def _evaluate_points(self, *arguments: Any) -> None:
        term_driver.evaluate_points(*arguments, *self._for_points)

    def _serve(self, objective: Objective) -> None:
        self._solver.objective = objective
        super()._serve(objective)
        if self._solver.seeded is None:
            while not self._stop[0] and self._solver.waiting():
                evaluate(self._solver, objective)

    def _glance(self, call: driver.Call, rows: NDArray[np.int64]) -> list[int]:
        left, out = super()._glance(call, rows), self._result
        assert out.hess_inv is not None
        assert out.cov is not None
        assert out.robust_cov is not None
        for row in np.setdiff1d(rows, left):
            covariance.sandwich(out.hess_inv[row], 1.0, out.cov[row], out.robust_cov[row])
        out.robust_cov[left] = np.nan
        return left
