"""A first guess of a structure's Hessian: a spring between each pair of neighbours.

Its shape is what matters, since a relaxation learns its size from the forces.
"""

import itertools
from typing import Any, NamedTuple

import numpy as np
from ase import Atoms
from ase.data import covalent_radii
from ase.filters import Filter, StrainFilter, UnitCellFilter
from ase.neighborlist import neighbor_list
from numpy.typing import NDArray
from scipy import sparse
from scipy.spatial import KDTree

from conictr._jit import Array

# A bond of length r, between atoms whose covalent radii add up to c, has the stiffness
# BOND/c³·(c/r)^DECAY. That is 32 eV/Å² for C–H, 3 for Cu–Cu and 0.04 in solid argon.
BOND, DECAY = 45.0, 8
REACH = 1.5  # in nearest-neighbour distances, where a spring is down to 4%
SIDEWAYS = 0.1  # a bond's stiffness across itself, as a share of that along it
TETHER = 0.02  # holds each atom in place, as a share of a typical atom's stiffness
PLAIN = 70.0  # eV/Å², where there are no bonds to go by, as in ASE's BFGS
TOUCHING = 0.1  # Å: no spring is stiffer than at this length


class Springs(NamedTuple):
    """A structure's springs. Each is there once in each direction, at half its stiffness."""

    first: NDArray[np.intp]
    second: NDArray[np.intp]
    vectors: Array
    stiffness: Array


def guess_hessian(system: Any, size: int) -> sparse.csr_array:
    """Return a positive definite matrix for the `size` coordinates of what ASE is to relax."""
    atoms = system.atoms if isinstance(system, Filter) else system
    springs = _springs(atoms) if isinstance(atoms, Atoms) else None
    if springs is None:
        return PLAIN * _identity(size)
    if isinstance(system, StrainFilter):
        return _of_strain(springs) * _identity(size)
    matrix = _of_positions(springs, len(atoms))
    if isinstance(system, UnitCellFilter):
        # Filters keep a volume or a shape only by projecting the stress. Any block but a multiple
        # of the identity would turn the step out of that projection.
        per_strain = getattr(system, "exp_cell_factor", system.cell_factor)
        cell = _of_strain(springs) / per_strain**2 * _identity(9)
        matrix = sparse.block_diag([matrix, cell], format="csr")
    elif type(system) is Filter:
        shown = np.arange(3 * len(atoms)).reshape(-1, 3)[system.index].ravel()
        matrix = matrix[shown][:, shown]
    return matrix if matrix.shape[0] == size else PLAIN * _identity(size)


def _identity(size: int) -> sparse.csr_array:
    return sparse.eye_array(size, format="csr")


def _springs(atoms: Atoms) -> Springs | None:
    """Return the springs, or None if no atom has a neighbour."""
    radii = covalent_radii[atoms.numbers]
    periodic = atoms.pbc & atoms.cell.mask()
    boxed = Atoms(atoms.numbers, atoms.positions, cell=atoms.cell, pbc=periodic)
    boxed.wrap()  # dynamics leaves atoms whole cells away from their neighbours
    spacing = _spacing(boxed, radii)
    if not 0.0 < spacing < np.inf:
        return None
    # The search is by bins of the cell, so it takes O(N²) unless the cell holds the atoms.
    if not periodic.all():
        boxed.center(vacuum=1.0, axis=np.flatnonzero(~periodic))
    first, second, vectors = neighbor_list("ijD", boxed, REACH * spacing * radii)
    covalent = radii[first] + radii[second]
    stiffness = 0.5 * BOND / covalent**3 * (covalent / _lengths(vectors)) ** DECAY
    return Springs(first, second, vectors, stiffness) if first.size else None


def _spacing(wrapped: Atoms, radii: Array) -> float:
    """Return the median distance to the nearest atom or image, in sums of covalent radii."""
    cells = itertools.product(*[(-1, 0, 1) if periodic else (0,) for periodic in wrapped.pbc])
    images = (np.array(list(cells)) @ wrapped.cell[:])[:, None] + wrapped.positions
    distances, nearest = KDTree(images.reshape(-1, 3)).query(wrapped.positions, k=2)
    return float(np.median(distances[:, 1] / (radii + radii[nearest[:, 1] % len(radii)])))


def _lengths(vectors: Array) -> Array:
    return np.maximum(np.linalg.norm(vectors, axis=1), TOUCHING)


def _of_positions(springs: Springs, count: int) -> sparse.csr_array:
    """Return the springs' Hessian by the positions, with tethers that make it definite."""
    first, second, vectors, stiffness = springs
    along = vectors / _lengths(vectors)[:, None]
    blocks = along[:, :, None] * along[:, None, :] + SIDEWAYS * np.eye(3)
    order = np.arange(first.size + 1)
    by_vector = sparse.bsr_array((stiffness[:, None, None] * blocks, order[:-1], order)).tocsr()
    each = _identity(count)
    stretch = sparse.kron(each[second] - each[first], _identity(3), format="csr")
    on_atom = np.bincount(first, stiffness)
    tether = TETHER * np.median(on_atom[on_atom > 0.0])
    return sparse.csr_array(stretch.T @ by_vector @ stretch + tether * _identity(3 * count))


def _of_strain(springs: Springs) -> float:
    """Return the springs' curvature along a strain of unit norm, as a mean over such strains."""
    return float(springs.stiffness @ _lengths(springs.vectors) ** 2) * (1 / 6 + SIDEWAYS / 3)
