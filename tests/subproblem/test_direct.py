import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from benchmarks.paper import degenerate, oracle
from conictr.subproblem import solve_ctrs
from conictr.subproblem.basis import JACOBI_ORDER, decompose
from conictr.subproblem.direct import solve_dense, solve_factored, workspace

from .certificates import assert_global, assert_stationary


@pytest.mark.parametrize("vectors", degenerate.VECTORS)
@pytest.mark.parametrize("spectrum", degenerate.SPECTRA)
def test_answer_is_global_and_stationary(spectrum, vectors):
    first = 1000 * degenerate.SPECTRA.index(spectrum) + 100 * degenerate.VECTORS.index(vectors)
    for seed in range(first, first + 18):
        A, c, a, beta = degenerate.instance(seed, spectrum, vectors)
        result = solve_ctrs(A, c, a, beta)
        assert_global(result, oracle.ctrs_value(A, c, a, beta), A, c, a, beta, 1e-8)
        assert_stationary(result, A, c, a, beta)


@pytest.mark.parametrize("seed", range(8))
def test_answer_is_global_past_the_order_of_jacobi(seed):
    A, c, a, beta = degenerate.instance(seed, n=JACOBI_ORDER + 1)
    assert_global(solve_ctrs(A, c, a, beta), oracle.ctrs_value(A, c, a, beta), A, c, a, beta, 1e-8)


def test_local_non_global_minimizer_wins_when_the_plane_cuts_off_the_global_one():
    A, c, a = np.diag([-2.0, 1.0]), np.array([-0.2, 0.3]), np.array([0.1, 0.0])
    result = solve_ctrs(A, c, a, beta=0.95)
    assert solve_ctrs(A, c, a, beta=0.1).x[0] > 0.9
    assert result.x[0] < -0.9
    assert_global(result, oracle.ctrs_value(A, c, a, 0.95), A, c, a, 0.95, 1e-8)


@pytest.mark.parametrize(("leak", "hard"), [(0.0, True), (1e-3, False)])
def test_hard_case_is_reported(leak, hard):
    assert solve_ctrs(np.diag([-1.0, 1, 2]), [leak, 0.1, 0.1], [0, 0.3, 0]).hard_case is hard


@pytest.mark.parametrize("method", ["direct", "krylov", "dinkelbach"])
@pytest.mark.parametrize("length", [1e-30, 1.0, 1e30])
@pytest.mark.parametrize("height", [1e-30, 1e30])
def test_units_of_x_and_of_the_objective_do_not_matter(method, length, height):
    for seed in range(15):
        A, c, a, beta = degenerate.instance(seed, "indefinite", "random")
        plain = solve_ctrs(A, c, a, beta)
        data = height / length**2 * A, height / length * c, a / length, beta
        scaled = solve_ctrs(*data, radius=length, method=method)
        assert_allclose(scaled.fun, height * plain.fun, rtol=1e-11)
        assert_allclose(scaled.x / length, plain.x, atol=1e-7)
        assert_stationary(scaled, *data, radius=length)


@pytest.mark.parametrize("ratio", [1e-30, 1e-15, 1e15, 1e30])
def test_terms_of_very_different_sizes_keep_their_digits(ratio):
    A, c, a, _ = degenerate.instance(0, "definite", "random", n=4)
    a *= 0.5 / np.linalg.norm(a)
    # A small c leaves the interior answer, and a large one leaves a linear objective.
    exact = -c @ np.linalg.solve(A, c) / 4 * ratio**2
    if ratio > 1:
        exact = ratio * oracle.ctrs_value(0 * A, c, a, 0.1)
    assert_allclose(solve_ctrs(A, ratio * c, a).fun, exact, rtol=1e-9)


@pytest.mark.parametrize("method", ["direct", "krylov", "dinkelbach", "sdp"])
def test_largest_beta_leaves_one_point(method):
    result = solve_ctrs(np.diag([-1.0, 2.0]), [1, 1], [3, 4], beta=6, method=method)
    assert_allclose(result.x, [-0.6, -0.8])
    assert result.success
    assert np.isnan(result.ball_multiplier)


@pytest.mark.parametrize("mu", [0.0, 3.0])
@pytest.mark.parametrize("seed", range(10))
def test_graded_matrix_of_condition_1e20_keeps_the_value(seed, mu):
    rng, n = np.random.default_rng(seed), 2 + seed
    grades, B = rng.permutation(np.geomspace(1, 1e10, n)), rng.standard_normal((n, 3 * n))
    A, a = B @ B.T * np.outer(grades, grades), rng.standard_normal(n) / (3 * n)
    # Choose the answer, and c to make it stationary. The problem is convex in w.
    answer = rng.standard_normal(n) / grades
    answer /= np.linalg.norm(answer)
    w = answer / (1 - a @ answer)
    c = -2 * A @ w - 2 * mu * (w - (1 + a @ w) * a)
    value = solve_dense(A, c, a, 0.01, 1.0 if mu else 2.0, np.empty(n), workspace(n))
    assert_allclose(value, oracle.objective(A, c, a, answer), rtol=1e-6)


@pytest.mark.parametrize("n", [1, 2, 7, JACOBI_ORDER + 5])
def test_one_decomposition_serves_other_radii_and_a_shorter_horizon(n):
    A, c, a, _ = degenerate.instance(n, "indefinite", "random", n)
    basis, d = decompose(A, a)
    assert_allclose(basis @ basis.T, np.eye(n), atol=1e-13)
    x, work = np.empty(n), workspace(n)
    for radius, keep in [(1.0, 1.0), (0.1, 1.0), (3.0, 0.25)]:
        B = A + (1 - keep) * (np.outer(c, a) + np.outer(a, c))
        value = solve_factored(B, c, keep * a, 0.1, radius, basis, d, x, work)
        exact = oracle.ctrs_value(radius**2 * B, radius * c, radius * keep * a, 0.1)
        assert_allclose([value, oracle.objective(B, c, keep * a, x)], exact, rtol=1e-8)


def test_kernel_writes_only_x_and_its_own_part_of_the_workspace():
    data = degenerate.instance(0, "indefinite", "random", 5)[:3]
    copies, size = [array.copy() for array in data], workspace(5).size
    work = np.full(size + 50, np.nan)
    assert np.isfinite(solve_dense(*data, 0.1, 1.0, np.empty(5), work[:size]))
    assert np.isnan(work[size:]).all()
    for array, copy in zip(data, copies, strict=True):
        assert_array_equal(array, copy)


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_kernel_ends_on_data_that_are_not_finite(bad):
    A, c, a = np.full((3, 3), bad), np.ones(3), np.ones(3)
    assert not np.isfinite(solve_dense(A, c, a, 0.1, 1.0, np.empty(3), workspace(3)))
