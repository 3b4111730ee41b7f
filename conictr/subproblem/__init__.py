"""Global solvers for the conic and the extended trust-region subproblem."""

from conictr.subproblem.result import SubproblemResult
from conictr.subproblem.solve import solve_ctrs, solve_etrs

__all__ = ["SubproblemResult", "solve_ctrs", "solve_etrs"]
