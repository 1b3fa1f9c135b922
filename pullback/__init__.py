"""Pullback: frequencies, damping and stiffness from free decays.

The public names are those in `__init__.pyi`. Each is imported on first use.
"""
