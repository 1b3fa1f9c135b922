"""Records and modes to files that other programs read."""
