"""What holds for every form of the Hessian."""

import numpy as np
import pytest
import scipy.sparse
from scipy.optimize import rosen, rosen_der, rosen_hess
from scipy.sparse.linalg import aslinearoperator

import conictr
from conictr.objective.hessian import second_derivatives
from conictr.options import Options
from conictr.solver import Solver

FORMS = {
    "dense": lambda hess: {"hess": hess},
    "sparse": lambda hess: {"hess": lambda x: scipy.sparse.coo_matrix(hess(x))},
    "operator": lambda hess: {"hess": lambda x: aslinearoperator(hess(x))},
    "products": lambda hess: {"hessp": lambda x, p: hess(x) @ p},
}
every_form = pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
both_sources = pytest.mark.parametrize("form", [FORMS["dense"], FORMS["products"]], ids=["H", "Hp"])
START = np.array([-1.2, 1.0, -0.5, 0.8, 1.5])


def assert_reaches(result, x):
    assert result.success, result.message
    np.testing.assert_allclose(result.x, x, rtol=1e-4, atol=1e-6)


def wells(signs, unit=1.0):
    """Σ x⁴/4 ± x²/2, which is stationary at 0 and least where |x| is 1 for each minus."""
    return (
        lambda x: (unit * np.sum(x**4 / 4 + signs * x**2 / 2), unit * (x**3 + signs * x)),
        lambda x: unit * np.diag(3 * x**2 + signs),
    )


@every_form
@pytest.mark.parametrize("conic", [True, False])
@pytest.mark.parametrize("safeguard", ["shorten", "fixed"])
def test_rosenbrock_is_solved(form, conic, safeguard):
    given = {"conic": conic, "safeguard": safeguard, **form(rosen_hess)}
    result = conictr.minimize(rosen, [-1.2, 1], jac=rosen_der, **given)
    assert_reaches(result, 1)
    assert result.nfev < 50


@every_form
@pytest.mark.parametrize("gtol", [None, 1e-8])
@pytest.mark.parametrize("start", [0, 1], ids=["at it", "on its ridge"])
@pytest.mark.parametrize("minus", [1, 20], ids=["saddle", "maximum"])
def test_a_saddle_or_a_maximum_is_left(form, gtol, start, minus):
    signs = np.where(np.arange(20) < minus, -1.0, np.linspace(1, 30, 20))
    fg, hess = wells(signs)
    result = conictr.minimize(fg, start * (signs > 0), jac=True, gtol=gtol, **form(hess))
    assert result.success
    np.testing.assert_allclose(abs(result.x), signs < 0, atol=1e-5)


@both_sources
@pytest.mark.parametrize("unit", [1e-160, 1e-12, 1e160])
@pytest.mark.parametrize("x0", [(0, 0), (1, 0), (1, 2)])
def test_the_units_of_f_do_not_matter(form, unit, x0):
    fg, hess = wells(np.array([1.0, -1.0]), unit)
    result = conictr.minimize(fg, x0, jac=True, **form(hess))
    assert result.success
    np.testing.assert_allclose(abs(result.x), [0, 1], atol=1e-5)


@both_sources
@pytest.mark.parametrize("seed", range(5))
def test_a_singular_hessian_does_not_delay_success(form, seed):
    rng = np.random.default_rng(seed)
    A, b = rng.standard_normal((30, 4)) @ rng.standard_normal((4, 12)), rng.standard_normal(30)

    def fg(x):
        return 0.5 * np.sum((A @ x - b) ** 2), A.T @ (A @ x - b)

    result = conictr.minimize(fg, rng.standard_normal(12), jac=True, **form(lambda x: A.T @ A))
    assert result.success
    assert result.fun == pytest.approx(fg(np.linalg.lstsq(A, b, rcond=None)[0])[0])
    assert result.nfev < 25


@both_sources
@pytest.mark.parametrize("seed", range(3))
def test_minimizers_that_are_not_isolated_are_reached_fast(form, seed):
    rng = np.random.default_rng(seed)
    root = rng.standard_normal((6, 3))

    def fg(x):
        U = x.reshape(6, 3)
        error = U @ U.T - root @ root.T
        return np.sum(error**2) / 4, (error @ U).ravel()

    def hess(x):
        return np.array([fg(x + 1e-30j * row)[1].imag / 1e-30 for row in np.eye(18)])

    result = conictr.minimize(fg, rng.standard_normal(18), jac=True, **form(hess))
    assert result.success
    assert result.fun < 1e-12
    assert result.nfev < 40


@both_sources
@pytest.mark.parametrize(
    "wrong",
    [
        lambda x: -rosen_hess(x),
        lambda x: 1e6 * rosen_hess(x),
        lambda x: 1e-6 * rosen_hess(x),
        lambda x: np.eye(2),
        lambda x: np.zeros((2, 2)),
        lambda x: np.full((2, 2), np.nan),
        lambda x: rosen_hess(x) if x[0] < 0 or x[0] > 0.5 else np.diag([np.inf, 1]),
        lambda x: rosen_hess(x) * [[1, 1 + 1e-9], [1, 1]],
    ],
    ids=["sign", "large", "small", "identity", "zero", "NaN", "inf in places", "asymmetric"],
)
def test_a_wrong_hessian_does_not_end_the_run(form, wrong):
    with np.errstate(invalid="ignore"):
        result = conictr.minimize(rosen, [-1.2, 1], jac=rosen_der, **form(wrong))
    assert_reaches(result, 1)
    assert result.nfev < 200


@every_form
def test_a_hessian_serves_without_a_gradient(form):
    assert_reaches(conictr.minimize(rosen, [-1.2, 1], **form(rosen_hess)), 1)


@every_form
@pytest.mark.parametrize(
    "then", [{}, {"model": "l-bfgs"}, *(f(rosen_hess) for f in FORMS.values())]
)
def test_hess_inv_is_definite_and_warms_any_mode(form, then):
    first = conictr.minimize(rosen, [0, 1], jac=rosen_der, maxiter=1, **form(rosen_hess))
    assert np.linalg.eigvalsh(first.hess_inv @ np.eye(2))[0] > 0
    again = conictr.minimize(rosen, first.x, jac=rosen_der, hess_inv0=first.hess_inv, **then)
    assert_reaches(again, 1)


@pytest.mark.parametrize("form", [*FORMS.values(), lambda hess: {}], ids=[*FORMS, "limited"])
def test_a_run_rebuilt_from_its_memory_at_every_call_gives_the_same_bits(form):
    given = {"hess": None, "hessp": None, **form(rosen_hess)}
    options = Options(model="auto" if form(rosen_hess) else "l-bfgs")

    def new():
        return Solver(START, options, False, second_derivatives(**given, n=START.size))

    def rebuilt(old):
        solver = new()
        for ours, theirs in zip(solver.run, old.run, strict=True):
            ours[:] = theirs
        for name, array in solver.model.memory().items():
            array[...] = old.model.memory()[name]
        return solver

    def finish(between):
        solver = new()
        while (solver := between(solver)).waiting():
            solver = between(solver)
            solver.take(rosen(solver.point()), rosen_der(solver.point()))
        return between(solver).result()

    whole, pieced = finish(lambda solver: solver), finish(rebuilt)
    assert whole.success
    for key in whole.keys() - {"hess_inv", "hess"}:
        np.testing.assert_array_equal(pieced[key], whole[key])
    np.testing.assert_array_equal(pieced.hess_inv @ START, whole.hess_inv @ START)
