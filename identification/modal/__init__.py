"""Finds the poles in a measurement, and how many there are, with no model and no guess."""
