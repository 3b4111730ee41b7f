"""An optimizer for the Atomic Simulation Environment."""

from conictr._extras import import_extra

import_extra("ase", "ase", "conictr.adapters.ase")

from conictr.adapters.ase.optimizer import ConicOptimizer  # noqa: E402

__all__ = ["ConicOptimizer"]
