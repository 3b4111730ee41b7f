"""The compact form and the span step, against dense formulas."""

import numpy as np
import pytest

import conictr
from conictr.engine.box import HELD, STOPPED
from conictr.engine.state import GRADIENT, HORIZON, STEP_ROW
from conictr.models.compact import BLOCK
from conictr.models.limited import new_limited, newton_point, remember
from conictr.options import Options
from conictr.solver import new_run
from tests.models.test_limited import bfgs


def learnt(rng, n, m, count):
    """A model with random pairs, its B, and a bounded run."""
    model = new_limited(n, m, conic=True, bounded=True)
    model.diagonal[:] = rng.uniform(0.1, 10, n)
    steps = rng.standard_normal((count, n)) * 10 ** rng.uniform(-6, 2, (count, 1))
    pairs = [(d, rng.uniform(0.1, 10, n) * d) for d in steps]
    for pair in pairs:
        remember(model, *pair)
    B = np.diag(model.diagonal)
    for pair in pairs[-m:]:
        B = bfgs(B, *pair)
    box = np.array([np.full(n, -1e9), np.full(n, 1e9)])
    return model, B, new_run(np.zeros(n), Options(bounds=box), False)


SHAPES = [(12, 4, 0), (12, 4, 3), (12, 4, 11), (3, 5, 5), (BLOCK + 9, 3, 4)]


@pytest.mark.parametrize(("n", "m", "count"), SHAPES)
def test_products_are_those_of_the_bfgs_matrix(n, m, count):
    rng = np.random.default_rng(count)
    model, B, run = learnt(rng, n, m, count)
    x, image = rng.standard_normal(n), np.empty(n)
    model.multiply(run, x, image)
    np.testing.assert_allclose(image, B @ x, atol=1e-10)
    assert model.curvature_along(run, x) == pytest.approx(x @ B @ x, rel=1e-10)


@pytest.mark.parametrize(("n", "m", "count"), SHAPES)
def test_the_newton_point_solves_with_the_free_block(n, m, count):
    rng = np.random.default_rng(count)
    model, B, run = learnt(rng, n, m, count)
    run.held[::3], run.held[4::5] = HELD, STOPPED
    free = run.held == 0
    g = rng.standard_normal(n) * free
    newton_point(model, run, g)
    w = run.vectors[STEP_ROW]
    assert not w[~free].any()
    np.testing.assert_allclose((B @ w)[free], -g[free], atol=1e-10)


@pytest.mark.parametrize("seed", range(6))
def test_a_step_that_is_not_interior_is_the_global_one_on_its_span(seed):
    rng, n, beta, radius = np.random.default_rng(seed), 15, 0.6, 0.3
    model, B, run = learnt(rng, n, 4, 6)
    v = run.vectors
    g, a = v[GRADIENT], v[HORIZON] = rng.standard_normal((2, n)) * [[1], [2]]
    run.progress["radius"] = radius
    predicted = model.step(run, beta, 1.0)
    Q = np.linalg.qr(np.array([g, np.linalg.solve(B, g), a]).T)[0]
    best = conictr.solve_ctrs(Q.T @ B @ Q / 2, g @ Q, a @ Q, beta, radius=radius)
    assert best.ball_active or best.plane_active
    assert predicted == pytest.approx(-best.fun, rel=1e-9)
    np.testing.assert_allclose(v[STEP_ROW], Q @ best.x, atol=1e-7)
