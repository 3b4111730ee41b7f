"""Seeded families of the inputs on which minimizers give wrong verdicts.

Each draw is run in every form that makes sense for it: with a gradient and with values alone, free
and in a box.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from scipy.optimize import Bounds

from ..family import in_full, seeded
from ..problem import Array
from . import raw_data, shapes
from .trap import Place, Trap

__all__ = ["FAMILIES", "Form", "Place", "load"]

FAMILIES = {
    "narrow valley": (
        raw_data.time_stamps,
        raw_data.years,
        raw_data.raw_logistic,
        raw_data.capped_trend,
    ),
    "units": (raw_data.tiny_values, raw_data.huge_values, raw_data.mixed_units),
    "far from zero": (raw_data.julian_date, raw_data.spectral_line, raw_data.map_position),
    "leap": (shapes.near_a_summit, shapes.overflow_past_a_plain, shapes.factored_covariance),
    "rounded values": (
        raw_data.rounded_valley,
        raw_data.printed_fit,
        raw_data.single_precision_fit,
        raw_data.large_offset,
    ),
    "no minimizer": (shapes.separated_classes, shapes.collapsing_mixture, shapes.endless_slope),
    "settles at infinity": (shapes.fading_term, shapes.vanishing_variance),
    "zero gradient": (shapes.on_a_summit, shapes.on_a_ridge, shapes.zero_factors),
    "plateau": (raw_data.missed_peak, raw_data.saturating_curve),
    "kink": (shapes.absolute_errors, shapes.soft_threshold),
    "wrong gradient": (shapes.wrong_sign, shapes.forgotten_term, shapes.forgotten_entry),
}
DRAWS = 4


@dataclass(frozen=True)
class Form:
    """A trap as one run meets it."""

    name: str
    kind: str
    trap: Trap
    fun: Callable[[Array], Any]
    gradient: bool
    bounds: Bounds | None


def load(draws: int = DRAWS) -> list[Form]:
    """Names run "family/draw/gradient/free" or, at the other extreme, "family/draw/values/box"."""
    return [
        form
        for kind, families in FAMILIES.items()
        for family in families
        for name in (f"{family.__name__}/{index}" for index in range(draws))
        for form in _forms(name, kind, family(seeded(name)))
    ]


def _forms(name: str, kind: str, trap: Trap) -> list[Form]:
    boxes = {"free": None, "box": in_full(trap.bounds, trap.x0.size)}
    return [
        Form(f"{name}/{given}/{where}", kind, trap, fun, given == "gradient", bounds)
        for given, fun in (("gradient", trap.fg), ("values", trap.value))
        for where, bounds in boxes.items()
        if fun and (bounds or not trap.needs_bounds)
    ]
