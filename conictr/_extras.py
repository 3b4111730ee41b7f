"""Import an optional dependency at the moment it is needed."""

import importlib
from typing import Any

from conictr._jit import interrupts


def import_extra(module: str, extra: str, feature: str) -> Any:
    """Return a module that `feature` needs, or say which extra installs it."""
    try:
        with interrupts.held():
            return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f"{feature} needs {package}. Install it with: pip install 'conictr[{extra}]'"
        ) from error
