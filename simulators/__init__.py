"""Structures, sensors and instruments that speak the real wire protocols on loopback."""
