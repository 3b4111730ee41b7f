"""Which problem a checkpoint belongs to: the start, the derivatives, and the options.

An option at its default is not stored, so a later release may change a default and still resume.
An option that the file's release did not know is not compared: there it was ignored.
"""

import dataclasses
import json
from collections.abc import Collection
from typing import Any

import numpy as np

from conictr._jit import Array
from conictr.checkpoint.file import Entries, as_section, refusal, section
from conictr.objective.hessian import Products
from conictr.options import RADIUS_RULES, SAFEGUARDS, Options
from conictr.radius import CheckedRule
from conictr.safeguard import CheckedSafeguard
from conictr.solver import Solver

# These may change when a run is resumed. The first are stored, for `Optimizer.load`.
TESTS = ("gtol", "ftol", "xtol", "norm", "noise", "measure_hessian")
SETTINGS = (*TESTS, "maxiter", "maxfun", "max_time", "history", "return_all")
UNSTORED = ("disp", "progress", "workers", "checkpoint", "checkpoint_interval")

# What shaped a run in 0.1.0, whose files do not list that.
_FIRST_OPTIONS = (
    *("x_scale", "initial_trust_radius", "max_trust_radius", "conic", "model", "radius_rule"),
    *("safeguard", "maxcor", "hess_inv0", "finite_diff_scheme", "eps", "finite_diff_rel_step"),
)
_OPTIONS = tuple(field.name for field in dataclasses.fields(Options) if field.name != "bounds")
_COMPONENTS = RADIUS_RULES | SAFEGUARDS
# The entries of a problem that are no options, as a message names them.
_SUBJECTS = {
    "x0": "`x0`",
    "gradient": "the gradient",
    "hessian": "the hessian",
    "lower": "the lower side of `bounds`",
    "upper": "the upper side of `bounds`",
}
_CUSTOM = "custom "  # begins the description of an object that only the user can provide


def describe(x0: Array, solver: Solver) -> Entries:
    """Return the entries that say which problem this is."""
    defaults, stored = Options(), {}
    for name in _OPTIONS:
        if name not in UNSTORED:
            value, default = (_stored(getattr(o, name)) for o in (solver.options, defaults))
            if not np.array_equal(value, default):
                stored[name] = value
    settings = {name: stored.pop(name) for name in SETTINGS if name in stored}
    second = solver.second
    hessian = "none" if second is None else "hessp" if isinstance(second, Products) else "hess"
    gradient = "differences" if solver.differenced else "given"
    problem = {"x0": x0, "gradient": gradient, "hessian": hessian, **stored}
    if solver.run.box.size:
        problem["lower"], problem["upper"] = solver.options.bounds  # type: ignore[misc]
    known = {"known_options": np.array(_OPTIONS)}
    return as_section("problem", problem) | as_section("settings", settings) | known


def refuse_another(path: str, saved: Entries, present: Entries) -> None:
    """Raise unless both sets of entries describe one problem."""
    theirs, ours = section(saved, "problem"), section(present, "problem")
    if theirs["x0"].size != ours["x0"].size:
        sizes = f"it has {theirs['x0'].size} variables, and this one has {ours['x0'].size}"
        raise refusal(path, f"is from another problem: {sizes}")
    newer = set(_OPTIONS).difference(saved.get("known_options", _FIRST_OPTIONS))
    for name in sorted((theirs.keys() | ours.keys()) - newer):
        if name == "gradient" and not (name in theirs and name in ours):
            continue  # an `Optimizer` learns this from its first `tell`
        old, new = theirs.get(name), ours.get(name)
        if name == "hess_inv0" and (_is_custom(old) or _is_custom(new)):
            continue  # an operator cannot be compared
        if old is None or new is None or not np.array_equal(old, new):
            subject = _SUBJECTS.get(name, f"`{name}`")
            difference = f"{subject} is {_shown(old)} there and {_shown(new)} here"
            raise refusal(path, f"is from another problem: {difference}")


def saved_options(path: str, saved: Entries, given: Collection[str]) -> dict[str, Any]:
    """Return the options of a saved run, apart from those that are `given` anew."""
    stored = section(saved, "problem") | section(saved, "settings")
    hessian = str(stored["hessian"])
    options, missing = {}, [] if hessian in ("none", *given) else [hessian]
    if "lower" in stored:
        options["bounds"] = np.column_stack([stored["lower"], stored["upper"]])
    for name in stored.keys() - {*_SUBJECTS, *given}:
        if not _is_custom(stored[name]):
            options[name] = _revived(stored[name])
        elif name != "hess_inv0" or saved["nit"] == 0:  # a warm start is spent by the first step
            missing.append(name)
    if missing:
        names = ", ".join(f"`{name}`" for name in sorted(missing))
        raise ValueError(f"The checkpoint '{path}' cannot hold {names}: pass that to `load` again.")
    return options


def _stored(value: Any) -> Any:
    """Return an option as a number, a string or an array."""
    if isinstance(value, CheckedRule | CheckedSafeguard):
        value = value[0]
    for name, component in _COMPONENTS.items():
        if type(value) is type(component):
            parameters = {key: float(number) for key, number in value._asdict().items()}
            return name if value == component else f"{name} {json.dumps(parameters)}"
    if value is None or isinstance(value, str):
        return value
    if isinstance(value, int | float | list | np.ndarray) or type(value) is tuple:
        array = np.array(value)
        if array.dtype.kind in "biuf":
            return array
    return _CUSTOM + type(value).__name__


def _revived(entry: Any) -> Any:
    if entry.dtype.kind != "U":
        return entry if entry.ndim else entry.item()
    name, _, parameters = str(entry).partition(" ")
    return type(_COMPONENTS[name])(**json.loads(parameters)) if parameters else name


def _is_custom(entry: Any) -> bool:
    return entry is not None and entry.dtype.kind == "U" and str(entry).startswith(_CUSTOM)


def _shown(entry: Any) -> str:
    if entry is None:
        return "the default"
    return np.array2string(entry, threshold=6, separator=", ", floatmode="unique")
