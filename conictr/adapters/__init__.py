"""Ways into the libraries that call a minimizer themselves. None is imported until it is used."""

import importlib
from typing import Any

from conictr.adapters.sklearn import gaussian_process
from conictr.adapters.stats import fmin

__all__ = ["fmin", "gaussian_process"]


def __getattr__(name: str) -> Any:
    if name == "ase":
        return importlib.import_module("conictr.adapters.ase")
    raise AttributeError(f"module 'conictr.adapters' has no attribute {name!r}")
