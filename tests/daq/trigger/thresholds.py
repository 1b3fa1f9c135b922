"""Changes one of the detector's named numbers for the length of a test."""

import importlib
from pathlib import Path

import daq.trigger

MODULES = {
    path.stem: importlib.import_module(f"daq.trigger.{path.stem}")
    for path in sorted(Path(daq.trigger.__file__).parent.glob("[a-z]*.py"))
}


def multiply(patch, threshold, factor):
    """In its own module, and in those that import it. A count stays a count."""
    stem, name = threshold.split(".")
    value = getattr(MODULES[stem], name)
    changed = max(round(value * factor), 1) if isinstance(value, int) else value * factor
    users = [MODULES[stem]] if name.startswith("_") else MODULES.values()
    for module in users:
        if hasattr(module, name):
            patch.setattr(module, name, changed)
