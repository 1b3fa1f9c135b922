"""The modes in a measurement, with their laws and harmonics, found with no model and no guess."""
