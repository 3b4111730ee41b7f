"""Fits through the libraries that call a minimizer: conictr against each one's own default."""
