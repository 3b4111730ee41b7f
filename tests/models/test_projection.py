"""Steps within bounds, in every model."""

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse

import conictr
from conictr.engine.box import FREE, HELD, STOPPED
from conictr.engine.state import GRADIENT, HORIZON, SCALE, STEP_ROW, TRIAL_X, X
from conictr.models.ordering import arrange
from conictr.options import Options
from conictr.solver import Solver
from tests.modes import Recorded, hessian_of, rosenbrock, rosenbrock_gradient


class Bfgs:
    def update(self, B, d, y):
        return B - np.outer(B @ d, B @ d) / (d @ B @ d) + np.outer(y, y) / (d @ y)


def models(hessian):
    return {
        "dense": {},
        "limited": {"model": "l-bfgs"},
        "sr1": {"model": "sr1"},
        "user": {"model": Bfgs()},
        "solver": {"step": "direct"},
        "hessian": {"hess": hessian},
        "sparse": {"hess": lambda x: scipy.sparse.csr_array(hessian(x))},
        "products": {"hessp": lambda x, p: hessian(x) @ p},
        "2-point": {"hess": "2-point"},
        "3-point": {"hess": "3-point"},
    }


@pytest.mark.parametrize("n", [6, 26])
@pytest.mark.parametrize("name", models(None))
def test_bounded_least_squares_ends_where_scipy_does_and_never_leaves_the_box(name, n):
    rng = np.random.default_rng(n)
    A, b = rng.standard_normal((2 * n, n)) + 0.5, rng.standard_normal(2 * n)
    low, high = -rng.uniform(0, 0.3, n), rng.uniform(0, 0.3, n)
    expected = scipy.optimize.lsq_linear(A, b, (low, high), method="bvls", tol=1e-14)
    fg = Recorded(lambda x: (0.5 * np.sum((A @ x - b) ** 2), (A @ x - b) @ A))
    given = models(lambda x: A.T @ A)[name]
    x0 = np.where(np.arange(n) % 2, low, high)
    result = conictr.minimize(fg, x0, jac=True, bounds=np.c_[low, high], **given)
    assert result.success
    assert expected.active_mask.any()
    np.testing.assert_array_equal(result.active_mask, expected.active_mask)
    np.testing.assert_allclose(result.x, expected.x, atol=1e-6)
    assert np.all((low <= fg.points) & (fg.points <= high))


@pytest.mark.parametrize("name", models(None))
def test_bounds_that_never_come_into_play_change_no_step(name):
    given = {"jac": rosenbrock_gradient, **models(hessian_of(rosenbrock_gradient))[name]}
    free, boxed = Recorded(rosenbrock), Recorded(rosenbrock)
    conictr.minimize(free, [-1.2, 1, 0.7], maxiter=12, **given)
    conictr.minimize(boxed, [-1.2, 1, 0.7], maxiter=12, bounds=[(-500, 500)] * 3, **given)
    np.testing.assert_array_equal(boxed.points, free.points)


@pytest.mark.parametrize("model", ["sr1-bfgs", "l-bfgs", "sr1"])
def test_each_step_is_feasible_and_predicts_the_models_own_fall(model):
    rng, n = np.random.default_rng(3), 6
    box = np.array([rng.uniform(-1, 0.3, n), rng.uniform(0.4, 1.5, n)])
    options = Options(model=model, bounds=box, safeguard=conictr.FixedBeta(0.5))
    solver = Solver(rng.uniform(-2, 2, n), options, False)
    run, bent = solver.run, 0
    while solver.waiting() and solver.nfev < 14:
        v, last = run.vectors, run.last[0]
        if solver.nfev:
            s, stopped = v[STEP_ROW].copy(), run.held == STOPPED
            stretch = 1 - v[HORIZON] @ s
            curvature = solver.model.model.curvature_along(run, s)
            fall = -(v[GRADIENT] @ s + 0.5 * curvature / stretch) / stretch
            assert last["predicted"] == pytest.approx(fall, rel=1e-6)
            assert stretch >= 0.5 - 1e-8
            assert np.linalg.norm(s) <= run.progress["radius"] * (1 + 1e-9)
            assert not s[run.held == HELD].any()
            np.testing.assert_allclose(v[X] + s * v[SCALE], v[TRIAL_X], atol=1e-14)
            assert (v[TRIAL_X] == box).any(0)[stopped].all()
            bent += stopped.any()
        x = solver.point()
        solver.take(rosenbrock(x), rosenbrock_gradient(x))
    assert bent


def test_the_arranged_factor_leads_with_that_of_the_free_block():
    rng, n = np.random.default_rng(0), 9
    R = np.triu(rng.standard_normal((n, n))) + 3 * np.eye(n)
    B, order = R.T @ R, np.arange(n)
    for held in rng.integers(0, 3, (5, n)).astype(np.int8):
        free = arrange(held, R, order)
        assert set(order[:free]) == set(np.flatnonzero(held == FREE))
        assert not np.tril(R, -1).any()
        np.testing.assert_allclose(R.T @ R, B[np.ix_(order, order)], atol=1e-12)


@pytest.mark.parametrize("name", ["hessian", "products"])
@pytest.mark.parametrize("side", [1, -1])
def test_a_maximum_on_a_bound_is_left_to_the_side_that_has_room(name, side):
    result = conictr.minimize(
        lambda x: (x[1] ** 2 - x[0] ** 2, 2 * x * [-1, 1]),
        [0, 0],
        jac=True,
        bounds=[sorted([0, side]), (-1, 1)],
        **models(lambda x: np.diag([-2.0, 2.0]))[name],
    )
    assert result.success
    np.testing.assert_allclose(result.x, [side, 0], atol=1e-7)


@pytest.mark.parametrize("name", ["hessian", "products"])
def test_negative_curvature_that_leads_out_of_the_box_is_no_saddle(name):
    H = np.array([[1.0, 3.0], [3.0, 1.0]])
    result = conictr.minimize(
        lambda x: (x @ H @ x / 2, H @ x),
        [0, 0],
        jac=True,
        bounds=[(0, 1)] * 2,
        **models(lambda x: H)[name],
    )
    assert result.success
    assert not result.x.any()
