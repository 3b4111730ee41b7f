"""`step=`: the methods by name, and a user's own solver."""

import importlib.util

import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der, rosen_hess, rosen_hess_prod

import conictr
from conictr.step import ask_solver

X0 = np.array([-1.2, 1.0, 0.7, 0.3])
MODES = {
    "dense": {},
    "limited": {"model": "l-bfgs"},
    "sr1": {"model": "sr1"},
    "warm": {"hess_inv0": 1e-3 * np.eye(4)},
    "hessian": {"hess": rosen_hess},
    "products": {"hessp": rosen_hess_prod},
}


class Solver:
    def __init__(self, answer=lambda A, c, a, beta: conictr.solve_ctrs(A, c, a, beta).x):
        self.answer, self.problems = answer, []

    def solve(self, A, c, a, beta):
        self.problems.append((A.copy(), c.copy(), a.copy(), beta))
        return self.answer(A, c, a, beta)


def never(x):
    pytest.fail("evaluated")


@pytest.mark.parametrize("step", ["direct", "krylov", "dinkelbach"])
@pytest.mark.parametrize("mode", ["dense", "limited", "hessian"])
def test_a_named_method_drives_a_run(step, mode):
    result = conictr.minimize(rosen, [0.5, 0.7], jac=rosen_der, step=step, **MODES[mode])
    assert result.success
    np.testing.assert_allclose(result.x, 1, atol=1e-5)


def test_the_semidefinite_programs_drive_a_run():
    pytest.importorskip("cvxpy")
    result = conictr.minimize(
        lambda x: (np.cosh(x).sum(), np.sinh(x)), [1, -0.5], jac=True, step="sdp"
    )
    assert result.success
    np.testing.assert_allclose(result.x, 0, atol=1e-5)


@pytest.mark.parametrize("bounds", [None, [(-2, 0.8)] * 4])
@pytest.mark.parametrize("mode", MODES)
def test_a_solver_gets_every_step_on_the_whole_space_if_the_model_is_dense(mode, bounds):
    solver = Solver()
    given = {"jac": rosen_der, "bounds": bounds, "maxiter": 8, **MODES[mode]}
    result = conictr.minimize(rosen, X0, step=solver, **given)
    assert isinstance(solver, conictr.StepSolver)
    assert len(solver.problems) >= result.nfev - 1
    orders = {len(A) for A, *_ in solver.problems}
    if mode == "limited":
        assert max(orders) == 3
    elif mode != "products" and bounds is None:
        assert orders == {4}
    assert all(np.array_equal(A, A.T) for A, *_ in solver.problems)


def test_the_subproblem_is_the_papers_on_the_unit_ball():
    solver, points = Solver(), []
    given = {"jac": rosen_der, "hess": rosen_hess, "initial_trust_radius": 0.25, "maxiter": 1}
    conictr.minimize(lambda x: points.append(x) or rosen(x), X0, step=solver, **given)
    A, c, a, beta = solver.problems[0]
    unit = c[0] / (0.25 * rosen_der(X0)[0])
    np.testing.assert_allclose(c, unit * 0.25 * rosen_der(X0))
    np.testing.assert_allclose(A, unit * 0.25**2 / 2 * rosen_hess(X0))
    np.testing.assert_allclose(points[1], X0 + 0.25 * conictr.solve_ctrs(A, c, a, beta).x)


def scribble(A, c, a, beta):
    A[:] = c[:] = a[:] = np.nan
    return c


@pytest.mark.parametrize(
    "answer",
    [
        scribble,
        lambda A, c, a, beta: 0 * c,
        lambda A, c, a, beta: c,
        lambda A, c, a, beta: c + np.inf,
    ],
)
@pytest.mark.parametrize("mode", ["dense", "limited", "hessian", "products"])
def test_a_useless_answer_gives_way_to_the_models_own_step(mode, answer):
    given = {"jac": rosen_der, "maxiter": 6, "bounds": [(-2, 0.8)] * 4, **MODES[mode]}
    expected = conictr.minimize(rosen, X0, **given)
    result = conictr.minimize(rosen, X0, step=Solver(answer), **given)
    np.testing.assert_array_equal(result.x, expected.x)


@pytest.mark.parametrize("factor", [3.0, 1e300])
@pytest.mark.parametrize("horizon", [[0.0, 0.0], [-0.5, -0.5]])
def test_an_infeasible_answer_is_drawn_back(factor, horizon):
    B, g, a = np.diag([0.01, 10.0]), np.ones(2), np.array(horizon)
    solver = Solver(lambda A, c, a, beta: factor * conictr.solve_ctrs(A, c, a, beta).x)
    s, fall = ask_solver(solver, B, g, a, 0.5, 2.0)
    assert max(np.linalg.norm(s) / 2, a @ s / 0.5) == pytest.approx(1)
    w = s / (1 - a @ s)
    assert fall == pytest.approx(-(g @ w + w @ B @ w / 2))


@pytest.mark.parametrize("answer", [np.zeros(9), None, "x"])
def test_an_answer_that_is_no_point_is_named(answer):
    with pytest.raises(ValueError, match=r"`step.solve`"):
        conictr.minimize(rosen, X0, jac=rosen_der, step=Solver(lambda *problem: answer))


@pytest.mark.parametrize(
    ("step", "error"), [("dogleg", ValueError), (Solver, TypeError), (len, TypeError)]
)
def test_a_bad_step_is_refused_before_any_evaluation(step, error):
    with pytest.raises(error, match="`step` must be"):
        conictr.minimize(never, X0, step=step)


@pytest.mark.parametrize("given", [{"model": "bfgs"}, {"hess": never}])
def test_a_size_that_the_method_cannot_serve_is_refused_before_any_evaluation(given):
    with pytest.raises(ValueError, match="at most 400 variables"):
        conictr.minimize(never, np.ones(401), step="sdp", **given)


def test_a_missing_cvxpy_is_named_before_any_evaluation(monkeypatch):
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(ImportError, match=r"conictr\[sdp\]"):
        conictr.minimize(never, X0, step="sdp")
