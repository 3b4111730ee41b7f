"""The restart file of a relaxation, in JSON as ASE's are."""

import os
from pathlib import Path
from typing import Any

import numpy as np
from ase.filters import StrainFilter, UnitCellFilter
from ase.io.jsonio import read_json, write_json
from ase.optimize.optimize import RestartError
from ase.stress import full_3x3_to_voigt_6_strain, voigt_6_to_full_3x3_strain

from conictr._jit import Array
from conictr.adapters.ase.model import Point
from conictr.adapters.ase.relaxation import Relaxation

FORMAT = "conictr relaxation 1"
SAME_CELL = 1e-4  # Å: what a cell loses in a text file of few digits


def save(path: str | Path, relaxation: Relaxation, system: Any) -> None:
    """Write the file, so that a job that is killed meanwhile leaves the last one whole."""
    contents = {"format": FORMAT, "relaxation": vars(relaxation)}
    if isinstance(system, UnitCellFilter):  # its coordinates are relative to this
        contents["orig_cell"] = system.orig_cell[:]
    elif isinstance(system, StrainFilter):
        contents["orig_cell"] = system.origcell[:]
    draft = f"{path}.part"
    with open(draft, "w") as file:
        write_json(file, contents)
        file.flush()
        os.fsync(file.fileno())
    os.replace(draft, path)


def load(path: str | Path, system: Any, size: int) -> Relaxation:
    """Return the relaxation in the file, and give a cell filter the cell that it began with."""
    refusal = f"`restart` is '{path}', which {{}}. Delete it, or name another file."
    try:
        with open(path) as file:
            contents = read_json(file, always_array=False)
        if contents["format"] != FORMAT:
            raise ValueError(f"The format is {contents['format']!r}.")
        relaxation = Relaxation(**contents["relaxation"])
        relaxation.path = [Point(*point) for point in relaxation.path]
        relaxation.recent = [Point(*point) for point in relaxation.recent]
    except (ValueError, TypeError, LookupError) as error:
        raise RestartError(refusal.format("is no restart file of ConicOptimizer")) from error
    if (saved := relaxation.recent[-1].x.size) != size:
        raise RestartError(refusal.format(f"is for {saved} coordinates, not {size}"))
    if "orig_cell" in contents and isinstance(system, UnitCellFilter):
        system.orig_cell = contents["orig_cell"]
    if isinstance(system, StrainFilter) and not _restore_strain(system, contents.get("orig_cell")):
        return Relaxation()  # the path is in strains of another cell
    return relaxation


def _restore_strain(system: StrainFilter, original: Array | None) -> bool:
    """A new filter takes the cell for unstrained. Say if it is a strain of the original instead."""
    if original is None:
        return False
    cell = system.atoms.cell
    deformation = np.eye(3) + np.linalg.pinv(original) @ (cell[:] - original)
    strain = full_3x3_to_voigt_6_strain(deformation) * (system.mask != 0)
    if np.abs(original @ voigt_6_to_full_3x3_strain(strain) - cell[:]).max() > SAME_CELL:
        return False
    system.origcell[:], system.strain[:] = original, strain
    return True
