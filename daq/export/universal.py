"""Universal files in text form: dataset 58 for histories and frequency responses, 55 for modes.

A channel is the node numbered by its place in the record, from 1, and moves in +X.
"""

import math
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import IO

import numpy as np
from numpy.typing import NDArray

from daq.channel import Channel
from daq.export.tables import ascii_unit
from daq.formats.table import blocks
from daq.record import Record, Segment

_DELIMITER = "    -1"
_TIME, _FREQUENCY, _FORCE, _GENERAL = 17, 18, 13, 1
_RESPONSE, _COHERENCE = 4, 6
_REAL, _COMPLEX = 4, 6
"""Both in double precision."""
_DATA_TYPES = {"strain": 3, "displacement": 8, "velocity": 11, "acceleration": 12, "force": 13}
_PER_LINE = 4
_LETTERS = str.maketrans({"ß": "ss", "ø": "o", "Ø": "O", "æ": "ae", "Æ": "Ae", "ł": "l", "Ł": "L"})


@dataclass(frozen=True, eq=False)
class ModeSet:
    """The modes of one fit."""

    title: str
    channels: tuple[str, ...]
    frequency_hz: NDArray[np.float64]
    damping_ratio: NDArray[np.float64]
    shapes: NDArray[np.float64]
    """Shape (modes, channels). NaN where a mode was not measured."""
    modal_masses: NDArray[np.float64] | None = None
    """For those shapes, in kg; 0 where unknown."""


@dataclass(frozen=True, eq=False)
class ResponseFunction:
    """A channel's frequency response to a force, with its coherence, at evenly spaced lines."""

    title: str
    channel: str
    force: str
    measures: str
    unit: str
    frequency_hz: NDArray[np.float64]
    values: NDArray[np.complex128]
    coherence: NDArray[np.float64]


def write_histories(record: Record, stream: IO[bytes]) -> None:
    """One dataset for each channel and segment, with twelve significant digits."""
    for segment in record.segments:
        for node, channel in enumerate(record.channels, start=1):
            _write_lines(stream, _history_header(record, segment, node, channel))
            for rows in blocks(segment.start, segment.stop, _PER_LINE << 14):
                _write_values(stream, record.read(rows.start, rows.stop)[:, node - 1].tolist())
            _write_lines(stream, [_DELIMITER])


def _write_values(stream: IO[bytes], values: list[float]) -> None:
    whole, rest = divmod(len(values), _PER_LINE)
    lines = ["%20.11E" * _PER_LINE] * whole + ["%20.11E" * rest] * bool(rest)
    _write_lines(stream, ["\n".join(lines) % tuple(values)])


def node_numbers(names: Iterable[str]) -> dict[str, int]:
    """From 1, in the order in which the names first come."""
    return {name: node for node, name in enumerate(dict.fromkeys(names), start=1)}


def write_responses(
    functions: Sequence[ResponseFunction], nodes: Mapping[str, int], stream: IO[bytes]
) -> None:
    """Two datasets for each: the frequency response, and then its coherence."""
    for number, each in enumerate(functions, start=1):
        ends = " ".join(f"{_field(n, 10)}{nodes[n]:10}{1:4}" for n in (each.channel, each.force))
        step_hz = np.diff(each.frequency_hz).mean()
        spacing = f"{each.frequency_hz[0]:13.6E}{step_hz:13.6E}{_reals(0)}"
        measures = _DATA_TYPES.get(each.measures, _GENERAL)
        pairs = np.column_stack([each.values.real, each.values.imag]).ravel()
        for kind, precision, values, above, below in (
            (_RESPONSE, _COMPLEX, pairs, _axis(measures, each.channel, each.unit), _FORCE),
            (_COHERENCE, _REAL, each.coherence, _axis(_GENERAL, "Coherence"), 0),
        ):
            header = [
                *_opening(58, f"{each.channel} to {each.force}", each.title[-80:], "NONE", "NONE"),
                f"{kind:5}{number:10}{0:5}{0:10} {ends}",
                f"{_integers(precision, len(each.values), 1)}{spacing}",
                _axis(_FREQUENCY, "Frequency", "Hz"),
                above,
                _axis(below),
                _axis(0),
            ]
            _write_lines(stream, header)
            _write_values(stream, values.tolist())
            _write_lines(stream, [_DELIMITER])


def write_modes(sets: Sequence[ModeSet], nodes: Mapping[str, int], stream: IO[bytes]) -> None:
    """One dataset for each mode. Each set is a load case; a modal mass that is unknown is 0."""
    for case, modes in enumerate(sets, start=1):
        key = " ".join(f"{nodes[name]}={name}" for name in modes.channels)
        rows = zip(modes.frequency_hz, modes.damping_ratio, modes.shapes, strict=True)
        for number, (frequency, damping, shape) in enumerate(rows, start=1):
            mass = 0.0 if modes.modal_masses is None else modes.modal_masses[number - 1]
            lines = [
                *_opening(55, f"Mode {number}", modes.title, "NONE", f"Nodes: {key}"),
                # Structural model, normal mode, three translations, displacement, real, 3 values.
                _integers(1, 2, 2, _DATA_TYPES["displacement"], 2, 3),
                _integers(2, 4, case, number),
                _reals(frequency, mass, damping, 0),
            ]
            for name, deflection in zip(modes.channels, shape, strict=True):
                lines += [_integers(nodes[name]), _reals(deflection, 0, 0)] * math.isfinite(
                    deflection
                )
            _write_lines(stream, [*lines, _DELIMITER])


def _history_header(record: Record, segment: Segment, node: int, channel: Channel) -> list[str]:
    response = f"{_field(channel.name, 10)}{node:10}{1:4}"
    # Double precision, evenly spaced. The fields are read by width, so a seventh digit fits.
    size = _integers(_REAL, segment.stop - segment.start, 1)
    return [
        *_opening(58, channel.name, record.source[-80:], "NONE", "NONE"),
        f"{1:5}{node:10}{0:5}{0:10} {response} {_field('NONE', 10)}{0:10}{0:4}",
        f"{size}{segment.time_s:13.6E}{1 / record.rate_hz:13.6E}{_reals(0)}",
        _axis(_TIME, "Time", "s"),
        _axis(_DATA_TYPES.get(channel.quantity or "", _GENERAL), channel.name, channel.unit),
        _axis(0),
        _axis(0),
    ]


def _axis(kind: int, label: str = "NONE", unit: str = "NONE") -> str:
    return f"{kind:10}{0:5}{0:5}{0:5} {_field(label, 20)} {_field(unit, 20)}"


def _opening(dataset: int, *titles: str) -> list[str]:
    return [_DELIMITER, f"{dataset:6}".ljust(80), *(_field(t, 80) for t in (*titles, "Pullback"))]


def _field(text: str, width: int) -> str:
    return (_in_ascii(text) or "NONE")[:width].ljust(width)


def respelt_names(record: Record) -> list[str]:
    """A note if a channel's name must change, since a universal file holds only ASCII."""
    names = [channel.name for channel in record.channels if not channel.name.isascii()]
    changes = ", ".join(f'"{name}" as "{_in_ascii(name)}"' for name in names)
    return [f"A universal file holds only ASCII, so it spells {changes}."] if names else []


def _in_ascii(text: str) -> str:
    """Without accents; any other foreign letter by its code point, so that names stay distinct."""
    letters = unicodedata.normalize("NFKD", ascii_unit(text).translate(_LETTERS))
    plain = (
        c if c.isascii() else f"u{ord(c):04x}" for c in letters if not unicodedata.combining(c)
    )
    return " ".join("".join(plain).split())


def _integers(*values: int) -> str:
    return "".join(f"{value:10}" for value in values)


def _reals(*values: float) -> str:
    return "".join(f"{value:13.5E}" for value in values)


def _write_lines(stream: IO[bytes], lines: list[str]) -> None:
    stream.write("".join(f"{line}\n" for line in lines).encode("ascii"))
