"""Where values and derivatives come from: the user's functions, or differences."""
