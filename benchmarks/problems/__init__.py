"""The sets of test problems."""

import zlib
from dataclasses import replace

import numpy as np

from . import active, applied, cutest, everyday, far, nist, real_fits
from .problem import Array, Goal, Problem

__all__ = ["SETS", "Array", "Goal", "Problem", "load", "perturbed"]

_LOADERS = {
    "small": lambda: cutest.load("small"),
    "large": lambda: cutest.load("large"),
    "everyday": everyday.load,
    "applied": applied.load,
    "bounded": lambda: cutest.load("bounded"),
    "bounded-large": lambda: cutest.load("bounded-large"),
    "active": active.load,
    "fits": lambda: real_fits.load("fits"),
    "fits-held-out": lambda: real_fits.load("fits-held-out"),
    "far": far.load,
    "nist": nist.load,
}
SETS = tuple(_LOADERS)

# Enough to break a start's symmetry and a run's luck, and too little to change the problem.
PERTURBATION = 0.01


def load(name: str) -> list[Problem]:
    """The set called `name`, one of `SETS`."""
    return _LOADERS[name]()


def perturbed(problem: Problem, seed: int) -> Problem:
    """The problem from a start moved at random, each entry by about 1%. Zeros move by 0.01.

    The new start is clipped to the box.
    """
    rng = np.random.default_rng([zlib.crc32(problem.name.encode()), seed])
    size = np.where(problem.x0 == 0, 1.0, np.abs(problem.x0))
    x0 = problem.x0 + PERTURBATION * size * rng.standard_normal(problem.n)
    return replace(problem, name=f"{problem.name}~{seed}", x0=problem.clip(x0))
