"""Variables that share a term, with the bounds, units and starts that people give them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
from numpy.random import Generator

from .shapes import CHARTS, LINE, POLES, SHARES, SMOOTH, Chart, Term

Choice = TypeVar("Choice")

MARGINS = {1e-4: 1, 1e-6: 2, 1e-8: 2, 1e-10: 3, 1e-12: 2, 1e-15: 0.5, 0.0: 1.5}
COMMONER = {"log": 3, "binomial": 3}
RESOLVED = 1e-13  # the least margin as a share of the pole's place, so that x can tell them apart


def choose(rng: Generator, odds: Mapping[Choice, float]) -> Choice:
    weights = np.array(list(odds.values()), dtype=float)
    return list(odds)[rng.choice(len(odds), p=weights / weights.sum())]


def decades(rng: Generator, low: float, high: float, size: int | None = None) -> Any:
    """A number between `low` and `high`, drawn evenly in its logarithm."""
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


@dataclass(frozen=True)
class Block:
    """weight·(term(u) less its tangent at `best`) + push·(u − best).

    That is zero at `best` and positive elsewhere. A `push` needs a lower bound at `best`. The user
    enters x, and u = chart((x − origin)/unit). Numbers may be arrays, for several variables.
    """

    label: str
    term: Term
    constant: Any
    weight: Any
    best: Any
    start: Any
    lower: Any
    upper: Any
    chart: Chart = CHARTS["plain"]
    push: Any = 0.0
    unit: float = 1.0
    origin: float = 0.0

    def entered(self, u: Any) -> Any:
        """The x of a u."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return self.origin + self.unit * self.chart.inverse(np.float64(u))

    def box(self) -> tuple[Any, Any]:
        """The bounds on x. A bound on u that is outside the chart's range is none."""
        ends = self.entered(self.lower), self.entered(self.upper)
        ends = np.where(np.isnan(ends[0]), -np.copysign(np.inf, self.unit), ends[0]), ends[1]
        return np.minimum(*ends), np.maximum(*ends)


def draw(rng: Generator, size: int | None) -> Block:
    """One variable, or `size` of them."""
    return choose(rng, {_on_the_line: 4, _positive: 4.5, _share: 1.5})(rng, size)


def _term(rng: Generator, terms: Mapping[str, Term], size: int | None) -> tuple[Any, ...]:
    name = choose(rng, {name: COMMONER.get(name, 1) for name in terms})
    return name, terms[name], decades(rng, *terms[name].constants), decades(rng, 2, 300, size)


def _units(rng: Generator) -> dict[str, float]:
    """A negative unit turns a lower bound into an upper one, and an origin moves it off zero."""
    unit = choose(rng, {1.0: 3, decades(rng, 1e-5, 1e5): 2}) * choose(rng, {1: 4, -1: 1})
    return {"unit": unit, "origin": choose(rng, {0.0: 3, abs(unit) * decades(rng, 1, 1e4): 1})}


def _on_the_line(rng: Generator, size: int | None) -> Block:
    name, *term = _term(rng, LINE, size)
    best, start = rng.normal(0, 1, size), choose(rng, {0: 1, 3: 1}) * rng.normal(0, 1, size)
    if name == "penalty":  # the rest of f presses it into the wall, or leaves it outside
        best = np.minimum(best, 0.5 + rng.uniform(0, 3) / term[1])
    block = Block(name, *term, best, start, -np.inf, np.inf, **_units(rng))
    role = choose(
        rng, {"free": 8, "boxed": 4, "active": 5, "degenerate": 1, "tight": 1, "fixed": 0.3}
    )
    room = decades(rng, 1e-8, 0.1)
    changes = {
        "free": {},
        "boxed": {"lower": -12.0, "upper": 12.0},
        "active": {"lower": best, "push": block.weight * rng.uniform(0.01, 1, size)},
        "degenerate": {"lower": best},
        "tight": {"lower": best - room * rng.random(), "upper": best + room},
        "fixed": {"lower": best, "upper": best},
    }
    return replace(block, label=f"{name}:{role}", **changes[role])


def _positive(rng: Generator, size: int | None) -> Block:
    smooth = rng.random() < 0.2
    name, *term = _term(rng, SMOOTH if smooth else POLES, size)
    odds = {"plain": 6, "squared": 8 if smooth else 1, "exp": 1, "reciprocal": 4 * (name == "log")}
    chart, units = choose(rng, odds), _units(rng)
    best, start = decades(rng, 0.5, 2, size), decades(rng, 0.03, 100) * decades(rng, 0.7, 1.4, size)
    block = Block(f"{name}:{chart}", *term, best, start, -np.inf, np.inf, CHARTS[chart], **units)
    if chart == "exp":
        lower, upper = choose(rng, {(0.0, np.inf): 3, (1e-5, 1e5): 1})
        return replace(block, lower=lower, upper=upper, unit=np.sign(block.unit), origin=0.0)

    margin = 0.0 if smooth else choose(rng, MARGINS)
    margin = margin and max(min(margin, 1e-3 * abs(block.unit)), RESOLVED * block.origin)
    with np.errstate(divide="ignore"):
        edge = block.chart.value(np.float64(margin / abs(block.unit)))
    if rng.random() < (0.25 if smooth else 0.1 * bool(margin)):
        block = replace(block, label=f"{block.label}:from-the-edge", start=edge)
    if chart == "reciprocal":
        return replace(block, lower=0.0, upper=edge)
    if smooth and rng.random() < 0.25:  # such as a variance that the data do not call for
        push = block.weight * rng.uniform(0.01, 1, size)
        if name == "shifted-log":
            block = replace(block, weight=block.weight * block.constant)
        return replace(block, label=f"{block.label}:vanishes", lower=0.0, best=0 * best, push=push)
    lower, upper = choose(rng, {(edge, np.inf): 5, (edge, 1e3): 2, (-np.inf, np.inf): 2})
    return replace(block, lower=lower, upper=upper)


def _share(rng: Generator, size: int | None) -> Block:
    name, term, _, weight = _term(rng, SHARES, size)
    best = CHARTS["logistic"].value(np.clip(rng.normal(0, 3.5, size), -9, 9))
    # The weight is the count of the rarer outcome, over its share.
    weight = weight / (10 * term.curvature(best, best) * (best * (1 - best)) ** 2)
    start = choose(rng, {0.5: 1, rng.uniform(0.03, 0.97): 1})
    block = Block(name, term, best, weight, best, start, 0.0, 1.0)
    if rng.random() < 0.15:
        return replace(block, label=f"{name}:logistic", chart=CHARTS["logistic"])
    margin = choose(rng, MARGINS)
    margin = margin and max(margin, 4 * RESOLVED)
    # A share, a percentage, or a correlation.
    unit, origin = choose(rng, {(1.0, 0.0): 4, (100.0, 0.0): 1, (2.0, -1.0): 1})
    return replace(block, lower=margin, upper=1 - margin, unit=unit, origin=origin)
