"""Steps from a dense Hessian."""

import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der, rosen_hess

import conictr
from conictr.models import newton
from tests.modes import Recorded


@pytest.mark.parametrize("seed", range(30))
def test_no_feasible_point_is_lower_than_the_step(seed):
    rng = np.random.default_rng(seed)
    root, (g, a) = rng.standard_normal((3, 3)), rng.standard_normal((2, 3))
    H = root @ root.T + rng.choice([-1, 0.5, 5]) * np.eye(3)
    steps, beta = newton.NewtonSteps(H, g), 0.2
    for radius, keep in (2.0, 1.0), (1.0, 0.3), (0.2, 0.0):
        kept = keep * a
        B = H - np.outer(g, kept) - np.outer(kept, g)
        step, predicted = steps.step(a, keep, beta, radius)
        others = rng.standard_normal((20_000, 3)) * radius
        others /= np.maximum(np.linalg.norm(others, axis=1, keepdims=True) / radius, 1)
        s = np.vstack([step, others[1 - others @ kept >= beta]])
        w = s / (1 - s @ kept)[:, None]
        values = w @ g + 0.5 * np.sum(w @ B * w, axis=1)
        assert np.linalg.norm(step) <= radius * (1 + 1e-12)
        assert 1 - kept @ step >= beta - 1e-12
        assert -predicted == pytest.approx(values[0])
        assert values[0] <= values.min() + 1e-12


def test_convergence_is_quadratic():
    iterates = conictr.minimize(
        lambda x: (np.sum(np.exp(x) - x) + (x[0] - x[1]) ** 4, np.expm1(x) + slope(x)),
        [2.0, -1.0],
        jac=True,
        hess=lambda x: np.diag(np.exp(x)) + 12 * (x[0] - x[1]) ** 2 * np.array([[1, -1], [-1, 1]]),
        gtol=1e-15,
        return_all=True,
    ).allvecs
    errors = np.linalg.norm(iterates, axis=1)
    near = (errors[:-1] < 0.1) & (errors[:-1] > 1e-8)
    assert near.sum() >= 2
    assert np.all(errors[1:][near] <= 3 * errors[:-1][near] ** 2)


def slope(x):
    return 4 * (x[0] - x[1]) ** 3 * np.array([1, -1])


def test_each_iterate_is_evaluated_and_factored_once_and_no_other_point(monkeypatch):
    hess, decompose = Recorded(rosen_hess), Recorded(newton.decompose)
    monkeypatch.setattr(newton, "decompose", decompose)
    result = conictr.minimize(rosen, [-1.2, 1], jac=rosen_der, hess=hess, return_all=True)
    assert result.nfev > result.nit + 2  # some steps were rejected
    np.testing.assert_array_equal(hess.points, result.allvecs)
    assert result.nhev == len(hess.points)
    assert len(np.unique(decompose.points, axis=0)) == len(decompose.points) > 0


def test_hess_inv_is_the_inverse_hessian():
    result = conictr.minimize(rosen, [-1.2, 1], jac=rosen_der, hess=rosen_hess, x_scale=[1e-2, 7])
    np.testing.assert_allclose(result.hess_inv, np.linalg.inv(rosen_hess(result.x)), rtol=1e-9)


@pytest.mark.parametrize(("radius", "first"), [(None, 50), (2, 2)])
def test_the_first_newton_step_is_whole_unless_a_radius_is_given(radius, first):
    fun = Recorded(lambda x: np.sum((x - [30, 40]) ** 2))
    given = {"jac": lambda x: 2 * (x - [30, 40]), "hess": lambda x: 2 * np.eye(2)}
    conictr.minimize(fun, [0, 0], initial_trust_radius=radius, **given)
    assert np.linalg.norm(fun.points[1]) == pytest.approx(first)


def test_the_horizon_shortens_the_way_down_an_exponential():
    given = {"jac": lambda x: np.expm1(x), "hess": lambda x: np.diag(np.exp(x))}
    conic, quadratic = (
        conictr.minimize(lambda x: np.sum(np.exp(x) - x), [40, 35], conic=conic, **given)
        for conic in (True, False)
    )
    assert conic.success
    assert conic.nfev < 0.85 * quadratic.nfev
