"""`curve_fit`, a door for programs that were written for SciPy's."""
