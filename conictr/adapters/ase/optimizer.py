"""`ConicOptimizer`: ASE's conventions around a relaxation."""

import math
import time
from numbers import Real
from pathlib import Path
from typing import IO, Any

import numpy as np
from ase.calculators.calculator import PropertyNotImplementedError
from ase.optimize.optimize import Optimizer

from conictr._jit import Array
from conictr.adapters.ase import restart as restart_file
from conictr.adapters.ase.model import Point, longest
from conictr.adapters.ase.relaxation import Relaxation
from conictr.adapters.ase.springs import guess_hessian

SHORTENINGS = 10  # tries at a step that a constraint lengthens past `maxstep`...
SHORTER = 0.95  # ...each aimed at this share of it
ROUNDING = 1e-9  # the share by which a step may pass `maxstep` on its way through the coordinates


class ConicOptimizer(Optimizer):
    """Relax a structure with one force call a step. Use it as you would ASE's ``BFGS``.

    Parameters
    ----------
    atoms : Atoms or Filter
        What to relax.
    restart : str or Path, optional
        A file to save the optimizer to at each step. If it is there, the optimizer resumes from it.
    logfile : file object, str or Path, optional
        Where to write a line for each step. "-" is standard output, and None is nowhere.
    trajectory : Trajectory, str or Path, optional
        Where to write the structure at each step.
    append_trajectory : bool
        Add to that file, and do not replace it.
    maxstep : float, optional
        The farthest that an atom moves in a step. The default is 0.2 Å.
    **kwargs
        Passed to ASE's ``Optimizer``.
    """

    def __init__(
        self,
        atoms: Any,
        restart: str | Path | None = None,
        logfile: IO[str] | str | Path | None = "-",
        trajectory: Any = None,
        append_trajectory: bool = False,
        maxstep: float | None = None,
        **kwargs: Any,
    ) -> None:
        maxstep = self.defaults["maxstep"] if maxstep is None else maxstep
        if not (isinstance(maxstep, Real) and 0.0 < float(maxstep) < math.inf):
            raise ValueError(f"`maxstep` must be a positive, finite length, not {maxstep!r:.60}.")
        if restart is not None and not Path(restart).parent.is_dir():
            raise FileNotFoundError(f"`restart` is '{restart}', whose folder does not exist.")
        self.maxstep = float(maxstep)
        self._has_energy = True
        super().__init__(
            atoms,
            restart=restart,
            logfile=logfile,
            trajectory=trajectory,
            append_trajectory=append_trajectory,
            **kwargs,
        )

    def initialize(self) -> None:
        """Forget the steps so far, as is right after a change of calculator."""
        self._relaxation = Relaxation()

    def read(self) -> None:
        """Resume from the restart file."""
        self._relaxation = restart_file.load(self.restart, self.atoms, self.optimizable.ndofs())

    def step(self) -> None:
        """Learn from the forces where the atoms are, and move the atoms."""
        x = self.optimizable.get_x()
        gradient = np.array(self.optimizable.get_gradient(), dtype=float)
        self._relaxation.learn(Point(x, self._energy(), gradient), self.maxstep)
        target = self._relaxation.propose(guess_hessian(self.atoms, x.size), self.maxstep)
        if self.restart is not None and self.comm.rank == 0:
            restart_file.save(self.restart, self._relaxation, self.atoms)
        self._move(x, target - x)

    def log(self, gradient: Array) -> None:
        """Write ASE's line for this step, with NaN for an energy that the calculator lacks."""
        energy = self._energy()
        if self._has_energy:
            super().log(gradient)
        else:
            name, fmax = type(self).__name__, self.optimizable.gradient_norm(gradient)
            self.logfile.write(f"{name}:  {self.nsteps:3d} {time.strftime('%H:%M:%S')} ")
            self.logfile.write(f"{energy:15.6f} {fmax:15.6f}\n")

    def _energy(self) -> float:
        if self._has_energy:
            try:
                return float(self.optimizable.get_value())
            except PropertyNotImplementedError:  # to ask again might cost a calculation
                self._has_energy = False
        return math.nan

    def _move(self, x: Array, step: Array) -> None:
        for _ in range(SHORTENINGS):
            self.optimizable.set_x(x + step)
            excess = longest(self.optimizable.get_x() - x) / self.maxstep
            if excess <= 1.0 + ROUNDING:
                return
            self.optimizable.set_x(x)
            step = SHORTER / excess * step
        self.optimizable.set_x(x + step)  # the constraint itself demands so long a move
