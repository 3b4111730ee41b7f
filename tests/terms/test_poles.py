"""With a pole behind a bound the run changes its variables, and the user sees only their own."""

import numpy as np
import pytest

import conictr
from conictr.terms.solver import TermSolver
from tests.runs import assert_same_bits
from tests.terms import fits

DATA = 5.0 + 2.0 * np.sin(np.arange(40.0))
FLOOR = [(None, None), (1e-6, None)]


def normal(b):
    return np.log(b[1]) + 0.5 * ((DATA - b[0]) / b[1]) ** 2


def root(b):
    return b[0] + np.sqrt(b[1]) * fits.T - (1.0 + 0.01 * fits.T + 0.001 * np.sin(7.0 * fits.T))


@pytest.fixture
def poles(monkeypatch):
    """Whether each run that gives a result has found a pole."""
    found, result = [], TermSolver.result

    def noted(solver):
        found.append(bool(solver.run.progress[0]["has_poles"]))
        return result(solver)

    monkeypatch.setattr(TermSolver, "result", noted)
    return found


@pytest.mark.parametrize("model", ["auto", "bfgs"])
@pytest.mark.parametrize("jac", [None, "cs", fits.by_complex_step(normal)])
def test_a_likelihood_from_its_floor(jac, model, poles):
    options = {"jac": jac, "bounds": FLOOR, "measure_hessian": True, "model": model}
    result = fits.likelihood(normal, [0.0, 1e-6], **options)
    assert poles == [True]
    np.testing.assert_allclose(result.x, [DATA.mean(), DATA.std()], rtol=1e-4)
    scores = fits.by_complex_step(normal)(result.x)
    np.testing.assert_allclose(result.terms_jac, scores, atol=1e-4)
    cov = np.diag([1.0, 0.5]) * DATA.var() / DATA.size
    np.testing.assert_allclose(result.cov, cov, atol=1e-3 * cov.max())
    np.testing.assert_allclose(
        result.robust_cov, cov @ scores.T @ scores @ cov, atol=1e-3 * cov.max()
    )


@pytest.mark.parametrize("given", [False, True])
def test_squares_that_land_on_their_floor(given, poles):
    jac = fits.by_complex_step(root)
    options = {"bounds": [(None, None), (1e-14, None)], "measure_hessian": True, "terms": "squares"}
    optimizer = conictr.Optimizer([0.0, 1.0], **options)
    while not optimizer.done:
        x = optimizer.ask()
        optimizer.tell(root(x), jac(x) if given else None)
    result = conictr.minimize(root, [0.0, 1.0], jac=jac if given else None, **options)
    assert_same_bits(optimizer.result(), result, ignore=["njev"])
    assert poles == [True, True]
    np.testing.assert_allclose(result.x, fits.tightly(root, [1.0, 1e-4], jac=jac).x, rtol=1e-5)
    matrix = jac(result.x)
    np.testing.assert_allclose(result.terms_jac, matrix, rtol=1e-3)
    np.testing.assert_allclose(
        result.cov, np.linalg.inv(matrix.T @ matrix) * result.fun / 58, rtol=1e-3
    )
