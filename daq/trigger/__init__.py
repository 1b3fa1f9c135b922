"""Finds each release, the snap to skip and the window to fit."""
