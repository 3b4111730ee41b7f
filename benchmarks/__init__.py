"""Benchmarks of conictr beside its peers. Run ``python -m benchmarks --help`` from the repo root.

From Python::

    from benchmarks import counting, problems

    def solver(fg, x0, **second_derivatives):
        conictr.minimize(fg, x0, jac=True, gtol=1e-12, **second_derivatives)

    costs = [counting.cost(problem, solver) for problem in problems.load("everyday")]
"""
