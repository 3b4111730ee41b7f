"""Energies of atoms, charges, springs and spins."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from scipy.spatial.distance import pdist, squareform

from .family import Instance
from .problem import Array


def pair_energy(x: Array, potential: Callable[[Array], tuple[Array, Array]]) -> tuple[float, Array]:
    """Sum a potential, which returns V(r) and V'(r), over all pairs of points in space."""
    points = x.reshape(-1, 3)
    r = pdist(points)
    energy, slope = potential(r)
    pull = squareform(slope / r)
    return energy.sum(), (pull.sum(axis=1)[:, None] * points - pull @ points).ravel()


def shaken_lattice(rng: Generator, atoms: int, spacing: float) -> Array:
    """A ball cut from a cubic lattice and shaken: a random start with no two atoms overlapping."""
    side = int(atoms ** (1 / 3)) + 3
    sites = np.indices((side, side, side)).reshape(3, -1).T - side / 2 + rng.random(3)
    ball = sites[np.argsort(np.linalg.norm(sites, axis=1))[:atoms]]
    return spacing * (ball + rng.uniform(-0.12, 0.12, ball.shape)).ravel()


def lennard_jones(rng: Generator, atoms: int = 13) -> Instance:
    """A cluster of noble-gas atoms."""

    def potential(r: Array) -> tuple[Array, Array]:
        sixth = (1 / r**2) ** 3
        return 4 * sixth * (sixth - 1), -24 * sixth * (2 * sixth - 1) / r

    return lambda x: pair_energy(x, potential), shaken_lattice(rng, atoms, 1.15)


def morse(rng: Generator, atoms: int = 13) -> Instance:
    """A cluster of metal atoms."""

    def potential(r: Array) -> tuple[Array, Array]:
        decay = np.exp(4 * (1 - r))
        return decay * (decay - 2), -8 * decay * (decay - 1)

    return lambda x: pair_energy(x, potential), shaken_lattice(rng, atoms, 1.0)


def thomson(rng: Generator, charges: int = 24) -> Instance:
    """Equal charges on a sphere, each given by a vector that is normalized."""

    def fg(x: Array) -> tuple[float, Array]:
        length = np.linalg.norm(x.reshape(-1, 3), axis=1, keepdims=True)
        points = x.reshape(-1, 3) / length
        f, g = pair_energy(points, lambda r: (1 / r, -1 / r**2))
        g = g.reshape(-1, 3)
        return f, ((g - np.sum(g * points, axis=1, keepdims=True) * points) / length).ravel()

    return fg, rng.standard_normal(3 * charges)


def hanging_chain(rng: Generator) -> Instance:
    """Twenty unequal masses on springs between two hooks."""
    weight = rng.uniform(0.5, 1.5, 20)
    line = np.linspace([0, 0], [15, 2], 22)
    stiffness = 100

    def fg(x: Array) -> tuple[float, Array]:
        links = np.diff(np.vstack([line[0], x.reshape(20, 2), line[-1]]), axis=0)
        length = np.linalg.norm(links, axis=1, keepdims=True)
        g = -np.diff(stiffness * (1 - 1 / length) * links, axis=0)
        g[:, 1] += weight
        return stiffness * np.sum((length - 1) ** 2) / 2 + weight @ x[1::2], g.ravel()

    return fg, line[1:-1].ravel() + 0.2 * rng.standard_normal(40)


def spin_glass(rng: Generator, side: int = 10) -> Instance:
    """Planar spins on a torus, with a random twist on each bond."""
    twists = rng.normal(0, 0.7, (2, side, side))

    def fg(x: Array) -> tuple[float, Array]:
        angle = x.reshape(side, side)
        f, g = 0.0, np.zeros_like(angle)
        for axis, twist in enumerate(twists):
            strain = angle - np.roll(angle, 1, axis) - twist
            f -= np.cos(strain).sum()
            g += np.sin(strain) - np.roll(np.sin(strain), -1, axis)
        return f, g.ravel()

    return fg, rng.uniform(-np.pi, np.pi, side**2)


def phase_field(rng: Generator) -> Instance:
    """Two phases that separate on a 64 × 64 torus, in a frozen random field."""
    field = rng.normal(0, 0.2, (64, 64))

    def fg(x: Array) -> tuple[float, Array]:
        u = x.reshape(64, 64)
        laplacian = sum(np.roll(u, shift, axis) for shift in (-1, 1) for axis in (0, 1)) - 4 * u
        well = u**2 - 1
        f = np.sum(well**2 / 4 - u * laplacian - field * u)
        return f, (well * u - 2 * laplacian - field).ravel()

    return fg, rng.normal(0, 0.1, 64 * 64)
