"""Oscilloscopes through PyVISA: one driver, and one small file for each command set."""
