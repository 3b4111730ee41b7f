"""Relaxations of atomic structures: `ConicOptimizer` against ASE's own optimizers."""
