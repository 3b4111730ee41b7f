"""Tell whether a checkpoint is from another objective, for at most one evaluation.

Only a value can prove that: a name may change while the function stays, and data may change while
the name stays. But a run that was interrupted already repeats the evaluation that it lost. So a
value is spent if the run had come to an end, or if the objective's `fingerprint` has changed.
"""

import functools
import hashlib
import inspect
import math
from collections.abc import Iterator
from numbers import Number
from types import CodeType
from typing import Any

import numpy as np

from conictr.checkpoint.file import Entries, refusal
from conictr.objective.checks import scalar
from conictr.objective.gateway import Objective
from conictr.reasons import Reason

# One function may give values this far apart, on another machine or with threaded sums.
SHARE_OF_VALUE = 1e-5  # a hundred roundings in single precision
SHARE_OF_FALL = 1e-10  # since x0, for a value that has cancelled to nearly zero


def fingerprint(objective: Objective) -> str:
    """Return a digest of the function's name and code, its arguments, and the arrays it names."""
    digest = hashlib.sha256()
    for part in _parts((objective.fun, objective.args)):
        digest.update(part)
    return digest.hexdigest()


def _parts(thing: Any) -> Iterator[Any]:
    if isinstance(thing, np.ndarray) and not thing.dtype.hasobject:
        yield np.asarray(thing).ravel().view(np.uint8).data
    elif isinstance(thing, Number | str):
        yield repr(thing).encode()
    elif isinstance(thing, tuple | list | dict):
        for item in thing.items() if isinstance(thing, dict) else thing:
            yield from _parts(item)
    elif isinstance(thing, functools.partial):
        yield from _parts((thing.func, thing.args, thing.keywords))
    elif isinstance(code := getattr(thing, "__code__", None), CodeType):
        yield code.co_code
        yield from _parts((code.co_name, code.co_names, code.co_consts, _named_arrays(thing)))
    else:
        yield type(thing).__name__.encode()


def _named_arrays(function: Any) -> list[Any]:
    """Return the arrays in a function's closure and globals. Other things there may be counters."""
    function = getattr(function, "py_func", function)  # Numba's
    try:
        names = inspect.getclosurevars(function)
    except (TypeError, ValueError):  # not a Python function, or a cell that is still empty
        return []
    named = sorted({**names.globals, **names.nonlocals}.items())
    return [value for _, value in named if isinstance(value, np.ndarray)]


def refuse_another_objective(path: str, saved: Entries, objective: Objective, mark: str) -> None:
    """Raise if the objective, whose fingerprint is `mark`, does not give the saved value."""
    old = float(saved["fun"])
    interrupted = saved["reason"] == Reason.RUNNING
    if not math.isfinite(old) or (interrupted and str(saved.get("fingerprint")) == mark):
        return
    new = scalar(objective.evaluate(saved["x"].copy())[0])
    allowed = SHARE_OF_VALUE * abs(old) + SHARE_OF_FALL * abs(float(saved["fun_x0"]) - old)
    if not abs(new - old) <= allowed:
        raise refusal(
            path,
            f"is from another problem: `fun` was {old!r} at its point, and is {new!r} now",
            "Remove it, or use another path. If `fun` is only noisy, go on with Optimizer.load.",
        )
