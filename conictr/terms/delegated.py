"""The seeded model, with its subproblems given to the solver that the user has chosen."""

import numpy as np
import scipy.linalg

from conictr._jit import Array
from conictr.components import StepSolver
from conictr.engine.box import FREE
from conictr.engine.state import HORIZON, STEP_ROW, Run
from conictr.step import ask_solver
from conictr.terms.model import Seeded
from conictr.terms.state import FACE, FACE_SHAPE


class Delegated(Seeded):
    """The solver gets the whole face, in the variables that make the trust region a ball."""

    solver: StepSolver

    def face_step(self, run: Run, g: Array, beta: float, keep: float, share: float) -> float:
        """Write the solver's step on the face, or the model's own if that is of no use."""
        predicted = super().face_step(run, g, beta, keep, share)  # which factors the face, too
        v, factors = run.vectors, self.fit.factors
        free = run.held == FREE if run.held.size else slice(None)
        with np.errstate(all="ignore"):
            steps = scipy.linalg.solve_triangular(
                factors[FACE_SHAPE], np.eye(g.size)[:, free], check_finite=False
            )
            root, horizon = factors[FACE] @ steps, keep * v[HORIZON] @ steps
            subproblem = root.T @ root, g @ steps, horizon
        radius = share * float(self.fit.record[0]["radius"])
        answer = ask_solver(self.solver, *subproblem, beta, radius)
        if answer is None:
            return predicted
        v[STEP_ROW] = steps @ answer[0]
        return answer[1]
