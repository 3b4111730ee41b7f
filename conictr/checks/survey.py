"""Look around the centre in every direction, so that no verdict rests on one line.

A *pass* stretches each axis, measures the Hessian in those axes, and turns them to its
eigenvectors. That takes out as many orders of ill-conditioning as the entries have digits, and the
next pass measures what is left. In the end the axes are a square root of the inverse Hessian.

A pass takes two gradients for each of k axes, or k² + 3k values, and a few to find the lengths.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from conictr._jit import Array
from conictr.checks.axis import (
    BENT,
    FAR,
    FIRST_LENGTH,
    Axis,
    Kind,
    first_length,
    least_even,
    stretch,
)
from conictr.checks.place import Check, Mask, Place, Point, Round, lowest, together

LARGEST = 200  # variables; with more, `krylov` stands in unless the Hessian is asked for
LARGEST_MEASURED = 500  # by then a pass by values takes a quarter of a million
MOST_APART = 200  # axes that are not mixed
MOST_PASSES = 7
LEAST_EIGENVALUE = 1e-7  # of a matrix with a unit diagonal, whose entries have about seven digits
CONDITIONED, WELL_CONDITIONED = 1e-3, 0.1  # least eigenvalues: for a step, and for standard errors
# Degrees, where a minimum with a second derivative has 2: at a kink, at a flatter minimum, and at
# the foot of a distant wall.
KINKED, HIGHER_ORDER, CLIFF = 1.5, 3.0, 6.5
USUAL = 1e-2  # of the sizes: a longer axis is no longer local
INVOLVED = 1e-3  # of the greatest share in an axis: a variable with less is there by error


@dataclass(frozen=True)
class Survey:
    """What was found around the centre."""

    first: list[Axis]  # as they were before any turn
    axes: list[Axis]  # conjugate, but for those of held variables, which are left out
    step: Array  # to the least point of the parabolas, within the box
    offered: float  # the fall that it promises
    lowest: Point | None
    partial: bool = False  # there may be a valley in directions that were not looked at

    @property
    def disputes_gradient(self) -> bool:
        return any(axis.disputed for axis in self.first)

    @property
    def surprise(self) -> float:
        """The least even part of an axis that is no parabola, or 0. It may be only noise."""
        odd_ones = (
            a for a in self.first if a.kind is Kind.CURVED and (a.misfit > BENT or a.disputed)
        )
        return min((abs(axis.even) for axis in odd_ones), default=0.0)

    @property
    def is_rough(self) -> bool:
        """Whether f has a kink or a jump here, or is undefined."""
        return any(
            axis.kind is Kind.BROKEN or (axis.kind is Kind.CURVED and axis.degree < KINKED)
            for axis in self.first
        )

    @property
    def is_degenerate(self) -> bool:
        """Whether f has no second derivative to speak of along some axis."""
        return any(axis.is_flat or axis.degree > HIGHER_ORDER for axis in self.first + self.axes)

    @property
    def is_concave(self) -> bool:
        return any(axis.even < 0.0 for axis in self.curved)

    @property
    def curved(self) -> list[Axis]:
        return [axis for axis in self.axes if axis.kind is Kind.CURVED]

    def relief(self, place: Place) -> float:
        """Return the least that f changes across the variables' sizes, along a curved axis."""
        shares = [max(place.share(axis.vector), FIRST_LENGTH) for axis in self.curved]
        reliefs = [abs(a.even) / share**2 for a, share in zip(self.curved, shares, strict=True)]
        pressed = (a.odd / FIRST_LENGTH for a in self.first if a.kind is Kind.PRESSED)
        return min(reliefs or pressed, default=0.0)

    def flat_in(self, place: Place) -> Mask:
        """Return the variables along whose own axes f does not change."""
        vectors = _rows(place, [axis.vector for axis in self.first if axis.is_flat])
        return np.count_nonzero(vectors, axis=0) > 0

    def is_on_plateau(self, place: Place) -> bool:
        """Say whether nothing changes f, or variables that never moved do so only farther out.

        A variable that changes f nowhere is only unused, and a loss of exactly 0 is at its floor.
        """
        for axis in self.first:
            cliff = axis.kind is Kind.CURVED and axis.degree > CLIFF
            distant = axis.kind is Kind.PLATEAU or (cliff and place.share(axis.vector) > USUAL)
            if distant and place.still[axis.vector != 0.0].all():
                return place.f != 0.0
        unchanged = place.fall <= 2.0 * place.visible and len(self.axes) == len(self.first) > 0
        return unchanged and all(axis.is_flat for axis in self.axes)


def survey_apart(place: Place, variables: Mask) -> Check[Survey]:
    """Stretch the axis of each of some variables, and take them for conjugate."""
    low = least_even(place, 1.0)
    directions = _coordinates(place, variables, low, MOST_APART)
    axes = yield from together(stretch(place, direction, low) for direction in directions)
    step, offered = _newton_step(place, [axis for axis in axes if axis.kind is Kind.CURVED])
    return Survey(axes, axes, step, offered, lowest(axis.lowest for axis in axes))


def _coordinates(place: Place, variables: Mask, low: float, most: int) -> Array:
    """Return the first axes. If there are too many variables, they share them."""
    # A variable may be far smaller than its size, and undefined across zero.
    parts = np.where(place.unproven | (place.x == 0.0), 1.0, np.abs(place.x) / place.size)
    entries = first_length(place, low) * np.clip(parts, 1e-6, 1.0) * place.arbitrary
    indices = np.flatnonzero(variables)
    directions = np.zeros((min(indices.size, most), place.x.size))
    directions[np.arange(indices.size) % most, indices] = entries[indices]
    return directions


def survey(
    place: Place, variables: Mask, most_axes: int = LARGEST_MEASURED, exacting: bool = False
) -> Check[Survey]:
    """Survey some variables. Too many share axes. `exacting` asks for standard errors."""
    low = least_even(place, math.sqrt(place.x.size) * (10.0 if exacting else 1.0))
    directions = _coordinates(place, variables, low, most_axes)
    first = yield from together(stretch(place, direction, low) for direction in directions)
    best = lowest(axis.lowest for axis in first)
    axes = [axis for axis in first if axis.kind is not Kind.PRESSED]
    aside: list[Axis] = []
    for left in reversed(range(0 if any(axis.disputed for axis in first) else MOST_PASSES)):
        axes, dropped, hessian = yield from _measure(place, axes, low, left == MOST_PASSES - 1)
        if exacting:  # f rises along these, but too slowly to give a standard error
            keep = np.array([a.even < 0.0 or a.degree <= HIGHER_ORDER for a in axes], dtype=bool)
            dropped += [
                replace(a, kind=Kind.FLAT) for a, k in zip(axes, keep, strict=True) if not k
            ]
            axes, hessian = (
                [a for a, k in zip(axes, keep, strict=True) if k],
                hessian[keep][:, keep],
            )
        aside += dropped
        axes, resolved = _turn(place, axes, hessian, low, exacting)
        if resolved.all() or not left:
            unsure = ~resolved & exacting
            axes = [
                replace(a, kind=Kind.FLAT) if u else a for a, u in zip(axes, unsure, strict=True)
            ]
            break
        turned = (a.vector * min(FAR / place.share(a.vector), 1.0) for a in axes)
        axes = yield from together(stretch(place, vector, low) for vector in turned)
        best = lowest([best, *(axis.lowest for axis in axes)])
    step, offered = _newton_step(place, [axis for axis in axes if axis.kind is Kind.CURVED])
    for axis in first:
        if axis.kind is Kind.PRESSED:  # it may be just short of its bound
            behind = place.reach(-axis.vector)
            step, offered = step - behind * axis.vector, offered + behind * axis.odd
    return Survey(first, axes + aside, step, offered, best)


def _measure(
    place: Place, axes: list[Axis], low: float, with_flat: bool
) -> Check[tuple[list[Axis], list[Axis], Array]]:
    """Return the axes that have a part in the curvature, the others, and the Hessian in the first.

    A flat axis has a part if it is coupled with another: x·y is flat along both coordinates.
    """
    with_flat = with_flat and len(axes) > 1
    dropped = [a for a in axes if not (a.kind is Kind.CURVED or (with_flat and a.is_flat))]
    axes = [a for a in axes if a.kind is Kind.CURVED or (with_flat and a.is_flat)]
    # A flat axis is long, and is cut back to where a coupling would be local.
    factors = np.c_[[min(USUAL / place.share(a.vector), 1.0) if a.is_flat else 1.0 for a in axes]]
    vectors = factors * _rows(place, [axis.vector for axis in axes])
    if place.differenced:
        hessian = yield from _hessian_by_values(place, axes, vectors)
    else:
        images = factors * _rows(place, [axis.image for axis in axes])
        hessian = vectors @ images.T
    hessian[~np.isfinite(hessian)] = 0.0
    coupling = np.abs(0.5 * (hessian + hessian.T) - np.diag(hessian.diagonal()))
    coupling = coupling.max(axis=1, initial=0.0)
    for k, axis in enumerate(axes):
        if axis.is_flat and coupling[k] > low:
            axes[k] = Axis(vectors[k], 0.0, 0.5 * coupling[k])
    keep = np.array([axis.kind is Kind.CURVED for axis in axes], dtype=bool)
    dropped += [axis for axis in axes if axis.is_flat]
    return [axis for axis in axes if not axis.is_flat], dropped, hessian[keep][:, keep]


def _rows(place: Place, vectors: list[Any]) -> Array:
    return np.reshape(vectors, (-1, place.x.size))


def _hessian_by_values(place: Place, axes: list[Axis], vectors: Array) -> Check[Array]:
    """Take the points between two axes as means of their nodes, which are in the box."""
    nodes, halves = np.array([a.node for a in axes]), np.array([a.halves for a in axes])
    hessian = np.diag([0.0 if a.is_flat else 8.0 * a.even * 0.5**a.degree for a in axes])
    for k in range(1, len(axes)):
        ends = vectors[:k] + vectors[k], nodes[:k, None] * vectors[:k] + nodes[k] * vectors[k]
        points = yield Round(list(place.at(0.5 * np.concatenate(ends))))
        both = (np.array([point.f for point in points]) - place.f).reshape(2, k).sum(axis=0)
        entries = 4.0 * (both - halves[:k] - halves[k]) / (1.0 + nodes[:k] * nodes[k])
        hessian[k, :k] = hessian[:k, k] = entries
    return hessian


def _turn(
    place: Place, axes: list[Axis], hessian: Array, low: float, exacting: bool
) -> tuple[list[Axis], Mask]:
    """Return the eigenvectors as axes of one curvature, and which stand clear of the errors."""
    if not axes:
        return [], np.ones(0, dtype=bool)
    evens = np.abs([axis.even for axis in axes])
    roots, least = np.sqrt(2.0 * evens), evens.min()
    hessian = hessian / roots / roots[:, None]
    values, turn = np.linalg.eigh(0.5 * (hessian + hessian.T))
    error = place.error * (8.0 if place.differenced else 2.0) * math.sqrt(len(axes)) / least
    if place.noise > 0.0:  # a gradient may be noisy too, which shows as asymmetry
        error = max(error, np.linalg.norm(hessian - hessian.T) / math.sqrt(len(axes)))
    floor, even = max(LEAST_EIGENVALUE, error), max(least, min(5.0 * low, 4.0 * least))
    mixing = (turn * np.sqrt(2.0 * even / np.maximum(np.abs(values), floor))).T / roots
    vectors, odds = mixing @ [a.vector for a in axes], mixing @ [a.odd for a in axes]
    turned = map(Axis, vectors, odds, np.where(values < -floor, -even, even))
    enough = max(WELL_CONDITIONED if exacting else CONDITIONED, 3.0 * floor)
    return list(turned), np.abs(values) >= enough


def _newton_step(place: Place, axes: list[Axis]) -> tuple[Array, float]:
    """Return the step to the least point of the parabolas, and the fall that it offers.

    In coordinates that give every axis a unit curvature, that is a straight way. Where it meets a
    bound, it goes on along the bound: the rest of the way is projected on that face.
    """
    roots = np.sqrt([2.0 * abs(axis.even) for axis in axes])
    basis = _rows(place, [axis.vector for axis in axes]) / roots[:, None]
    way = -np.array([axis.odd for axis in axes]) / roots
    for k, axis in enumerate(axes):
        if axis.even < 0.0:  # it is downhill either way
            sign = math.copysign(1.0, way[k])
            blocked = abs(way[k]) < roots[k] and place.reach(sign * axis.vector) < 1.0
            uneven = 2.0 + 0.5 * math.sin(k)  # or a symmetry might lead on to a saddle
            way[k] = (-sign if blocked else sign) * max(abs(way[k]), uneven * roots[k])
    step, offered, normals = np.zeros(place.x.size), 0.0, np.zeros((0, len(axes)))
    for _ in axes:
        move = way @ basis
        real = np.abs(move) > 1e-12 * (np.abs(way) @ np.abs(basis))  # and not rounding on a face
        room = np.maximum(place.room(move) - np.sign(move) * step, 0.0)
        parts = np.where(real, room / np.abs(move), math.inf)
        part = min(parts.min(), 1.0)
        step += part * move
        offered += way @ way * part * (1.0 - 0.5 * part)
        if part == 1.0:
            break
        normal = basis[:, parts.argmin()]
        normal = normal - (normals @ normal) @ normals
        normals = np.vstack([normals, normal / np.linalg.norm(normal)])
        way = (1.0 - part) * (way - (normals[-1] @ way) * normals[-1])
    return step, float(offered) if np.isfinite(step).all() else 0.0


def roots_of(place: Place, found: Survey) -> tuple[Array, Array]:
    """Return the curved axes at unit curvature, and the rows whose products with them are I.

    The inverse Hessian is then axes'axes, and the Hessian duals'duals, but for signs.
    """
    every = _rows(place, [axis.vector for axis in found.axes]) / place.size
    lengths, moved = np.linalg.norm(every, axis=1)[:, None], every.any(axis=0)
    duals = np.zeros_like(every)
    if every.size and np.isfinite(every / lengths).all():
        duals[:, moved] = np.linalg.pinv(every[:, moved] / lengths, 0.0).T / lengths
    curved = np.array([axis.kind is Kind.CURVED for axis in found.axes], dtype=bool)
    roots = np.sqrt([2.0 * abs(axis.even) for axis in found.curved])[:, None]
    return every[curved] * place.size / roots, duals[curved] / place.size * roots


def covariance(place: Place, found: Survey, undetermined: Mask) -> tuple[Array, Array, Mask]:
    """Return the inverse Hessian, the Hessian, and the variables that they do not determine.

    Those have an infinite variance and no covariances. A variable that a bound holds has a
    variance of 0, and no entries in the Hessian.
    """
    for axis in found.axes:
        if axis.kind is not Kind.CURVED or axis.even < 0.0:
            shares = np.abs(axis.vector / place.size)
            undetermined = undetermined | (shares > INVOLVED * shares.max())
    rising = np.array([axis.even > 0.0 for axis in found.curved], dtype=bool)
    inverse, hessian = (rows[rising].T @ rows[rising] for rows in roots_of(place, found))
    held = (inverse.diagonal() == 0.0) & ~undetermined
    hessian[held] = hessian[:, held] = inverse[undetermined] = inverse[:, undetermined] = math.nan
    inverse[undetermined, undetermined] = math.inf
    return 0.5 * inverse + 0.5 * inverse.T, 0.5 * hessian + 0.5 * hessian.T, undetermined
