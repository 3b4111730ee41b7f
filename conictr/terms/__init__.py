"""Runs whose function returns its terms: residuals, or the observations of a likelihood.

The engine sees their sum, as in any run. What the terms add is a model and a way to take
differences. docs/terms-method.md has the method.

    state       the arrays that such a run has besides the engine's
    columns     the Jacobian by differences
    jacobian    which Jacobian a point gets: a new one, an updated one, or none
    seed        the curvature and the trust region's shape, from the Jacobian
    step        the conic step in that shape
    ending      when the Jacobian shows that the centre is the answer
    model       these as the engine's model, and the loop's `ask` and `tell` around it
    covariance  `cov` and `robust_cov`
    solver      the run that the doors drive, which can hand over to the ordinary model
"""
