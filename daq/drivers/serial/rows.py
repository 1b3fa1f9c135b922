"""What a serial protocol's decoder gives: bytes in, rows of numbers out."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

_TIME_WORDS = {"t", "time", "timestamp", "millis", "micros", "ms", "us", "n", "count", "counter"}


@dataclass(frozen=True, eq=False)
class Rows:
    """Decoded samples."""

    values: NDArray[Any]
    """Shape (rows, fields)."""
    positions: NDArray[np.float64]
    """Where each stood in the stream, rejected parts counted. Evenly spaced unless some were."""

    def __len__(self) -> int:
        return len(self.positions)

    def __getitem__(self, which: slice | NDArray[np.bool_]) -> "Rows":
        return Rows(self.values[which], self.positions[which])

    @staticmethod
    def join(parts: Sequence["Rows"]) -> "Rows":
        """One after the other. There must be at least one row."""
        parts = [part for part in parts if len(part)]
        values = np.concatenate([part.values for part in parts])
        return Rows(values, np.concatenate([part.positions for part in parts]))


class Decoder(Protocol):
    """A protocol's parser. It is fed every read, empty ones too."""

    @property
    def labels(self) -> Sequence[str]:
        """Each field's label in lower case, or ""; known once there have been rows."""

    @property
    def notes(self) -> Sequence[str]:
        """What it has taken the stream to be, where that is not plain."""

    def feed(self, data: bytes) -> Rows:
        """The samples that these bytes complete."""


def names_time(label: str) -> bool:
    """Whether a label in lower case is one that timestamps and counters are given."""
    return not _TIME_WORDS.isdisjoint(label.split())
