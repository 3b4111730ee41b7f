"""Global solvers for the conic and the extended trust-region subproblem."""
