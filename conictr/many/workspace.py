"""One thread's share of a compiled batch. The driver solves rows, and Python makes their checks."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from conictr.checks import glance
from conictr.engine.arrays import block_of
from conictr.engine.variables import USER_LOWER, USER_UPPER
from conictr.interface import evaluate
from conictr.many import driver
from conictr.many.batch import Batch, Rows, report
from conictr.many.methods import with_methods
from conictr.many.result import ManyResult
from conictr.objective.gateway import Objective
from conictr.reasons import Reason
from conictr.solver import Solver

MOST_NUMBERS = 1_000_000  # in the points that are laid out at once for measuring Hessians


class Workspace:
    """The arrays of one run, in which a thread solves problem after problem."""

    def __init__(
        self, batch: Batch, rows: Rows, result: ManyResult, stop: NDArray[np.bool_]
    ) -> None:
        self._batch, self._rows, self._result, self._stop = batch, rows, result, stop
        self._solver = solver = self._new_solver()
        run, options = solver.run, solver.options
        # A parameter given as an int would make a new type, and so a new compilation.
        components = map(driver.bare, (options.radius_rule, options.safeguard))
        rule, safeguard = (with_methods(c._make(map(float, c))) for c in components)
        arrays = (getattr(result, name) for name in driver.Outcomes._fields)
        outcomes = driver.Outcomes._make(np.empty((0, 0, 0)) if a is None else a for a in arrays)
        self._scratch, block = np.empty(run.vectors.shape[1] + 1), block_of(run)
        memory = run, block, block.copy(), with_methods(solver.model), rule, safeguard
        self._arguments = *memory, self._scratch, outcomes, stop

    def _new_solver(self) -> Solver:
        return self._batch.solver(self._rows.starts[0], self._batch.objective)

    def _solve_rows(self, *arguments: Any) -> int:
        return driver.solve_rows(*arguments)

    def _evaluate_points(self, *arguments: Any) -> None:
        driver.evaluate_points(*arguments)

    def prepare(self, call: driver.Call) -> None:
        """Compile the driver, or load it."""
        self._drive(call, 0, 0, False)
        if self._batch.options.measure_hessian:
            arrays = np.empty((0, 0, 0)), np.empty((0, 0)), np.empty((0, 0, 0))
            self._evaluate_points(call, np.empty(0, np.int64), *arrays, self._scratch, self._stop)

    def solve(self, call: driver.Call, first: int, last: int) -> None:
        """Solve the rows from `first` up to `last`, or until `stop` is set."""
        n = self._rows.starts.shape[1]
        glancing = self._batch.options.measure_hessian and n <= glance.LARGEST
        self._drive(call, first, last, glancing)
        if not glancing:
            return
        most = MOST_NUMBERS // (n * n * (n + 3))
        for begin in range(first, last, most):
            rows = begin + np.flatnonzero(self._result.reason[begin : min(begin + most, last)] < 0)
            for row in self._glance(call, rows):
                # A glance was not enough. The run is gone, so it is made again for a survey.
                self._result.x[row], self._result.hess[row] = self._rows.starts[row], np.nan  # type: ignore[index]
                self._drive(call, row, row + 1, False)

    def _drive(self, call: driver.Call, row: int, last: int, glancing: bool) -> None:
        resume = False
        while (row := self._solve_rows(call, row, last, resume, glancing, *self._arguments)) < last:
            resume = self._check(row)
            row += not resume

    def _check(self, row: int) -> bool:
        """Make the check that a row has come to. Say whether its run goes on."""
        solver, objective = self._solver, self._batch.objective_of(self._rows, row)
        solver.replay([])
        solver.cut = Reason.RUNNING
        try:
            self._serve(objective)
        except Exception:  # Python will meet it again, and report it
            solver.cut = Reason.RAISED
        if solver.reason is Reason.RUNNING and not self._stop[0]:
            return True
        self._result.reason[row] = solver.reason
        report(solver, row, self._result)
        return False

    def _serve(self, objective: Objective) -> None:
        solver = self._solver
        while solver.checking() and not self._stop[0] and solver.within_limits():
            evaluate(solver, objective)

    @np.errstate(all="ignore")
    def _glance(self, call: driver.Call, rows: NDArray[np.int64]) -> list[int]:
        """Measure the Hessians of rows that hold the model's. Return those that need a survey."""
        out, solver, left = self._result, self._solver, []
        assert out.hess is not None
        assert out.hess_inv is not None
        free = np.diagonal(out.hess[rows], axis1=1, axis2=2) != 0.0
        faces = free @ (1 << np.arange(free.shape[1]))
        for face in np.unique(faces):
            some, variables = rows[faces == face], free[np.argmax(faces == face)]
            if face == 0:
                left += some.tolist()
                continue
            plan = glance.plan(
                out.x[some],
                out.hess[some],
                variables,
                solver.run.box[USER_LOWER : USER_UPPER + 1],
                solver.differenced,
            )
            count = plan.points.shape[1]
            values, gradients = np.empty(plan.points.shape[:2]), np.empty(plan.points.shape)
            fits = plan.fits & (out.nfev[some] + count <= solver.options.maxfun)
            arrays = plan.points, values, gradients, self._scratch, self._stop
            self._evaluate_points(call, np.where(fits, some, -1), *arrays)
            given = None if solver.differenced else gradients
            content = out.reason[some] == driver.CONTENT
            inverse, hessian, trusted = glance.read(plan, out.fun[some], values, given, content)
            done = some[trusted]
            out.reason[done], out.hess_inv[done] = Reason.CONVERGED, inverse[trusted]
            out.hess[done] = hessian[trusted]
            out.nfev[done] += count
            out.njev[done] += 0 if solver.differenced else count
            left += some[~trusted].tolist()
        return left
