"""Steps from a dense Hessian."""

import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der, rosen_hess

import conictr
from conictr.models import newton, stretch
from conictr.models.newton import NewtonSteps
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


SOURCES = {
    "hess": lambda hessian: {"hess": hessian},
    "hessp": lambda hessian: {"hessp": lambda x, p: hessian(x) @ p},
}


@pytest.mark.parametrize("source", [*SOURCES.values(), lambda hessian: {}], ids=[*SOURCES, "none"])
@pytest.mark.parametrize(("radius", "whole"), [(None, True), (2, False)])
def test_on_a_quadratic_the_second_step_is_whole_unless_a_radius_is_given(source, radius, whole):
    fun = Recorded(lambda x: np.sum((x - [300, 400]) ** 2))
    given = {"jac": lambda x: 2 * (x - [300, 400]), **source(lambda x: 2 * np.eye(2))}
    conictr.minimize(fun, [0, 0], initial_trust_radius=radius, **given)
    assert np.linalg.norm(fun.points[1]) <= 10 + 1e-9
    assert np.allclose(fun.points[2], [300, 400]) == whole


@pytest.mark.parametrize("source", [*SOURCES.values(), lambda hessian: {}], ids=[*SOURCES, "none"])
def test_a_slight_curvature_that_changes_is_no_reason_to_leap(source):
    fun = Recorded(lambda x: np.logaddexp(x, -x).sum() - 30)
    given = {"jac": np.tanh, **source(lambda x: np.diag(np.cosh(x) ** -2))}
    assert conictr.minimize(fun, [14.0], **given).success
    first, second = np.abs(np.diff(np.ravel(fun.points[:3])))
    assert second <= 4 * first * (1 + 1e-9) <= 41


def test_the_horizon_makes_the_model_least_at_the_stretched_step():
    root = np.random.default_rng(0).standard_normal((4, 4))
    H, d = root @ root.T + np.eye(4), np.array([1.0, 2.0, -1.0, 0.5])
    aside = 0.01 * np.linalg.solve(H, [2.0, -1.0, 0.0, 0.0])  # conjugate to d
    steps = NewtonSteps(H, -H @ (2 / 3 * d + aside))  # as on a quartic, for which τ = 3
    step, _ = steps.step(stretch.horizon(steps, d, 1.0, 100.0), 1.0, 0.1, 100.0)
    np.testing.assert_allclose(step, 2 * d + aside)


@pytest.mark.parametrize("source", SOURCES.values(), ids=SOURCES)
def test_the_horizon_shortens_the_way_down_an_exponential(source):
    given = {"jac": lambda x: np.expm1(x), **source(lambda x: np.diag(np.exp(x)))}
    conic, quadratic = (
        conictr.minimize(lambda x: np.sum(np.exp(x) - x), [40, 35], conic=conic, **given)
        for conic in (True, False)
    )
    assert conic.success
    assert conic.nfev < 0.6 * quadratic.nfev
