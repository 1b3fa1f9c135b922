"""Oscilloscopes that speak SCPI over TCP: one acquisition system, and a file for each maker."""
