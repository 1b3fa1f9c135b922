"""Structures to pull and release, each with physics of its own."""
