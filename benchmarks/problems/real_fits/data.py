"""The public data sets, read from the packages that ship them."""

import importlib
from functools import cache
from types import ModuleType
from typing import Any

import numpy as np

from ..problem import Array


def require(module: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(f"it needs {error.name}: pip install '.[bench]'") from error


@cache
def _frame(name: str) -> Any:
    return require(f"statsmodels.datasets.{name}").load_pandas().data


def columns(name: str, headings: str) -> Array:
    """The columns of one of statsmodels' data sets, one in each row of the result."""
    return _frame(name)[headings.split()].to_numpy(dtype=float).T


@cache
def labelled(name: str) -> tuple[Array, Array]:
    """The features and targets of one of scikit-learn's data sets."""
    return getattr(require("sklearn.datasets"), f"load_{name}")(return_X_y=True)


def standardized(X: Array) -> Array:
    return (X - X.mean(axis=0)) / X.std(axis=0)


def with_intercept(X: Array) -> Array:
    return np.column_stack([np.ones(len(X)), X])
