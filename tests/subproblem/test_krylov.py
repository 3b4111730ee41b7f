import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import LinearOperator

from benchmarks import memory
from benchmarks.paper import degenerate, generator, oracle, reference, unusual
from benchmarks.paper.published import TABLES
from conictr.subproblem import krylov, leftmost, solve_ctrs, sparse, subspace

from .certificates import assert_feasible, assert_global, assert_stationary


@pytest.mark.parametrize("vectors", degenerate.VECTORS)
@pytest.mark.parametrize("spectrum", degenerate.SPECTRA)
def test_answer_is_that_of_the_direct_method(spectrum, vectors):
    for seed, n in enumerate([1, 2, 3, 5, 10, 60, 90]):
        A, c, a, beta = degenerate.instance(seed, spectrum, vectors, n)
        result = solve_ctrs(A, c, a, beta, method="krylov")
        assert_global(result, solve_ctrs(A, c, a, beta).fun, A, c, a, beta, 1e-8)
        assert_stationary(result, A, c, a, beta)


@pytest.mark.parametrize("kind", unusual.KINDS)
def test_answer_is_global_where_the_paper_never_goes(kind):
    A, c, a, beta = unusual.instance(kind, 600, seed=0)
    exact = solve_ctrs(A, c, a, beta, method="direct").fun
    assert_global(solve_ctrs(A, c, a, beta, method="krylov"), exact, A, c, a, beta, 1e-8)


@pytest.mark.parametrize("table", TABLES)
def test_first_row_of_each_table_matches_the_reference(table):
    for seed in range(2):
        A, c, a = TABLES[table].instance(TABLES[table].rows[0].n, seed)
        exact = reference.ctrs_value(A, c, a, generator.BETA)
        result = solve_ctrs(A, c, a)
        assert (result.method, result.success) == ("krylov", True)
        assert_allclose([result.fun, solve_ctrs(A, c, a, method="dinkelbach").fun], exact, 1e-9)


def test_eigenvector_is_found_when_the_krylov_space_of_a_and_c_ends_at_once():
    d = np.linspace(1.0, 2.0, 5000)
    d[-1] = -1.0
    c, a = 0.1 * np.eye(2, d.size)
    result = solve_ctrs(scipy.sparse.diags_array(d), c, a)
    seen = [0, 1, -1]
    assert_allclose(result.fun, oracle.ctrs_value(np.diag(d[seen]), c[seen], a[seen], 0.1), 1e-10)
    assert result.hard_case


def test_cluster_that_cannot_matter_is_ruled_out_and_not_resolved():
    A, c, a, _ = unusual.instance("clustered", 20_000, seed=0)
    result = solve_ctrs(A, 10 * c, a / 2)
    assert result.success
    assert result.nit < 200


def test_second_pass_gives_the_answer_of_stored_vectors(monkeypatch):
    data = unusual.instance("hidden barely negative", 600, seed=0)
    stored = solve_ctrs(*data, method="krylov")
    monkeypatch.setattr(leftmost, "MEMORY", 0)
    again = solve_ctrs(*data, method="krylov")
    assert again.nit > stored.nit
    # x may be either of a hard case's two. The value is tiny, but has the rounding of ‖A‖ ≈ 1.
    assert_allclose(again.fun, stored.fun, rtol=1e-12, atol=1e-16)


@pytest.mark.parametrize(("far", "layout"), [(200, "_by_rows"), (20, "_by_panels")])
def test_each_layout_gives_the_product_of_scipy(monkeypatch, far, layout):
    monkeypatch.setattr(sparse, "PANEL", 32)
    monkeypatch.setattr(sparse, "FAR", far)
    A, v = generator.instance(150, 0.02, 1.0, seed=0)[0], np.cos(np.arange(150.0))
    product = sparse.multiplier(A)
    assert product.__qualname__.startswith(layout)
    assert_allclose(product(v), A @ v, atol=1e-14)
    for narrow in scipy.sparse.eye_array(300, format="csr"), scipy.sparse.csr_array((300, 300)):
        assert sparse.multiplier(narrow).__qualname__.startswith("_by_rows")


def test_restarts_keep_the_answer(monkeypatch):
    data = unusual.instance("graded boundary", 200, seed=0)
    restart, restarts = subspace.Subspace.restart, []
    monkeypatch.setattr(subspace.Subspace, "restart", lambda *a: restarts.append(restart(*a)))
    monkeypatch.setattr(krylov, "CAPACITY", 12)
    monkeypatch.setattr(krylov, "KEPT", 2)
    result = solve_ctrs(*data, method="krylov")
    assert restarts
    assert_global(result, solve_ctrs(*data, method="direct").fun, *data, 1e-8)


def test_memory_does_not_grow_with_the_products():
    data = unusual.instance("graded interior", 4000, seed=0)
    solve_ctrs(*data, maxiter=50)
    few, many = (memory.peak_bytes(lambda k=k: solve_ctrs(*data, maxiter=k)) for k in (500, 5000))
    assert many < 1.1 * few < 0.2 * 8 * 4000**2


@pytest.mark.parametrize("maxiter", [1, 5, 40, 400])
def test_unfinished_solve_says_so_and_is_feasible(maxiter):
    A, c, a, _ = unusual.instance("graded indefinite", 600, seed=0)
    result = solve_ctrs(A, c, a, beta=1.0, maxiter=maxiter)
    assert not result.success
    assert "No convergence" in result.message
    assert result.nit <= maxiter + 3
    assert_feasible(result, a, 0.0)


def test_auto_turns_to_the_direct_method_when_products_drag_on():
    result = solve_ctrs(*unusual.instance("graded interior", 200, seed=0))
    assert (result.method, result.success) == ("direct", True)


def test_result_is_reproducible_and_leaves_the_global_random_state_alone():
    data = TABLES[3].instance(2000, seed=0)
    before = np.random.get_state()  # noqa: NPY002
    assert_array_equal(solve_ctrs(*data).x, solve_ctrs(*data).x)
    np.testing.assert_equal(np.random.get_state(), before)  # noqa: NPY002


def test_operator_may_overwrite_its_argument_and_reuse_its_output():
    A, c, a, beta = unusual.instance("idle plane", 200, seed=0)
    buffer = np.empty(200)

    def product(v):
        buffer[:] = A @ v
        v[:] = np.nan
        return buffer

    result = solve_ctrs(LinearOperator(A.shape, product, dtype=float), c, a, beta)
    assert_allclose(result.fun, solve_ctrs(A, c, a, beta).fun, rtol=1e-12)


@pytest.mark.parametrize("distinct", [1, 2, 9, 10, 11, 20])
def test_few_distinct_eigenvalues_take_few_products(distinct):
    rng = np.random.default_rng(distinct)
    for _ in range(10):
        d = np.resize(rng.standard_normal(distinct), 300)
        d -= d.min() + 1e-6
        c, a = rng.standard_normal((2, 300)) * (d > d.min()) * [[1e-6], [0.02]]
        result = solve_ctrs(scipy.sparse.diags_array(d), c, a)
        assert (result.method, result.success, result.hard_case) == ("krylov", True, True)
        assert result.nit < 300
