"""The user's functions and bounds: checking them, and calling them here or in other processes."""
