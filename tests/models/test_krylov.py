"""Steps from Hessian products."""

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
from scipy.optimize import rosen, rosen_der, rosen_hess_prod
from scipy.sparse.linalg import spsolve

import conictr
from conictr.engine.state import SCALE
from conictr.objective.hessian import second_derivatives
from conictr.options import Options
from conictr.solver import Solver


def test_a_sparse_hessian_too_large_to_be_dense_is_solved():
    n = 200_000
    A = scipy.sparse.diags([-1.0, 3.0, -1.0], [-1, 0, 1], (n, n), format="csc")
    b = np.random.default_rng(0).standard_normal(n)
    result = conictr.minimize(
        lambda x: (0.5 * x @ (A @ x) - b @ x, A @ x - b), np.zeros(n), jac=True, hess=lambda x: A
    )
    assert result.success
    np.testing.assert_allclose(result.x, spsolve(A, b), atol=1e-6)


@pytest.mark.parametrize("lowest", [1e-3, -0.05])
def test_the_projection_is_the_hessian_in_an_orthonormal_basis(lowest):
    rng, n = np.random.default_rng(1), 60
    Q = np.linalg.qr(rng.standard_normal((n, n)))[0]
    A = Q * np.linspace(lowest, 1, n) @ Q.T
    options = Options(initial_trust_radius=1e3)
    solver = Solver(np.zeros(n), options, False, second_derivatives(None, lambda x, p: A @ p, n))
    solver.waiting()
    solver.model.memory()["forcing"][:] = 1e-4
    solver.take(0.0, 0.5 * Q[:, 0] + 0.1 * Q.sum(1))
    solver.waiting()
    basis, H = solver.model._subspace.project()
    basis = basis * solver.run.vectors[SCALE]
    assert solver.result().nhev >= len(basis) > 1
    np.testing.assert_allclose(basis @ basis.T, np.eye(len(basis)), atol=1e-9)
    np.testing.assert_allclose(H, solver.run.progress["unit"] * basis @ A @ basis.T, atol=1e-9)


def test_a_rejected_step_costs_no_product():
    events = []

    def fun(x):
        events.append("f")
        return rosen(x)

    def hessp(x, p):
        events.append("p")
        return rosen_hess_prod(x, p)

    given = {"jac": rosen_der, "hessp": hessp, "callback": lambda x: events.append("|")}
    assert conictr.minimize(fun, np.tile([-1.2, 1], 5), **given).success
    iterations = "".join(events).split("|")[1:]
    assert any("ff" in calls for calls in iterations)
    assert not any("fp" in calls for calls in iterations)


def test_what_products_teach_makes_them_fewer_than_newton_cgs():
    weights = np.geomspace(1, 1e4, 500)
    given = {
        "fun": lambda x: weights @ (np.exp(x) - x),
        "x0": np.linspace(-1, 1, 500),
        "jac": lambda x: weights * np.expm1(x),
        "hessp": lambda x, p: weights * np.exp(x) * p,
    }
    peer = scipy.optimize.minimize(**given, method="Newton-CG", options={"xtol": 1e-9})
    ours = conictr.minimize(**given, gtol=abs(peer.jac).max())
    assert ours.success
    assert ours.nfev + ours.nhev < 0.7 * (peer.nfev + peer.nhev)


def test_the_search_for_a_saddle_leaves_the_global_random_state_alone():
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    conictr.minimize(lambda x: (x @ x, 2 * x), np.zeros(5), jac=True, hessp=lambda x, p: 2 * p)
    np.testing.assert_array_equal(np.random.get_state()[1], before)  # noqa: NPY002
