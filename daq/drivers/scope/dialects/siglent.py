"""Siglent's two command sets.

The older: SDS1000X, X-E, X-U, SDS2000X and X-E. The newer: HD, SDS2000X Plus, SDS5000X, SDS6000.
"""

import struct
from typing import ClassVar

from daq.drivers.scope.dialects.dialect import (
    Dialect,
    Horizontal,
    Layout,
    State,
    Vertical,
    enough_depth,
    knob_step,
)

_STATES = {
    "READY": State.WAITING,
    "STOP": State.STOPPED,
    "FSTOP": State.STOPPED,
    "AUTO": State.FREE_RUNNING,
    "ROLL": State.FREE_RUNNING,
}

_DIVISIONS = 14
_CODES_PER_DIVISION = 25
_PAGE_POINTS = 1_400_000
_HD_DIVISIONS = 10
_HD_DEPTHS = [10_000, 100_000, 1_000_000, 10_000_000]
_DESCRIPTOR_BYTES = 346


class Siglent(Dialect):
    """Sources disagree on the sign of the trigger delay, and the wrong one would lose the decay.

    So the trigger stays in the middle of a shot that is long enough on both sides.
    """

    models = r"(\*IDN )?SIGLENT[^,]*,SDS[12]\d{3}X(-[EUC]|\+)?,"
    code_type = "i1"
    code_limits = (-127, 127)

    _source = 1

    def prepare(self) -> None:
        self.link.write("CHDR OFF")

    def switch(self, number: int, on: bool) -> None:
        self.link.write(f"C{number}:TRA {'ON' if on else 'OFF'}")

    def set_vertical(self, channel: Vertical) -> None:
        stem = f"C{channel.number}"
        self.link.write(
            f"{stem}:ATTN {channel.probe:g}",
            f"{stem}:CPL {channel.coupling[0]}1M",
            f"{stem}:INVS OFF",
            f"{stem}:VDIV {channel.volts_per_division:g}V",
            f"{stem}:OFST {0.0 - channel.centre_v:g}V",
        )

    def set_horizontal(self, shot: Horizontal) -> None:
        longer_side_s = max(shot.pretrigger_s, shot.duration_s - shot.pretrigger_s)
        scale_s = knob_step(2 * longer_side_s / _DIVISIONS)
        # Two channels of a pair share one memory.
        paired = {1, 2} <= set(shot.numbers) or {3, 4} <= set(shot.numbers)
        depths = [(7000 if paired else 14_000) * 10**power for power in range(4)]
        depth = enough_depth(depths, shot.rate_hz * scale_s * _DIVISIONS)
        self.link.write(
            "TRMD AUTO",  # a stopped scope ignores the memory depth
            "ACQW SAMPLING",
            f"MSIZ {depth / 1e6:g}M" if depth >= 1e6 else f"MSIZ {depth // 1000}K",
            "TRMD NORM",  # in auto mode a slow timebase starts to roll
            f"TDIV {scale_s:g}S",
            "TRDL 0S",
        )

    def set_trigger(self, number: int, level_v: float, rising: bool) -> None:
        self.link.write(
            f"TRSE EDGE,SR,C{number},HT,OFF",
            f"C{number}:TRSL {'POS' if rising else 'NEG'}",
            f"C{number}:TRLV {level_v:g}V",
        )

    def arm(self) -> None:
        self.link.write("TRMD SINGLE")

    def state(self) -> State:
        return _STATES.get(self.link.query("SAST?").rpartition(" ")[2].upper(), State.BUSY)

    def force(self) -> None:
        self.link.write("FRTR")

    def select(self, number: int) -> Layout:
        link, self._source = self.link, number
        return Layout(
            points=round(link.number(f"SANU? C{number}")),
            interval_s=1 / link.number("SARA?"),
            start_s=-link.number("TDIV?") * _DIVISIONS / 2,
            gain=link.number(f"C{number}:VDIV?") / _CODES_PER_DIVISION,
            zero=-link.number(f"C{number}:OFST?"),
        )

    def page(self, start: int, points: int) -> bytes:
        self.link.write(f"WFSU SP,1,NP,{min(points - start, _PAGE_POINTS)},FP,{start}")
        return self.link.block(f"C{self._source}:WF? DAT2", trailer=2)

    def errors(self) -> list[str]:
        return []


class SiglentHd(Dialect):
    """12 bits, read as words."""

    models = r"SIGLENT[^,]*,SDS\d+X ?HD"
    code_type = "<i2"
    code_limits = (-32512, 32512)
    probe_prefix = "VAL,"
    width: ClassVar[str] = "WORD"

    def prepare(self) -> None:
        pass  # this command set has no headers to turn off

    def switch(self, number: int, on: bool) -> None:
        self.link.write(f":CHAN{number}:SWIT {'ON' if on else 'OFF'}")

    def set_horizontal(self, shot: Horizontal) -> None:
        link, scale_s = self.link, knob_step(shot.duration_s / _HD_DIVISIONS)
        least = enough_depth(_HD_DEPTHS, shot.rate_hz * scale_s * _HD_DIVISIONS)
        link.write(":TRIG:MODE AUTO", ":TRIG:RUN", ":ACQ:TYPE NORM")
        # Depending on the model and the channels in use, depths begin with 1 or with 2.
        for depth in (least, 2 * least):
            link.write(
                f":ACQ:MDEP {depth // 10**6}M" if depth >= 1e6 else f":ACQ:MDEP {depth // 1000}k"
            )
            if link.number(":ACQ:MDEP?") == depth:
                break
        link.write(
            ":TRIG:MODE NORM",  # in auto mode a slow timebase starts to roll
            f":TIM:SCAL {scale_s:g}",
            f":TIM:DEL {scale_s * _HD_DIVISIONS / 2 - shot.pretrigger_s:g}",
        )

    def set_trigger(self, number: int, level_v: float, rising: bool) -> None:
        self.link.write(
            ":TRIG:TYPE EDGE",
            f":TRIG:EDGE:SOUR C{number}",
            f":TRIG:EDGE:SLOP {'RIS' if rising else 'FALL'}",
            f":TRIG:EDGE:LEV {level_v:g}",
        )

    def arm(self) -> None:
        self.link.write(":TRIG:MODE SING")

    def state(self) -> State:
        return _STATES.get(self.link.query(":TRIG:STAT?").upper(), State.BUSY)

    def force(self) -> None:
        self.link.write(":TRIG:MODE FTRIG")

    def select(self, number: int) -> Layout:
        link = self.link
        link.write(f":WAV:SOUR C{number}", f":WAV:WIDT {self.width}")
        link.write(":WAV:INT 1", ":WAV:POIN 0", ":WAV:STAR 0")
        # Its trailer varies; the next query passes over a spare line feed.
        descriptor = link.block(":WAV:PRE?")
        if len(descriptor) < _DESCRIPTOR_BYTES:
            raise ValueError("its preamble is cut short")
        volts, offset_v, codes = struct.unpack_from("<3f", descriptor, 156)
        interval_s, delay_s = struct.unpack_from("<fd", descriptor, 176)
        (probe,) = struct.unpack_from("<f", descriptor, 328)
        if self.width == "BYTE" and codes > 255:  # it is given for words, whatever the width
            codes /= 256
        return Layout(
            points=round(link.number(":ACQ:POIN?")),
            interval_s=float(f"{interval_s:.7g}"),  # as it was before it became a float32
            start_s=delay_s - link.number(":TIM:SCAL?") * _HD_DIVISIONS / 2,
            gain=volts / codes * probe,
            zero=-offset_v * probe,
        )

    def page(self, start: int, points: int) -> bytes:
        self.link.write(f":WAV:STAR {start}")
        return self.link.block(":WAV:DATA?", trailer=2)

    def errors(self) -> list[str]:
        return []


class SiglentPlus(SiglentHd):
    """8 bits, read as bytes, since some firmware gives the length of words wrongly."""

    models = r"SIGLENT[^,]*,SDS(2\d{3}X Plus|[56]\d{3})"
    code_type = "i1"
    code_limits = (-127, 127)
    width = "BYTE"
