"""Going on from a measured Hessian."""

import numpy as np
import pytest

from conictr.options import Options
from conictr.solver import Solver

MODELS = ["sr1-bfgs", "sr1", "l-bfgs"]


def adopted(model, axes, duals, **options):
    n = axes.shape[1]
    solver = Solver(np.ones(n), Options(model=model, **options), False)
    solver.waiting()
    solver.take(1.0, np.ones(n))
    solver.waiting()
    solver.model.reset(solver.run)
    solver.model.adopt_axes(solver.run, np.ascontiguousarray(axes), np.ascontiguousarray(duals))
    return solver


def curvature(solver, n):
    B = np.empty((n, n))
    for row, unit in zip(B, np.eye(n), strict=True):
        solver.model.multiply(solver.run, unit, row)
    return B


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(("k", "moved"), [(5, 5), (3, 3), (2, 4), (0, 0)])
def test_the_axes_keep_their_curvature_and_the_rest_is_definite(model, k, moved):
    axes, duals = np.zeros((2, k, 5))
    axes[:, :moved] = np.random.default_rng(k).standard_normal((k, moved))
    duals[:, :moved] = np.linalg.pinv(axes[:, :moved]).T
    B = curvature(adopted(model, axes, duals), 5)
    np.testing.assert_allclose(axes @ B, duals, atol=1e-10)
    assert np.linalg.eigvalsh(B).min() > 1e-3


def test_the_dense_model_keeps_a_curvature_that_b_itself_would_round_away():
    turn = np.array([[0.6, 0.8], [-0.8, 0.6]])
    lengths = np.array([[1e-6], [1e6]])
    solver = adopted("sr1-bfgs", turn * lengths, turn / lengths)
    for axis in turn * lengths:
        assert solver.model.curvature_along(solver.run, axis) == pytest.approx(1, rel=1e-2)


def test_limited_memory_keeps_the_axes_on_which_the_diagonal_is_most_wrong():
    axes = np.eye(4)
    axes[2:, 2:] = [[1, 1], [100, -100]]
    duals = np.linalg.inv(axes).T
    B = curvature(adopted("l-bfgs", axes, duals, maxcor=2), 4)
    np.testing.assert_allclose(B, duals.T @ duals, atol=1e-12)
