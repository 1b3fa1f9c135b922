"""Siglent's newer command set: the HD models, SDS2000X Plus, SDS5000X and SDS6000."""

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
from daq.drivers.scope.dialects.siglent import STATES

_DIVISIONS = 10
_DEPTHS = [10_000, 100_000, 1_000_000, 10_000_000]
_DESCRIPTOR_BYTES = 346


class SiglentHd(Dialect):
    """12 bits, read as words."""

    models = r"SIGLENT[^,]*,SDS\d+X ?HD"
    code_type = "<i2"
    code_limits = (-32512, 32512)
    width: ClassVar[str] = "WORD"

    def prepare(self) -> None:
        pass  # this command set has no headers to turn off

    def switch(self, number: int, on: bool) -> None:
        self.link.write(f":CHAN{number}:SWIT {'ON' if on else 'OFF'}")

    def set_vertical(self, channel: Vertical) -> None:
        stem = f":CHAN{channel.number}"
        self.link.write(
            f"{stem}:PROB VAL,{channel.probe:g}",
            f"{stem}:COUP {channel.coupling}",
            f"{stem}:INV OFF",
            f"{stem}:SCAL {channel.volts_per_division:g}",
            f"{stem}:OFFS {0.0 - channel.centre_v:g}",
        )

    def set_horizontal(self, shot: Horizontal) -> None:
        link, scale_s = self.link, knob_step(shot.duration_s / _DIVISIONS)
        least = enough_depth(_DEPTHS, shot.rate_hz * scale_s * _DIVISIONS)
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
            f":TIM:DEL {scale_s * _DIVISIONS / 2 - shot.pretrigger_s:g}",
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
        return STATES.get(self.link.query(":TRIG:STAT?").upper(), State.BUSY)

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
            start_s=delay_s - link.number(":TIM:SCAL?") * _DIVISIONS / 2,
            gain=volts / codes * probe,
            zero=-offset_v * probe,
        )

    def page(self, start: int, points: int) -> bytes:
        self.link.write(f":WAV:STAR {start}")
        return self.link.block(":WAV:DATA?", trailer=2)

    def complaints(self) -> list[str]:
        return []


class SiglentPlus(SiglentHd):
    """8 bits, read as bytes, since some firmware gives the length of words wrongly."""

    models = r"SIGLENT[^,]*,SDS(2\d{3}X Plus|[56]\d{3})"
    code_type = "i1"
    code_limits = (-127, 127)
    width = "BYTE"
