"""The sweeps over a Cholesky factor, against NumPy, at every remainder of their blocks of four."""

import numpy as np
import pytest

from conictr.models import cholesky

pytestmark = pytest.mark.parametrize("n", [1, 2, 3, 4, 5, 6, 7, 8, 21])


def factor_and_vector(n):
    rng = np.random.default_rng(n)
    A = rng.normal(size=(2 * n, n))
    return np.linalg.cholesky(A.T @ A).T.copy(), rng.normal(size=n)


def test_products_and_solves(n):
    R, x = factor_and_vector(n)
    for multiply, solve, matrix in [
        (cholesky.multiply, cholesky.solve, R),
        (cholesky.multiply_transposed, cholesky.solve_transposed, R.T),
    ]:
        out = np.full(n, np.nan)
        multiply(R, x, out)
        np.testing.assert_allclose(out, matrix @ x, atol=1e-13)
        solve(R, out)
        np.testing.assert_allclose(out, x, atol=1e-13)


def test_adding_a_square(n):
    R, x = factor_and_vector(n)
    expected = R.T @ R + np.outer(x, x)
    cholesky.add(R, x)
    np.testing.assert_allclose(R, np.linalg.cholesky(expected).T, atol=1e-13)


@pytest.mark.parametrize("determinant", [0.0, 1e-12, 0.5, 3.0, 1e12])
@pytest.mark.parametrize("zeros", [0, 1])
def test_a_change_of_rank_one_keeps_even_a_tiny_determinant(n, determinant, zeros):
    R, p = factor_and_vector(n)
    p[max(n - zeros, 1) :] = 0.0
    p *= np.sqrt(abs(determinant - 1.0)) / np.linalg.norm(p)
    expected = R.T @ (np.eye(n) + np.sign(determinant - 1.0) * np.outer(p, p)) @ R
    size, old = np.abs(R.T @ R).max() * max(determinant, 1.0), R.diagonal().copy()
    cholesky.modify(R, p, determinant, *np.full((2, n), np.nan))
    assert not np.tril(R, -1).any()
    np.testing.assert_allclose(R.T @ R, expected, atol=1e-14 * size)
    assert np.prod(R.diagonal() / old) ** 2 == pytest.approx(determinant, rel=1e-13, abs=0.0)
