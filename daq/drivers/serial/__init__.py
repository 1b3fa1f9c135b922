"""Sensors on a serial port: lines of numbers, or WitMotion packets."""
