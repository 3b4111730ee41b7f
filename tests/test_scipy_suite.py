"""SciPy's own method-independent tests, run from the installed SciPy with conictr as the method."""

import inspect
import warnings

import pytest
import scipy.optimize

import conictr

with warnings.catch_warnings(action="ignore"):  # SciPy's marks are not registered here
    from scipy.optimize.tests import test_optimize as suite

# The name decides which derivatives SciPy's tests pass: none, a gradient, or a Hessian too.
NAMES = ["bfgs", "newton-cg", "trust-exact"]


@pytest.fixture(autouse=True)
def routed(monkeypatch):
    """Send every call of minimize, whatever its method, to conictr. Fail if there was none."""
    minimize, calls = scipy.optimize.minimize, []

    def route(fun, x0, *args, method=None, **arguments):
        calls.append(method)
        return minimize(fun, x0, *args, method=conictr.method, **arguments)

    monkeypatch.setattr(scipy.optimize, "minimize", route)
    yield
    assert calls


def run(path, *arguments):
    test = suite
    for name in path.split("."):
        if not hasattr(test, name):
            scipy.optimize.minimize(abs, 0, options={"maxiter": 0})
            pytest.skip(f"this SciPy has no {name}")
        test = getattr(test, name)
        if inspect.isclass(test):
            test = test()
            test.setup_method()
    test(*arguments)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(
    "path",
    [
        "TestOptimizeSimple.test_minimize_callback_copies_array",
        "TestOptimizeSimple.test_no_increase",
        "TestOptimizeSimple.test_respect_maxiter",
        "TestOptimizeSimple.test_nan_values",
        "TestOptimizeSimple.test_duplicate_evaluations",
        "TestOptimizeSimple.test_minimize_warnings_gh1953",
        "test_minimize_maxiter_noninteger",
    ],
)
def test_with_each_kind_of_derivative(path, name):
    run(path, name)


@pytest.mark.parametrize("interface", [0, 1, 2])
def test_stop_iteration(interface):
    run("TestOptimizeSimple.test_callback_stopiteration", "bfgs", interface)


@pytest.mark.parametrize("workers", [None, 2])
def test_workers(workers):
    run("TestWorkers.test_smoke", workers, "bfgs")


@pytest.mark.parametrize(
    "path",
    [
        "TestOptimizeSimple.test_bfgs_double_evaluations",
        "TestOptimizeSimple.test_finite_differences_jac",
        "TestOptimizeSimple.test_minimize_tol_parameter",
        "TestOptimizeSimple.test_minimize_coerce_args_param",
        "TestOptimizeSimple.test_ndim_error",
        "TestOptimizeResultAttributes.test_attributes_present",
        "test_obj_func_returns_scalar",
        "test_result_x_shape_when_len_x_is_one",
        "test_x_overwritten_user_function",
    ],
)
def test_once(path):
    run(path)


@pytest.mark.parametrize(
    "call",
    [
        ["TestLBFGSBBounds.test_minimize_l_bfgs_b_bounds"],
        ["TestLBFGSBBounds.test_minimize_l_bfgs_b_bounds_FD"],
        ["TestLBFGSBBounds.test_minimize_l_bfgs_b_incorrect_bounds", [(10, 1), (1, 10)]],
        ["TestLBFGSBBounds.test_minimize_l_bfgs_b_incorrect_bounds", [(1, 10), (10, 1)]],
        ["TestOptimizeSimple.test_minimize_invalid_bounds", "l-bfgs-b"],
        ["TestWorkers.test_equal_bounds", None, "l-bfgs-b"],
        ["test_all_bounds_equal", "L-BFGS-B"],
        ["test_bounds_with_list"],
    ],
    ids=lambda call: call[0],
)
def test_bounds(call):
    run(*call)


@pytest.mark.parametrize("jac", [False, scipy.optimize.rosen_der])
@pytest.mark.parametrize(
    "form", [scipy.optimize.Bounds, lambda low, high: list(zip(low, high, strict=True))]
)
def test_equal_bounds(jac, form):
    problem = {"fun": scipy.optimize.rosen, "jac": jac}
    run("test_equal_bounds", "L-BFGS-B", problem, form, (None, None), None)
