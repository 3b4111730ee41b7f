"""Ways into the libraries that call a minimizer themselves."""
