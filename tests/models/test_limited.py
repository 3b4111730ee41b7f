"""The limited-memory model, against dense formulas, conjugate gradients and L-BFGS-B."""

import pickle
import tracemalloc

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import conictr
from conictr.models import LARGEST_DENSE
from conictr.models.inverse import LimitedInverse
from conictr.models.limited import new_limited, remember
from conictr.models.pairs import BLOCK, descent, learn_diagonal


def bfgs(B, d, y):
    return B - np.outer(B @ d, B @ d) / (d @ B @ d) + np.outer(y, y) / (d @ y)


def definite(rng, n):
    root = rng.standard_normal((n, n))
    return root @ root.T / n + 0.1 * np.eye(n)


def quadratic(A):
    return lambda x: (0.5 * (x - 1) @ (A @ (x - 1)), A @ (x - 1))


@pytest.mark.parametrize(("m", "count"), [(1, 3), (4, 0), (4, 2), (4, 4), (4, 11)])
def test_descent_solves_with_the_bfgs_matrix_of_the_last_pairs(m, count):
    rng, n = np.random.default_rng(count), 12
    model = new_limited(n, m, conic=True)
    model.diagonal[:] = rng.uniform(0.1, 10, n)
    pairs = [(d, definite(rng, n) @ d) for d in rng.standard_normal((count, n))]
    for pair in pairs:
        remember(model, *pair)
    B = np.diag(model.diagonal)
    for pair in pairs[-m:]:
        B = bfgs(B, *pair)
    g, w = rng.standard_normal(n), np.empty(n)
    descent(*model[:4], g, w, model.work)
    np.testing.assert_allclose(B @ w, -g, atol=1e-12)


def test_descent_keeps_the_secant_equation_across_blocks():
    rng, n = np.random.default_rng(0), 2 * BLOCK + 7
    model, w = new_limited(n, 3, conic=True), np.empty(n)
    for d in rng.standard_normal((5, n)):
        y = rng.uniform(1, 9, n) * d
        remember(model, d, y)
        descent(*model[:4], y, w, model.work)
        np.testing.assert_allclose(w, -d, atol=1e-12)


def test_the_diagonal_is_that_of_a_sized_bfgs_update():
    rng = np.random.default_rng(1)
    diagonal, d = rng.uniform(0.1, 10, 9), rng.standard_normal(9)
    y = definite(rng, 9) @ d
    expected = bfgs(np.diag(diagonal * (y @ (y / diagonal)) / (d @ y)), d, y).diagonal()
    learn_diagonal(diagonal, d, y)
    np.testing.assert_allclose(diagonal, expected)


def test_a_quadratic_costs_about_what_conjugate_gradients_do():
    rng, n = np.random.default_rng(2), 400
    Q = np.linalg.qr(rng.standard_normal((n, n)))[0]
    A = Q * np.geomspace(1, 1e3, n) @ Q.T
    result = conictr.minimize(quadratic(A), np.zeros(n), jac=True, gtol=1e-6)
    errors = []
    scipy.sparse.linalg.cg(
        A, A.sum(1), rtol=1e-13, callback=lambda x: errors.append(abs(A @ (x - 1)).max())
    )
    assert result.success
    assert result.nfev <= 1.15 * np.argmax(np.array(errors) <= 1e-6)


@pytest.mark.parametrize("conic", [True, False])
def test_uneven_variables_cost_far_less_than_with_l_bfgs_b(conic):
    n = 1000
    fg, x0 = quadratic(scipy.sparse.diags(np.geomspace(1, 1e4, n))), np.zeros(n)
    ours = conictr.minimize(fg, x0, jac=True, gtol=1e-6, conic=conic)
    peer = scipy.optimize.minimize(
        fg, x0, jac=True, method="L-BFGS-B", options={"gtol": 1e-6, "ftol": 0}
    )
    assert ours.success
    assert ours.nfev < 0.5 * peer.nfev


@pytest.mark.parametrize("safeguard", ["shorten", "fixed", "adaptive"])
@pytest.mark.parametrize("maxcor", [1, 3, 30])
def test_rosenbrock_is_solved_with_any_memory_and_safeguard(maxcor, safeguard):
    result = conictr.minimize(
        scipy.optimize.rosen,
        [-1.2, 1.0],
        jac=scipy.optimize.rosen_der,
        model="l-bfgs",
        maxcor=maxcor,
        safeguard=safeguard,
    )
    assert result.success
    np.testing.assert_allclose(result.x, 1, rtol=1e-4)


def test_steps_grow_where_there_is_no_curvature():
    result = conictr.minimize(lambda x: (-x.sum(), -np.ones(3)), [0] * 3, jac=True, model="l-bfgs")
    assert result.reason is conictr.Reason.UNBOUNDED
    assert result.nfev < 100


@pytest.mark.parametrize(("extra", "kind"), [(0, np.ndarray), (1, LinearOperator)])
def test_the_size_chooses_the_model(extra, kind):
    result = conictr.minimize(lambda x: (x @ x, 2 * x), np.ones(LARGEST_DENSE + extra), jac=True)
    assert isinstance(result.hess_inv, kind)


def test_a_dense_model_that_cannot_fit_is_refused_before_any_evaluation():
    with pytest.raises(ValueError, match=r"`model` is dense.*model='l-bfgs'"):
        conictr.minimize(lambda x: pytest.fail("evaluated"), np.ones(3_000_000), model="bfgs")


def test_hess_inv_opens_whatever_scipy_kept_in_it():
    inverse = conictr.minimize(scipy.optimize.rosen, [-1.2, 1], model="l-bfgs").hess_inv
    again = object.__new__(type(inverse))
    again.__setstate__(inverse.__getstate__() | {"shape": None, "_xp": None})
    assert not inverse.__getstate__().keys() & {"shape", "dtype", "_xp"}
    np.testing.assert_array_equal(again @ [1.0, 2.0], inverse @ [1.0, 2.0])


@pytest.mark.parametrize("stiffness", [3.0, 1e14])
@pytest.mark.parametrize("count", [0, 7, 25])
def test_a_large_dense_inverse_is_the_operator_and_is_definite(count, stiffness):
    rng, n = np.random.default_rng(count), 120
    model, curvatures = new_limited(n, 10, conic=True), np.geomspace(1.0, stiffness, n)
    for k, d in enumerate(rng.normal(size=(count, n))):
        d = d if k % 2 else np.eye(n)[-1 - k]  # along which the terms of the inverse cancel
        remember(model, d, curvatures * d)
    inverse = LimitedInverse(*model[:4], rng.uniform(0.1, 10.0, n), 0.3)
    H = inverse.todense()
    np.testing.assert_array_equal(H, H.T)
    np.testing.assert_allclose(H, inverse @ np.eye(n), atol=1e-9 * H.max())
    assert np.linalg.cholesky(H).diagonal().min() > 0.0


def test_hess_inv_is_a_symmetric_estimate_in_the_users_units_and_pickles():
    A = 1e6 * definite(np.random.default_rng(3), 4)
    result = conictr.minimize(quadratic(A), np.full(4, 1e5), jac=True, model="l-bfgs", maxcor=30)
    inverse = pickle.loads(pickle.dumps(result)).hess_inv
    H = inverse.todense()
    np.testing.assert_allclose(H, H.T, rtol=1e-8)
    np.testing.assert_allclose(inverse.T @ np.eye(4), H, rtol=1e-12)
    assert np.all(np.abs(np.log(np.linalg.eigvals(H @ A).real)) < 0.5)


@pytest.mark.parametrize("form", [np.asarray, aslinearoperator, scipy.sparse.csr_array])
def test_an_exact_hess_inv0_gives_the_newton_step(form):
    A = definite(np.random.default_rng(4), 30)
    result = conictr.minimize(
        quadratic(A),
        np.full(30, 0.9),
        jac=True,
        model="l-bfgs",
        hess_inv0=form(np.linalg.inv(A)),
        gtol=1e-10,
    )
    assert (result.success, result.nit) == (True, 1)


def test_a_results_hess_inv_carries_over_whole():
    n = 500
    fg = quadratic(scipy.sparse.diags(np.geomspace(1, 1e4, n)))
    first = conictr.minimize(fg, np.zeros(n), jac=True, maxiter=60)
    again = conictr.minimize(fg, first.x, jac=True, hess_inv0=first.hess_inv, maxiter=0)
    np.testing.assert_allclose(again.hess_inv @ first.jac, first.hess_inv @ first.jac, rtol=1e-8)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (np.eye(3), r"shape \(3, 3\).*\(2, 2\)"),
        (-np.eye(2), "positive definite"),
        (np.full((2, 2), np.nan), "finite"),
        (aslinearoperator(-np.eye(2)), "positive definite"),
    ],
)
def test_a_bad_hess_inv0_is_named(given, message):
    with pytest.raises(ValueError, match=f"`hess_inv0`.*{message}"):
        conictr.minimize(quadratic(np.eye(2)), [3, 4], jac=True, model="l-bfgs", hess_inv0=given)


@pytest.mark.parametrize("m", [3, 10])
@pytest.mark.usefixtures("compiled")
def test_peak_memory_is_within_2m_plus_20_vectors(m):
    n = 50_000
    weights, x0 = np.linspace(1, 100, n), np.ones(n)

    def fg(x):
        g = weights * x
        return 0.5 * x @ g, g

    conictr.minimize(fg, x0, jac=True, maxiter=2)  # compiles
    tracemalloc.start()
    conictr.minimize(fg, x0, jac=True, maxcor=m, maxiter=25)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak <= (2 * m + 20) * 8 * n
