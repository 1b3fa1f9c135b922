"""Fits as pages, figures and tables."""
