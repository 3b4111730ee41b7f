"""Clusters, slabs and cells, under potentials that ASE ships. Each is built from a seed."""

import numpy as np
from ase import Atoms
from ase.build import add_adsorbate, bulk, fcc100, fcc111, fcc211, molecule
from ase.calculators.emt import EMT
from ase.calculators.lj import LennardJones
from ase.cluster import Decahedron, Icosahedron, Octahedron
from ase.constraints import FixAtoms
from ase.filters import FrechetCellFilter


def _shaken(atoms, seed, spread, calculator=None):
    atoms.rattle(spread, seed=seed)
    atoms.calc = calculator or EMT()
    return atoms


def _on_fixed_base(slab):
    heights = slab.positions[:, 2]
    slab.set_constraint(FixAtoms(mask=heights < heights.min() + 1.5))
    return slab


def _strained(atoms, seed):
    strain = np.random.default_rng(seed).normal(0.0, 0.02, (3, 3))
    atoms.set_cell(atoms.cell @ (1.02 * np.eye(3) + 0.5 * (strain + strain.T)), scale_atoms=True)
    return FrechetCellFilter(atoms)


def copper_13(seed):
    return _shaken(Icosahedron("Cu", 2), seed, 0.15)


def gold_38(seed):
    return _shaken(Octahedron("Au", 4, 1), seed, 0.1)


def alloy_55(seed):
    atoms = Icosahedron("Ag", 3)
    atoms.symbols[np.random.default_rng(seed).permutation(55)[:20]] = "Ni"
    return _shaken(atoms, seed, 0.05)


def random_platinum_10(seed):
    """Atoms dropped into a ball, as a global search would start."""
    rng, positions = np.random.default_rng(seed), [np.zeros(3)]
    while len(positions) < 10:
        trial = rng.uniform(-4.0, 4.0, 3)
        if 2.2 < np.linalg.norm(positions - trial, axis=1).min() < 2.9:
            positions.append(trial)
    return _shaken(Atoms("Pt10", positions), seed, 0.0)


def lennard_jones_23(seed):
    atoms = Decahedron("Ar", 2, 2, 0, latticeconstant=1.6)
    return _shaken(atoms, seed, 0.04, LennardJones(rc=10.0))


def co_on_platinum(seed):
    slab = fcc111("Pt", (3, 3, 3), vacuum=8.0)
    add_adsorbate(slab, molecule("CO"), 2.0, "ontop", mol_index=1)
    return _shaken(_on_fixed_base(slab), seed, 0.05)


def gold_on_aluminium(seed):
    slab = fcc100("Al", (3, 3, 3), vacuum=8.0)
    add_adsorbate(slab, "Au", 2.2, "hollow")
    return _shaken(_on_fixed_base(slab), seed, 0.05)


def oxygen_on_copper_step(seed):
    slab = fcc211("Cu", (3, 3, 4), vacuum=8.0)
    slab += Atoms("O", [slab.positions[slab.positions[:, 2].argmax()] + [0.5, 1.2, 1.4]])
    return _shaken(_on_fixed_base(slab), seed, 0.05)


def nickel_vacancy(seed):
    return _shaken((bulk("Ni", cubic=True) * 2)[1:], seed, 0.08)


def copper_cell(seed):
    return _strained(_shaken(bulk("Cu", cubic=True) * (2, 1, 1), seed, 0.05), seed)


def alloy_cell(seed):
    atoms = bulk("Pd", cubic=True) * 2
    atoms.symbols[np.random.default_rng(seed).permutation(32)[:12]] = "Cu"
    return _strained(_shaken(atoms, seed, 0.05), seed)


STRUCTURES = {
    "Cu₁₃": copper_13,
    "Au₃₈": gold_38,
    "Ag₃₅Ni₂₀": alloy_55,
    "Pt₁₀, random": random_platinum_10,
    "Lennard-Jones 23": lennard_jones_23,
    "CO on Pt(111)": co_on_platinum,
    "Au on Al(100)": gold_on_aluminium,
    "O on Cu(211)": oxygen_on_copper_step,
    "Vacancy in Ni": nickel_vacancy,
    "Cu₈ and its cell": copper_cell,
    "Pd₂₀Cu₁₂ and its cell": alloy_cell,
}
