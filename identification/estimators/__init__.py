"""Searches for the parameters that fit best."""
