"""Runs whose function returns its terms: residuals, or the observations of a likelihood.

The engine sees their sum, as in any run. What the terms add is a model and a way to take
differences. docs/terms-method.md has the method.

    state       the arrays that such a run has besides the engine's
    columns     the Jacobian by differences
    jacobian    which Jacobian a point gets: a new one, an updated one, or none
    heights     a start that the data dwarf
    seed        the curvature and the trust region's shape, from the Jacobian
    step        the conic step in that shape
    ending      when the Jacobian shows that the centre is the answer
    model       these as the engine's model, and the loop's `ask` and `tell` around it
    delegated   that model with a step solver of the user's choice
    products    Gauss–Newton for a Jacobian that is too large to factor
    covariance  `cov` and `robust_cov`
    report      what a result gets
    summed      the ordinary run on the sum, which keeps the terms for its result
    solver      the run that the doors drive, which begins with the seed and can hand over to that
"""

from conictr._jit import Array
from conictr.objective.gateway import Objective
from conictr.objective.hessian import Hessian
from conictr.options import Options
from conictr.solver import Solver


def new_solver(
    x0: Array,
    options: Options,
    differenced: bool,
    second: Hessian | None,
    objective: Objective | None = None,
) -> Solver:
    """Return the run that the options ask for, with terms or without."""
    if options.terms is None:
        return Solver(x0, options, differenced, second)
    from conictr.terms.solver import TermSolver  # other runs are spared its import

    solver = TermSolver(x0, options, differenced, second)
    solver.objective = objective
    return solver
