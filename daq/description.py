"""What a record holds, as the plain values that `info` prints."""

from dataclasses import asdict
from typing import Any

import numpy as np

from daq.formats.table import blocks
from daq.record import Record

_BLOCK_VALUES = 1 << 18


def describe(record: Record, *, statistics: bool = True) -> dict[str, Any]:
    """The rate, length, channels, segments and assumptions. Statistics read every sample once."""
    summary = _statistics(record) if statistics and record.samples else {}
    return {
        "source": record.source,
        "rate_hz": record.rate_hz,
        "samples": record.samples,
        "duration_s": record.time_at(record.samples) if record.samples else 0.0,
        "complete": record.complete,
        "channels": [
            {
                "name": channel.name,
                "unit": channel.unit,
                "column": channel.column or at + 1,
                "measures": channel.quantity,
                "sensitivity": channel.sensitivity,
            }
            | {key: float(row[at]) for key, row in summary.items()}
            for at, channel in enumerate(record.channels)
        ],
        "segments": [asdict(segment) for segment in record.segments],
        "assumptions": list(record.assumptions),
        "fits": _stored_fits(record),
    }


def _stored_fits(record: Record) -> int:
    if record.store is None:
        return 0
    from daq.store.history import read_entries

    return len(read_entries(record.store, "fit"))


def _statistics(record: Record) -> dict[str, Any]:
    first = record.read(0, 1)[0]
    low, high, total, squares = first, first, np.zeros_like(first), np.zeros_like(first)
    for rows in blocks(0, record.samples, max(_BLOCK_VALUES // len(first), 1)):
        values = np.ascontiguousarray(record.read(rows.start, rows.stop).T)
        low, high = np.minimum(low, values.min(axis=1)), np.maximum(high, values.max(axis=1))
        values -= first[:, None]  # so that gravity does not swamp the sum of squares
        total += values.sum(axis=1)
        squares += np.einsum("ij,ij->i", values, values)
    mean = total / record.samples
    variance = np.maximum(squares / record.samples - mean**2, 0)
    return {"min": low, "max": high, "mean": first + mean, "std": np.sqrt(variance)}
