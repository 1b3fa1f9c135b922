"""One shot of a scope: reading it out of memory, and handing it on as blocks."""

import hashlib
import math
from collections.abc import Generator, Iterator, Sequence
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from daq.channel import Channel
from daq.drivers.driver import Block, BlockFlag, clipping
from daq.drivers.scope.dialects.dialect import Dialect, Layout

_EMPTY_ANSWERS = 3
_MOST_POINTS = 2**30
_BLOCK_ROWS = 2**18


@dataclass(frozen=True, eq=False)
class Shot:
    """The whole memory of every channel."""

    codes: NDArray[Any]
    """Shape (points, channels)."""
    layouts: tuple[Layout, ...]

    @property
    def length_s(self) -> float:
        """From its first point to just after its last."""
        return len(self.codes) * self.layouts[0].interval_s

    def fingerprint(self) -> bytes:
        """Noise makes it differ between any two shots."""
        return hashlib.sha1(self.codes.data, usedforsecurity=False).digest()

    def is_scaled_like(self, layouts: Sequence[Layout]) -> bool:
        """Whether its codes and their spacing mean the same as in a shot with these layouts."""
        return all(
            math.isclose(own.interval_s, other.interval_s, rel_tol=1e-6)
            and math.isclose(own.gain, other.gain, rel_tol=1e-6)
            and abs(own.zero - other.zero) <= abs(own.gain) / 2
            for own, other in zip(self.layouts, layouts, strict=True)
        )

    def blocks(self, first: int, channels: Sequence[Channel]) -> Iterator[Block]:
        """The shot as one segment, in blocks of moderate size."""
        for start in range(0, len(self.codes), _BLOCK_ROWS):
            codes = self.codes[start : start + _BLOCK_ROWS]
            flags = clipping(codes, channels)
            if start == 0:
                flags |= BlockFlag.NEW_SEGMENT
            if start + _BLOCK_ROWS >= len(self.codes):
                flags |= BlockFlag.ENDS_SEGMENT
            yield Block(codes, first + start, flags, "" if start else "next shot")


def transfer(dialect: Dialect, numbers: Sequence[int]) -> Generator[None, None, Shot]:
    """Read these channels of a stopped scope, pausing after each page. ValueError if garbled."""
    wire_type = np.dtype(dialect.code_type)
    columns, layouts = [], []
    for number in numbers:
        layout = dialect.select(number)
        sane = np.isfinite(astuple(layout)).all() and layout.interval_s > 0 and layout.gain != 0
        if not (sane and 0 < layout.points <= _MOST_POINTS):
            raise ValueError(f"it holds no waveform for channel {number}")
        codes, start = np.empty(layout.points, wire_type.newbyteorder("=")), 0
        while start < layout.points:
            pages = (dialect.page(start, layout.points) for _ in range(_EMPTY_ANSWERS))
            page = np.frombuffer(next(filter(None, pages), b""), wire_type)
            if not 0 < len(page) <= layout.points - start:
                raise ValueError(
                    f"it sent {start + len(page)} of the {layout.points} points of channel {number}"
                )
            codes[start : start + len(page)] = page
            start += len(page)
            yield
        columns.append(codes)
        layouts.append(layout)
    if len({(layout.points, layout.interval_s) for layout in layouts}) > 1:
        raise ValueError("its channels differ in length or rate")
    return Shot(np.column_stack(columns), tuple(layouts))
