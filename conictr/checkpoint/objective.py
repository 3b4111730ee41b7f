"""Tell whether a checkpoint is from another objective, as a rule for at most one evaluation.

Only a value can prove that: a name may change while the function stays, and data may change while
the name stays. But a run that was interrupted already repeats the evaluation that it lost. So a
value is spent if the run had come to an end, or if the objective's `fingerprint` has changed.
"""

import hashlib
import math
import pickle
import uuid
from types import CodeType, FunctionType, ModuleType, SimpleNamespace
from typing import Any

from conictr.checkpoint.file import Entries, refusal
from conictr.objective.gateway import Objective
from conictr.objective.reach import enclosed, globals_of, is_users, members, wrapped
from conictr.objective.terms import sum_of
from conictr.reasons import Reason

# One function may give values this far apart, on another machine or with threaded sums.
SHARE_OF_VALUE = 1e-5  # a hundred roundings in single precision
SHARE_OF_FALL = 1e-10  # since x0, for a value that has cancelled to nearly zero
# A random function's saved value is a lucky one, some deviations below its mean.
DRAWS = 5  # their range is under half a deviation once in 300
RANGES = 8.0


def fingerprint(objective: Objective) -> str:
    """Return a digest of the function's code, and of all the code and data that it leads to.

    If some of that cannot be read, the result matches no other.
    """
    digest = hashlib.sha256()
    try:
        _Describer(SimpleNamespace(write=digest.update), 5).dump((objective.fun, objective.args))
    except Exception:  # an object's own methods decide what pickling it raises
        return uuid.uuid4().hex
    return digest.hexdigest()


class _Describer(pickle.Pickler):
    """Writes what is never read back. Pickle knows every library's data, and follows cycles.

    Where it would write only a name, this writes what the name stands for.
    """

    def persistent_id(self, thing: Any) -> Any:
        """The order of a set of strings differs from process to process."""
        return sorted(thing, key=repr) if type(thing) in (set, frozenset) else None

    def reducer_override(self, thing: Any) -> Any:
        contents = _contents(thing)
        return NotImplemented if contents is None else (tuple, (), contents)


def _contents(thing: Any) -> Any:
    """Return what stands for an object, or None if its own pickle does."""
    if isinstance(thing, FunctionType):
        named = [(name, value) for _, name, value in globals_of(thing)]
        return thing.__code__, enclosed(thing), named
    if isinstance(thing, CodeType):
        return thing.co_name, thing.co_code, thing.co_names, thing.co_consts
    if isinstance(thing, ModuleType):
        return thing.__name__
    if isinstance(thing, type):
        return (thing.__bases__, members(thing)) if is_users(thing.__module__) else None
    if is_users(getattr(type(thing).__getstate__, "__module__", "builtins")):
        return type(thing), object.__getstate__(thing)  # its own method may leave the data out
    return wrapped(thing)


def refuse_another_objective(
    path: str, saved: Entries, objective: Objective, mark: str, terms: str | None
) -> None:
    """Raise if the objective, whose fingerprint is `mark`, does not give the saved value."""
    old = float(saved["fun"])
    interrupted = saved["reason"] == Reason.RUNNING
    if not math.isfinite(old) or (interrupted and str(saved.get("fingerprint")) == mark):
        return
    allowed = SHARE_OF_VALUE * abs(old) + SHARE_OF_FALL * abs(float(saved["fun_x0"]) - old)
    values: list[float] = []
    # More values are spent only on the way to a refusal, and only while they differ.
    while len(set(values)) == len(values) < DRAWS and all(map(math.isfinite, values)):
        values.append(sum_of(objective.evaluate(saved["x"].copy())[0], terms))
        if abs(values[-1] - old) <= allowed + RANGES * (max(values) - min(values)) < math.inf:
            return
    raise refusal(
        path,
        f"is from another problem: `fun` was {old!r} at its point, and is {values[0]!r} now",
        "Remove it, or use another path. If `fun` is only noisy, go on with Optimizer.load.",
    )
