"""The samples from which a force channel is told to be a hammer's, a string's or neither."""

from daq.record import Record
from daq.units import known_unit
from identification.arrays import Floats

_MOST_VALUES = 1 << 24
"""A record's first so many values tell what kind of force it holds."""


def head_of(record: Record) -> Floats:
    """The record's first rows, as `si_samples` gives them."""
    return si_samples(record, 0, _MOST_VALUES // len(record.channels))


def si_samples(record: Record, start: int, stop: int) -> Floats:
    """Shape (channels, rows)."""
    return (record.read(start, stop) * si_factors(record)).T


def si_factors(record: Record) -> list[float]:
    """What takes each channel to SI. A channel of no known unit stays as it is."""
    return [unit.si_factor if (unit := known_unit(c.unit)) else 1.0 for c in record.channels]
