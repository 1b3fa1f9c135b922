"""Siglent's two command sets.

The older: SDS1000X, SDS2000X, their X-E and X-U, SDS1000CML+ and Teledyne's T3DSO1000.
The newer: the HD models, SDS2000X Plus, SDS5000X and SDS6000.
"""

import struct
from typing import ClassVar

from daq.drivers.scope.dialects.dialect import (
    Dialect,
    Horizontal,
    Layout,
    State,
    Trigger,
    Vertical,
    depth_text,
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
_DESCRIPTOR_BYTES = 346


class Siglent(Dialect):
    """Sources disagree on the sign of the trigger delay, and the wrong one would lose the decay.

    So the trigger stays in the middle of a shot that is long enough on both sides.
    """

    models = r"(\*IDN )?[^,]*,(SDS(1\d{3}(X|[CD][MN]?L)\+|[12]\d{3}X(-[EUC])?),|T3DSO1\d{3})"
    code_type = "i1"
    code_limits = (-127, 127)
    # The guide has no command for it, but a second SINGLE forces. FRTR is from older guides.
    forces = ("TRMD SINGLE", "FRTR", "TRSE EDGE,SR,LINE,HT,OFF")
    pause_s = 0.05

    _source = 1

    def prepare(self) -> None:
        self.send("CHDR OFF")

    def switch(self, number: int, on: bool) -> None:
        self.apply(f"C{number}:TRA {'ON' if on else 'OFF'}")

    def set_vertical(self, channel: Vertical) -> None:
        stem = f"C{channel.number}"
        self.apply(
            f"{stem}:ATTN {channel.probe:g}",
            f"{stem}:CPL {channel.coupling[0]}1M",
            f"{stem}:INVS OFF",
            f"{stem}:VDIV {channel.volts_per_division:g}V",
        )
        self.apply(f"{stem}:OFST {0.0 - channel.centre_v:g}V", within=channel.step_v)

    def set_horizontal(self, shot: Horizontal) -> float:
        longer_side_s = max(shot.pretrigger_s, shot.duration_s - shot.pretrigger_s)
        scale_s = knob_step(2 * longer_side_s / _DIVISIONS)
        # Two channels of a pair share one memory.
        paired = {1, 2} <= set(shot.numbers) or {3, 4} <= set(shot.numbers)
        depths = [(7000 if paired else 14_000) * 10**power for power in range(4)]
        depth = enough_depth(depths, shot.rate_hz * scale_s * _DIVISIONS)
        self.send("TRMD AUTO")  # a stopped scope ignores the memory depth
        self.apply("ACQW SAMPLING", f"MSIZ {depth_text(depth, 'K')}")
        self.send("TRMD NORM")  # in auto mode a slow timebase starts to roll
        self.apply(f"TDIV {scale_s:g}S", "TRDL 0S")
        return scale_s * _DIVISIONS

    def set_trigger(self, trigger: Trigger) -> None:
        stem = f"C{trigger.source.number}"
        self.apply(
            f"TRSE EDGE,SR,{stem},HT,OFF",
            f"{stem}:TRCP DC",
            f"{stem}:TRSL {'POS' if trigger.rising else 'NEG'}",
        )
        self.apply(f"{stem}:TRLV {trigger.level_v:g}V", within=trigger.source.step_v)

    def arm(self) -> None:
        self.send("TRMD SINGLE")

    def stop(self) -> None:
        self.send("STOP")

    def state(self) -> State:
        return _STATES.get(self.link.query("SAST?").rpartition(" ")[2].upper(), State.BUSY)

    def select(self, number: int) -> Layout:
        link, self._source = self.link, number
        points, interval_s = round(link.number(f"SANU? C{number}")), 1 / link.number("SARA?")
        return Layout(
            points,
            interval_s,
            start_s=-points * interval_s / 2,
            gain=link.number(f"C{number}:VDIV?") / _CODES_PER_DIVISION,
            zero=-link.number(f"C{number}:OFST?"),
        )

    def page(self, start: int, points: int) -> bytes:
        self.send(f"WFSU SP,1,NP,{min(points - start, _PAGE_POINTS)},FP,{start}")
        return self.link.block(f"C{self._source}:WF? DAT2")

    def errors(self) -> list[str]:
        return []


class SiglentHd(Dialect):
    """12 bits, read as words."""

    models = r"SIGLENT[^,]*,SDS\d+X ?HD"
    code_type = "<i2"
    code_limits = (-32512, 32512)
    forces = (":TRIG:MODE FTRIG", ":TRIG:MODE SING", ":TRIG:EDGE:SOUR LINE")
    probe_prefix = "VAL,"
    pause_s = 0.005
    depths: ClassVar[tuple[int, ...]] = (10_000, 100_000, 1_000_000, 10_000_000)
    """Depending on the model and the channels in use, the depths are these or twice these."""
    width: ClassVar[str] = "WORD"

    def prepare(self) -> None:
        pass  # this command set has no headers to turn off

    def switch(self, number: int, on: bool) -> None:
        self.apply(f":CHAN{number}:SWIT {'ON' if on else 'OFF'}")

    def set_horizontal(self, shot: Horizontal) -> float:
        scale_s = knob_step(shot.duration_s / _HD_DIVISIONS)
        length_s = scale_s * _HD_DIVISIONS
        least = enough_depth(self.depths, shot.rate_hz * length_s)
        self.send(":TRIG:MODE AUTO", ":TRIG:RUN")
        self.apply(":ACQ:TYPE NORM")
        if self.request(f":ACQ:MDEP {depth_text(least)}") is not None:
            self.apply(f":ACQ:MDEP {depth_text(2 * least)}")
        self.send(":TRIG:MODE NORM")  # in auto mode a slow timebase starts to roll
        self.apply(f":TIM:SCAL {scale_s:g}")
        self.apply(f":TIM:DEL {length_s / 2 - shot.pretrigger_s:g}", within=length_s / 100)
        return length_s

    def set_trigger(self, trigger: Trigger) -> None:
        self.apply(
            ":TRIG:TYPE EDGE",
            f":TRIG:EDGE:SOUR C{trigger.source.number}",
            ":TRIG:EDGE:COUP DC",
            f":TRIG:EDGE:SLOP {'RIS' if trigger.rising else 'FALL'}",
        )
        self.apply(f":TRIG:EDGE:LEV {trigger.level_v:g}", within=trigger.source.step_v)

    def arm(self) -> None:
        self.send(":TRIG:MODE SING")

    def stop(self) -> None:
        self.send(":TRIG:STOP")

    def state(self) -> State:
        return _STATES.get(self.link.query(":TRIG:STAT?").upper(), State.BUSY)

    def select(self, number: int) -> Layout:
        link = self.link
        self.require(f":WAV:SOUR C{number}", f":WAV:WIDT {self.width}", ":WAV:INT 1")
        self.send(":WAV:POIN 0", ":WAV:STAR 0")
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
        self.require(f":WAV:STAR {start}")
        return self.link.block(":WAV:DATA?")

    def errors(self) -> list[str]:
        return []


class SiglentPlus(SiglentHd):
    """8 bits, read as bytes, since some firmware gives the length of words wrongly."""

    models = r"SIGLENT[^,]*,SDS2\d{3}X( Plus|\+)"
    code_type = "i1"
    code_limits = (-127, 127)
    width = "BYTE"
    pause_s = 0.05


class Siglent5000(SiglentPlus):
    """The SDS5000X and SDS6000, whose depths go 1.25, 2.5, 5."""

    models = r"SIGLENT[^,]*,SDS[56]\d{3}"
    depths = tuple(first * 10**power for power in range(5) for first in (1250, 2500, 5000))

    def set_horizontal(self, shot: Horizontal) -> float:
        self.apply_if_known(":ACQ:MMAN FMD")  # or else an SDS6000 chooses the depth itself
        return super().set_horizontal(shot)
