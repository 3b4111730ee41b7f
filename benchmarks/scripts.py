"""Whole programs that solve Rosenbrock's problem, for timing a process from its start."""

# For each mode: what the solver is given, conictr's further options, and SciPy's method.
_CALLS = {
    "dense": ("jac=rosen_der", "", "BFGS"),
    "differences": ("", "", "BFGS"),
    "limited-memory": ("jac=rosen_der", "model='l-bfgs'", "L-BFGS-B"),
    "hessian": ("jac=rosen_der, hess=rosen_hess", "", "trust-exact"),
    "products": ("jac=rosen_der, hessp=rosen_hess_prod", "", "trust-krylov"),
}
MODES = tuple(_CALLS)

_PROGRAM = """\
from scipy.optimize import rosen, rosen_der, rosen_hess, rosen_hess_prod
from {module} import minimize
assert minimize({arguments}).fun < 1e-6
"""


def with_conictr(mode: str) -> str:
    given, options, _ = _CALLS[mode]
    return _program("conictr", given, options)


def with_scipy(mode: str) -> str:
    given, _, method = _CALLS[mode]
    return _program("scipy.optimize", given, f"method={method!r}")


def _program(module: str, *keywords: str) -> str:
    arguments = ", ".join(filter(None, ["rosen, [-1.2, 1.0]", *keywords]))
    return _PROGRAM.format(module=module, arguments=arguments)
