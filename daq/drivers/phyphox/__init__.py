"""Phones that run phyphox, through its remote interface."""
