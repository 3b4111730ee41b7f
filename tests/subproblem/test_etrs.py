import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose
from scipy.sparse.linalg import aslinearoperator

from benchmarks.paper import degenerate, oracle
from conictr.subproblem import solve_etrs

from .certificates import assert_feasible


@pytest.mark.parametrize("seed", range(80))
def test_answer_is_global_and_stationary(seed):
    A, c, a, beta = degenerate.instance(seed)
    exact = oracle.etrs_value(A, c, a, 1 - beta)
    for method in ("direct", "krylov"):
        result = solve_etrs(A, c, a, 1 - beta, method=method)
        assert_feasible(result, a, 1 - beta)
        assert oracle.error(result.fun, exact, A, c) <= 1e-8
        normals = 2 * result.ball_multiplier * result.x + result.plane_multiplier * a
        assert_allclose(c + 2 * A @ result.x + normals, 0, atol=1e-6)


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array, aslinearoperator])
@pytest.mark.parametrize("vectors", ["random", "hard", "c=0"])
@pytest.mark.parametrize("spectrum", ["indefinite", "definite"])
def test_without_a_cut_the_conditions_of_more_and_sorensen_hold(spectrum, vectors, form):
    A, c, _, _ = degenerate.instance(0, spectrum, vectors, n=80)
    result = solve_etrs(form(A), c, radius=2.0)
    shifted = A + result.ball_multiplier * np.eye(80)
    assert_allclose(2 * shifted @ result.x, -c, atol=1e-6)
    assert np.linalg.eigvalsh(shifted)[0] > -1e-7
    assert np.linalg.norm(result.x) <= 2 + 1e-14
    assert result.ball_multiplier * (2 - np.linalg.norm(result.x)) < 1e-12
    assert not result.plane_active
