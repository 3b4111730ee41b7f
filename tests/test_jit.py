"""A result has the same bits whichever form its kernels run in, and whenever that changes."""

import contextlib
import threading
import zlib
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der
from scipy.sparse import csr_array

import conictr
from conictr._jit import switch
from tests.forms import both_forms, package_kernels
from tests.runs import MODES, X0, assert_same_bits


def jitter(x):
    return zlib.crc32(x.tobytes()) / 2**32 - 0.5


# A value and a gradient each. The Hessian stays Rosenbrock's, which is one more fault.
TROUBLES = {
    "hole": (lambda x: np.nan if x[0] > -0.5 else rosen(x), rosen_der),
    "wall": (lambda x: np.inf if x[1] < 0.9 else rosen(x), rosen_der),
    "NaN gradient": (rosen, lambda x: rosen_der(x) * (np.nan if x[0] > -1.0 else 1.0)),
    "huge": (lambda x: 1e305 * rosen(x), lambda x: 1e305 * rosen_der(x)),
    "subnormal": (lambda x: 1e-315 * rosen(x), lambda x: 1e-315 * rosen_der(x)),
    "overflow": (lambda x: -np.exp(x @ x), lambda x: -2.0 * x * np.exp(x @ x)),
    "unbounded": (np.sum, np.ones_like),
    "flat": (lambda x: 0.0, np.zeros_like),
    "kink": (lambda x: np.abs(x).sum(), np.sign),
    "wrong gradient": (rosen, lambda x: -rosen_der(x)),
    "biased gradient": (lambda x: x @ x, lambda x: 2.0 * x + 1.0),
    "noise": (lambda x: x @ x + 1e-5 * jitter(x), lambda x: 2.0 * x + 1e-3 * jitter(x)),
    "single": (lambda x: np.float32(1.0 + np.cosh(x).sum()), np.sinh),
}
SOURCES = ["auto", "sr1", "l-bfgs", "differences", "hess", "hessp"]


def quiet(function):
    return np.errstate(all="ignore")(lambda *args: function(*args))


def test_every_kernel_but_the_batch_drivers_has_a_python_form():
    without = [kernel.name for kernel in package_kernels() if kernel.python is None]
    assert {name.rpartition(".")[0] for name in without} <= {
        "conictr.many.driver",
        "conictr.many.term_driver",
    }


@pytest.mark.parametrize("bounds", [None, [(-2.0, 0.8)] * 3], ids=["free", "bounded"])
@pytest.mark.parametrize("mode", MODES)
def test_each_call_of_a_kernel_is_the_same_in_both_forms(mode, bounds):
    with both_forms() as called:
        assert conictr.minimize(rosen, X0, bounds=bounds, maxfun=300, **MODES[mode]).nit > 0
    assert called


@pytest.mark.parametrize("mode", SOURCES)
@pytest.mark.parametrize("trouble", TROUBLES)
def test_the_forms_agree_in_trouble(trouble, mode):
    fun, jac = TROUBLES[trouble]
    given = MODES[mode] | ({"jac": jac} if "jac" in MODES[mode] else {})
    given = {name: quiet(value) if callable(value) else value for name, value in given.items()}
    with both_forms() as called:
        conictr.minimize(quiet(fun), X0, maxfun=120, **given)
    assert called


@pytest.mark.parametrize(
    ("mode", "n"), [("auto", 19), ("sr1", 27), ("differences", 9), ("l-bfgs", 4099), ("hessp", 43)]
)
def test_the_forms_agree_on_vectors_that_fill_the_lanes(mode, n):
    x0 = np.random.default_rng(n).uniform(-2.0, 2.0, n)
    with both_forms() as called:
        conictr.minimize(rosen, x0, maxiter=6 if n > 100 else 35, **MODES[mode])
    assert called


@pytest.mark.parametrize("method", ["direct", "dinkelbach", "krylov"])
@pytest.mark.parametrize("hard", [False, True])
def test_the_forms_agree_on_subproblems(method, hard):
    rng, n = np.random.default_rng(0), 150 if method == "krylov" else 11
    A = np.diag(np.linspace(-1.0, 3.0, n)) + (not hard) * np.diag(rng.normal(size=n - 1), 1)
    c, a = rng.normal(size=(2, n)) / n
    if hard:
        c[0] = a[0] = 0.0
    with both_forms() as called:
        conictr.solve_ctrs(csr_array(A + A.T), c, 3.0 * a, 0.5, method=method)
    assert called


@pytest.mark.parametrize("mode", MODES)
def test_a_switch_in_mid_run_changes_no_bit(mode):
    with switch.forced(switch.COMPILED):
        expected = conictr.minimize(rosen, X0, **MODES[mode])
    calls = iter(range(expected.nfev))

    def fun(x):
        if next(calls) == expected.nfev // 2:
            forms.enter_context(switch.forced(switch.COMPILED))
        return rosen(x)

    with contextlib.ExitStack() as forms:
        forms.enter_context(switch.forced(switch.PYTHON))
        assert_same_bits(conictr.minimize(fun, X0, **MODES[mode]), expected)
        assert switch.form == switch.COMPILED


def test_switches_by_another_thread_change_no_bit():
    modes = ["auto", "l-bfgs", "hess"]
    with switch.forced(switch.COMPILED):
        expected = [conictr.minimize(rosen, X0, **MODES[mode]) for mode in modes]
        evaluated = threading.Semaphore(0)

        def fun(x):
            evaluated.release()
            return rosen(x)

        with ThreadPoolExecutor(len(modes)) as pool:
            runs = [pool.submit(conictr.minimize, fun, X0, **MODES[mode]) for mode in modes]
            while not all(run.done() for run in runs):
                for form in (switch.PYTHON, switch.COMPILED):
                    with switch.forced(form):
                        evaluated.acquire(timeout=0.01)
    for run, result in zip(runs, expected, strict=True):
        assert_same_bits(run.result(), result)


@pytest.mark.parametrize("trouble", ["flat", "unbounded", "wall"])
def test_the_users_errstate_holds_in_their_function_and_not_in_kernels(trouble):
    fun, jac = TROUBLES[trouble]

    def watched(x):
        assert set(np.geterr().values()) == {"raise"}
        return fun(x)

    with switch.forced(switch.PYTHON):
        expected = conictr.minimize(fun, X0, jac=jac, maxfun=40)
        with np.errstate(all="raise"):
            assert_same_bits(conictr.minimize(watched, X0, jac=jac, maxfun=40), expected)
