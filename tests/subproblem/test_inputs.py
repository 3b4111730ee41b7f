import ast
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from conictr import subproblem
from conictr.subproblem import solve_ctrs, solve_etrs

A = np.array([[-2, 1, 0], [1, 3, 0], [0, 0, 1]])
C, HORIZON = np.array([1, 0, 2]), np.array([0, 1, 1])
LOPSIDED = np.triu(A)
FORMATS = ["csr", "csc", "coo", "lil", "dok", "dia", "bsr"]


def operator(product):
    return LinearOperator((3, 3), product, dtype=float)


def read_only(array):
    array = array.astype(float)
    array.flags.writeable = False
    return array


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"A": np.ones((3, 2))}, ValueError, "A must be a square"),
        ({"A": np.ones(3)}, ValueError, "A must be a square"),
        ({"A": np.ones((0, 0))}, ValueError, "A must be a square"),
        ({"A": scipy.sparse.csr_array((3, 2))}, ValueError, "A must be a square"),
        ({"A": [[1, 2], [3]]}, TypeError, "A must hold real numbers"),
        ({"A": len}, TypeError, "A must hold real numbers"),
        ({"A": A * 1j}, TypeError, "A must hold real numbers, not complex"),
        ({"A": scipy.sparse.csr_array(A * 1j)}, TypeError, "A must hold real numbers"),
        ({"A": A * np.nan}, ValueError, "A must be finite"),
        ({"A": scipy.sparse.csr_array(A * np.nan)}, ValueError, "A must be finite"),
        ({"A": LOPSIDED}, ValueError, "A must be symmetric"),
        ({"A": 1e-30 * LOPSIDED}, ValueError, "A must be symmetric"),
        ({"A": scipy.sparse.csr_array(LOPSIDED)}, ValueError, "A must be symmetric"),
        ({"A": aslinearoperator(LOPSIDED)}, ValueError, "A must be symmetric"),
        ({"A": operator(lambda v: v * np.nan)}, ValueError, "product with A must be finite"),
        ({"A": operator(lambda v: v * 1j)}, TypeError, "product with A must hold real"),
        ({"c": [1, 2]}, ValueError, r"c must have shape \(3,\)"),
        ({"c": None}, TypeError, "c must hold real numbers, not None"),
        ({"c": [1, 2, np.inf]}, ValueError, "c must be finite"),
        ({"a": np.ones((3, 3))}, ValueError, r"a must have shape \(3,\)"),
        ({"a": scipy.sparse.csc_array((4, 1))}, ValueError, r"a must have shape \(3,\)"),
        ({"a": ["x", "y", "z"]}, TypeError, "a must hold real numbers"),
        ({"beta": 0}, ValueError, "beta must be positive"),
        ({"beta": np.nan}, ValueError, "beta must be finite"),
        ({"beta": [0.1, 0.2]}, ValueError, "beta must be a single number"),
        ({"beta": 2.5}, ValueError, "feasible set is empty"),
        ({"beta": 2, "radius": 0.5}, ValueError, "feasible set is empty"),
        ({"radius": -1}, ValueError, "radius must be positive"),
        ({"method": "newton"}, ValueError, "method must be one of auto, direct"),
        ({"tol": 0}, ValueError, "tol must be positive"),
        ({"maxiter": 2.5}, ValueError, "maxiter must be a positive integer"),
        ({"alpha0": 1}, ValueError, "alpha0 is not an option of method 'auto'"),
    ],
)
def test_error_names_the_argument_and_the_cause(change, error, message):
    with pytest.raises(error, match=message):
        solve_ctrs(**{"A": A, "c": C, "a": HORIZON} | change)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"a": HORIZON}, "both or neither"),
        ({"bound": 1}, "both or neither"),
        ({"a": HORIZON, "bound": -2}, "feasible set is empty"),
        ({"a": [0, 0, 0], "bound": -1e-9}, "feasible set is empty"),
        ({"method": "sdp"}, "method must be one of"),
    ],
)
def test_bad_cut_or_method_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        solve_etrs(A, C, **options)


def test_operator_that_turns_to_nan_in_mid_solve_is_refused():
    factors = iter([1.0] * 4)
    with pytest.raises(ValueError, match="product with A must be finite"):
        solve_ctrs(operator(lambda v: next(factors, np.nan) * (A @ v)), C, HORIZON, method="krylov")


@pytest.mark.parametrize("method", ["auto", "krylov", "dinkelbach"])
@pytest.mark.parametrize(
    "matrix",
    [
        A.tolist(),
        read_only(A),
        np.asfortranarray(A, dtype=np.float32),
        scipy.sparse.csr_matrix(A).todense(),
        aslinearoperator(A),
        *(scipy.sparse.csr_array(A).asformat(name) for name in FORMATS),
        *(scipy.sparse.csr_matrix(A * 1.0).asformat(name) for name in FORMATS),
    ],
)
def test_every_form_of_matrix_gives_the_same_answer(matrix, method):
    result = solve_ctrs(matrix, C, HORIZON, method=method)
    assert_allclose(result.x, solve_ctrs(A, C, HORIZON).x, atol=1e-7)


@pytest.mark.parametrize(
    "form",
    [
        list,
        read_only,
        lambda v: v[:, None],
        lambda v: v[None],
        lambda v: scipy.sparse.csc_array(v[:, None]),
        lambda v: scipy.sparse.lil_matrix(v[None]),
        scipy.sparse.coo_array,
    ],
)
def test_every_form_of_vector_gives_the_same_answer(form):
    assert_array_equal(solve_ctrs(A, form(C), form(HORIZON)).x, solve_ctrs(A, C, HORIZON).x)


def test_sparse_matrix_with_unsorted_and_repeated_entries_is_summed_and_left_alone():
    parts = [1.0, -1, -1, 3, 1, 1], [1, 0, 0, 1, 0, 2], [0, 3, 5, 6]
    matrix = scipy.sparse.csr_array(parts)
    result = solve_ctrs(matrix, C, HORIZON, method="krylov")
    assert_allclose(result.fun, solve_ctrs(A, C, HORIZON).fun)
    assert (matrix.data.tolist(), matrix.indices.tolist(), matrix.indptr.tolist()) == parts


@pytest.mark.parametrize(
    "form",
    [
        np.asarray,
        list,
        pd.DataFrame,
        lambda A: pd.DataFrame(A).astype({0: float}),
        lambda A: pd.DataFrame(A).astype("Float32"),
    ],
)
def test_symmetry_is_judged_in_the_precision_of_the_data(form):
    single = np.array([[2.0, 1.0], [1.0000002, 3.0]], np.float32)
    assert solve_ctrs(form(single), [1.0, 1.0], [0.1, 0.0]).success
    with pytest.raises(ValueError, match="symmetric"):
        solve_ctrs(pd.DataFrame(single.astype(float)), [1.0, 1.0], [0.1, 0.0])


def test_every_message_prints_on_any_console():
    for path in Path(subproblem.__file__).parent.glob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
        docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
        constants = (n.value for n in nodes if isinstance(n, ast.Constant) and n not in docstrings)
        assert [text for text in constants if not str(text).isascii()] == []


def test_a_masked_entry_is_not_read_as_a_number():
    with pytest.raises(ValueError, match="finite"):
        solve_ctrs(np.eye(2), np.ma.array([1.0, 0.0], mask=[0, 1]), [0.0, 0.0])
