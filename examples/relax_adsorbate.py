"""Relax oxygen on a copper surface with ASE, in two jobs that share a restart file."""

import tempfile
from pathlib import Path

from ase.build import add_adsorbate, fcc111
from ase.calculators.emt import EMT
from ase.constraints import FixAtoms
from ase.io import read

from conictr.adapters.ase import ConicOptimizer

slab = fcc111("Cu", (2, 2, 3), vacuum=8.0)
slab.set_constraint(FixAtoms(mask=slab.get_tags() == 3))
add_adsorbate(slab, "O", 1.8, "fcc")
slab.calc = EMT()

with tempfile.TemporaryDirectory() as folder:
    files = {"restart": Path(folder, "relax.json"), "trajectory": str(Path(folder, "relax.traj"))}
    with ConicOptimizer(slab, **files) as optimizer:
        optimizer.run(fmax=0.01, steps=3)  # the first job runs out of time

    slab = read(files["trajectory"])
    slab.calc = EMT()
    with ConicOptimizer(slab, append_trajectory=True, **files) as optimizer:
        converged = optimizer.run(fmax=0.01)

height = slab.positions[-1, 2] - slab.positions[slab.get_tags() == 1, 2].mean()
print(f"Converged: {converged}. The oxygen sits {height:.2f} Å above the surface.")
