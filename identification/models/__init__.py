"""Structures: named parameters in, response and sensitivities out."""
