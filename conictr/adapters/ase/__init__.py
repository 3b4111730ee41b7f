"""An optimizer for the Atomic Simulation Environment."""

from conictr._extras import import_extra

_OLDEST = (3, 27)  # in 3.26, `get_gradient` gives the forces, so every step would climb

_version = import_extra("ase", "ase", "conictr.adapters.ase").__version__
if tuple(map(int, _version.split(".")[:2])) < _OLDEST:
    raise ImportError(
        f"conictr.adapters.ase needs ASE 3.27 or later, not {_version}. Run: pip install -U ase"
    )

from conictr.adapters.ase.optimizer import ConicOptimizer  # noqa: E402

__all__ = ["ConicOptimizer"]
