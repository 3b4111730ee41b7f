"""A calculator that counts force calls, and can spoil their outcome."""

import numpy as np
from ase.calculators.calculator import Calculator


class Counted(Calculator):
    """Wraps a calculator. `calls` has the positions of each calculation.

    The noises are standard deviations, in eV and in eV/Å for each component of a force.
    """

    def __init__(self, inner, energy_noise=0.0, force_noise=0.0, seed=0):
        super().__init__()
        self.implemented_properties = [
            name for name in ("energy", "forces", "stress") if name in inner.implemented_properties
        ]
        self.inner, self.energy_noise, self.force_noise = inner, energy_noise, force_noise
        self.rng, self.calls = np.random.default_rng(seed), []

    def calculate(self, atoms, properties, system_changes):
        super().calculate(atoms, properties, system_changes)
        self.calls.append(atoms.get_positions())
        forces = self.inner.get_forces(atoms)
        self.results = {
            "forces": forces + self.rng.normal(0.0, self.force_noise, forces.shape),
            "energy": self.inner.get_potential_energy(atoms)
            + self.rng.normal(0, self.energy_noise),
        }
        if atoms.pbc.all() and "stress" in self.implemented_properties:
            self.results["stress"] = self.inner.get_stress(atoms)
