"""The options of a run, checked before any work is done."""

import math
import os
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from numbers import Integral
from typing import Any

import numpy as np
from scipy.optimize import OptimizeWarning

from conictr._jit import Array
from conictr.checks.survey import LARGEST_MEASURED
from conictr.components import ModelUpdate, RadiusRule, Safeguard
from conictr.models import MODEL_NAMES
from conictr.objective.bounds import parse_bounds
from conictr.objective.checks import real_array
from conictr.objective.gateway import SCHEMES
from conictr.objective.terms import KINDS
from conictr.objective.workers import Mapper
from conictr.radius import CheckedRule, InterpolatingRadius, TextbookRadius
from conictr.safeguard import AdaptiveBeta, CheckedSafeguard, FixedBeta, ShortenHorizon

ALIASES = {"tol": "gtol", "xrtol": "xtol", "maxfev": "maxfun"}  # each is its option's default
RADIUS_RULES: dict[str, Any] = {
    "interpolating": InterpolatingRadius(),
    "textbook": TextbookRadius(),
}
SAFEGUARDS: dict[str, Any] = {
    "shorten": ShortenHorizon(),
    "fixed": FixedBeta(),
    "adaptive": AdaptiveBeta(),
}


@dataclass(frozen=True)
class Options:
    """Checked options. `minimize` documents them. Pickles need new ones to come last."""

    gtol: float | None = None
    maxiter: float | None = None
    maxfun: float = math.inf
    max_time: float = math.inf
    x_scale: Array | None = None
    initial_trust_radius: float | None = None
    max_trust_radius: float | None = None
    conic: bool | None = None
    model: str | ModelUpdate = "auto"
    radius_rule: RadiusRule = RADIUS_RULES["interpolating"]
    safeguard: Safeguard = SAFEGUARDS["shorten"]
    maxcor: int = 10
    hess_inv0: Any = None
    finite_diff_scheme: str = "2-point"
    eps: Array | None = None
    finite_diff_rel_step: Array | None = None
    workers: int | Mapper | None = None
    disp: bool = False
    return_all: bool = False
    history: bool = False
    progress: bool = False
    checkpoint: str | None = None
    checkpoint_interval: float = 60.0
    step: Any = "auto"
    bounds: Array | None = None
    ftol: float | None = None
    xtol: float | None = None
    norm: float = math.inf
    noise: float | None = None
    measure_hessian: bool = False
    terms: str | None = None

    def __setstate__(self, state: dict[str, Any] | list[Any]) -> None:
        # 0.1.0 pickled the values in order. What a pickle lacks is found on the class.
        names = (field.name for field in fields(self))
        vars(self).update(state if isinstance(state, dict) else zip(names, state, strict=False))


def merge_options(options: Any, keywords: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options that were given as a dict together with those given as keywords."""
    if not isinstance(options, Mapping | None):
        raise TypeError(f"`options` must be a dict, not {type(options).__name__}.")
    if twice := keywords.keys() & (options or ()):
        raise TypeError(f"`{min(twice)}` is given both as a keyword and in `options`.")
    return {**(options or {}), **keywords}


def parse_options(given: Mapping[str, Any], n: int, stacklevel: int) -> Options:
    """Check the options for a problem in n variables. None stands for the default.

    `stacklevel` is that of the user's call, as the caller would give it to `warnings.warn`.
    """
    unknown = [str(name) for name in given if name not in _CHECKS]
    if unknown:
        message = f"Unknown solver options: {', '.join(unknown)}"
        warnings.warn(message, OptimizeWarning, stacklevel=stacklevel + 1)
    checked = {
        name: _CHECKS[name](name, value, n)
        for name, value in given.items()
        if name in _CHECKS and value is not None
    }
    for alias in ALIASES.keys() & checked.keys():
        checked.setdefault(ALIASES[alias], checked.pop(alias))
    if checked.get("initial_trust_radius", 0.0) > checked.get("max_trust_radius", math.inf):
        raise ValueError("`initial_trust_radius` must not exceed `max_trust_radius`.")
    return Options(**checked)


def file_path(name: str, value: Any) -> str:
    """Return a path that still names the same file after the objective has changed directory."""
    if not isinstance(value, str | bytes | os.PathLike):
        raise TypeError(f"`{name}` must be the path of a file, not {value!r:.60}.")
    path = os.path.realpath(os.fsdecode(value))
    if os.path.isdir(path):
        raise IsADirectoryError(f"`{name}` must be the path of a file, but '{path}' is a folder.")
    return path


def _number(name: str, value: Any, n: int) -> float:
    if (
        isinstance(value, str | bytes | complex)
        or not hasattr(value, "__float__")
        or np.ndim(value)
    ):
        raise TypeError(f"`{name}` must be a real number, not {value!r:.60}.")
    if math.isnan(value):
        raise ValueError(f"`{name}` must be a number, not NaN.")
    return float(value)


def _not_negative(name: str, value: Any, n: int) -> float:
    if _number(name, value, n) < 0.0:
        raise ValueError(f"`{name}` must not be negative, but is {value}.")
    return float(value)


def _positive(name: str, value: Any, n: int) -> float:
    if _number(name, value, n) <= 0.0:
        raise ValueError(f"`{name}` must be positive, but is {value}.")
    return float(value)


def _finite_positive(name: str, value: Any, n: int) -> float:
    if _positive(name, value, n) == math.inf:
        raise ValueError(f"`{name}` must be finite.")
    return float(value)


def _finite_not_negative(name: str, value: Any, n: int) -> float:
    return _not_negative(name, value, n) and _finite_positive(name, value, n)


def _measure_hessian(name: str, value: Any, n: int) -> bool:
    if _flag(name, value, n) and n > LARGEST_MEASURED:
        raise ValueError(f"`{name}` serves at most {LARGEST_MEASURED} variables, not {n:,}.")
    return _flag(name, value, n)


def _limit(name: str, value: Any, n: int) -> float:
    return float(np.floor(_number(name, value, n)))


def _count(name: str, value: Any, n: int) -> int:
    if _finite_positive(name, value, n) % 1.0:
        raise ValueError(f"`{name}` must be a whole number, but is {value}.")
    return int(value)


def _flag(name: str, value: Any, n: int) -> bool:
    if not isinstance(value, Integral | np.bool_):
        raise TypeError(f"`{name}` must be True or False, not {value!r:.60}.")
    return int(value) > 0


def _per_variable(name: str, value: Any, n: int) -> Array:
    array = real_array(f"`{name}`", value)
    if array.shape not in ((), (1,), (n,)):
        raise ValueError(f"`{name}` has shape {array.shape}, but x has shape {(n,)}.")
    if not np.all((array > 0.0) & (array < math.inf)):
        raise ValueError(f"`{name}` must be positive and finite.")
    return array


def _difference_step(name: str, value: Any, n: int) -> Array | None:
    """As in SciPy, 0 leaves the step to the solver."""
    array = real_array(f"`{name}`", value)
    _per_variable(name, np.where(array == 0.0, 1.0, array), n)
    return array if array.any() else None


def _scheme(name: str, value: Any, n: int) -> str:
    if not (isinstance(value, str) and value in SCHEMES):
        raise ValueError(f"`{name}` must be one of {SCHEMES}, not {value!r:.60}.")
    return value


def _terms(name: str, value: Any, n: int) -> str:
    if not (isinstance(value, str) and value in KINDS):
        raise ValueError(f"`{name}` must be one of {KINDS}, not {value!r:.60}.")
    return value


def _workers(name: str, value: Any, n: int) -> int | Mapper:
    if callable(value) or (isinstance(value, Integral) and (int(value) > 0 or value == -1)):
        return value  # type: ignore[return-value]
    raise ValueError(f"`{name}` must be a map-like callable, -1 or at least 1, not {value!r:.60}.")


def _component(name: str, value: Any, known: Mapping[str, Any], protocol: type) -> Any:
    if isinstance(value, str):
        if value.lower() not in known:
            raise ValueError(f"`{name}` must be one of {tuple(known)} or an object, not {value!r}.")
        return known[value.lower()]
    if isinstance(value, type):
        raise TypeError(f"`{name}` must be an instance, not the class: write {value.__name__}().")
    if not isinstance(value, protocol):
        raise TypeError(
            f"`{name}` must be one of {tuple(known)} or follow conictr.{protocol.__name__}, "
            f"which {value!r:.60} does not."
        )
    return value


def _model(name: str, value: Any, n: int) -> str | ModelUpdate:
    return _component(name, value, dict(zip(MODEL_NAMES, MODEL_NAMES, strict=True)), ModelUpdate)


def _radius_rule(name: str, value: Any, n: int) -> RadiusRule:
    rule = _component(name, value, RADIUS_RULES, RadiusRule)
    return rule if isinstance(value, str) else CheckedRule(rule)


def _safeguard(name: str, value: Any, n: int) -> Safeguard:
    safeguard = _component(name, value, SAFEGUARDS, Safeguard)
    if not isinstance(value, str):
        safeguard = CheckedSafeguard(safeguard)
        if type(value) in (ShortenHorizon, FixedBeta, AdaptiveBeta):
            safeguard.choose(0.0, 1.0, 0.1)  # refuses a bad β now, not after an evaluation
    return safeguard


_CHECKS: dict[str, Callable[[str, Any, int], Any]] = {
    "tol": _not_negative,
    "gtol": _not_negative,
    "ftol": _not_negative,
    "xtol": _not_negative,
    "xrtol": _not_negative,
    "norm": _positive,
    "noise": _finite_not_negative,
    "measure_hessian": _measure_hessian,
    "terms": _terms,
    "maxfev": _limit,
    "maxiter": _limit,
    "maxfun": _limit,
    "max_time": _not_negative,
    "x_scale": _per_variable,
    "initial_trust_radius": _finite_positive,
    "max_trust_radius": _positive,
    "conic": _flag,
    "model": _model,
    "radius_rule": _radius_rule,
    "safeguard": _safeguard,
    "maxcor": _count,
    "hess_inv0": lambda name, value, n: value,  # the model knows which forms it can use
    "finite_diff_scheme": _scheme,
    "eps": _difference_step,
    "finite_diff_rel_step": _per_variable,
    "workers": _workers,
    "disp": _flag,
    "return_all": _flag,
    "history": _flag,
    "progress": _flag,
    "checkpoint": lambda name, value, n: file_path(name, value),
    "checkpoint_interval": _not_negative,
    "step": lambda name, value, n: value,
    "bounds": lambda name, value, n: parse_bounds(value, n),
}
