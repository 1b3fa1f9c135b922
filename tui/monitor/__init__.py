"""The screen of a live test."""
