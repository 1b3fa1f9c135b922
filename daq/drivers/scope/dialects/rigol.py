"""Rigol DS1000Z and MSO1000Z, and the DHO series."""

from typing import ClassVar

from daq.drivers.scope.dialects.dialect import (
    Dialect,
    Horizontal,
    Layout,
    State,
    enough_depth,
    knob_step,
)

_PAGE_BYTES = 250_000
_STATES = {"WAIT": State.WAITING, "STOP": State.STOPPED, "AUTO": State.FREE_RUNNING}


class Rigol(Dialect):
    """8 bits, 12 divisions."""

    models = r"RIGOL[^,]*,(DS|MSO)1\d{3}Z"
    code_type = "u1"
    code_limits = (0, 255)
    divisions: ClassVar[int] = 12
    word_format: ClassVar[str] = "BYTE"

    def depths(self, channels: int) -> list[int]:
        """The memory depths with this many channels on."""
        shares = {1: 1, 2: 2}.get(channels, 4)
        return [depth // shares for depth in (12_000, 120_000, 1_200_000, 12_000_000, 24_000_000)]

    def prepare(self) -> None:
        self.link.write("*CLS")

    def switch(self, number: int, on: bool) -> None:
        self.link.write(f":CHAN{number}:DISP {'ON' if on else 'OFF'}")

    def set_horizontal(self, shot: Horizontal) -> None:
        scale_s = knob_step(shot.duration_s / self.divisions)
        length_s = scale_s * self.divisions
        self.link.write(
            ":RUN",  # a stopped scope ignores the memory depth
            ":TIM:MODE MAIN",
            ":ACQ:TYPE NORM",
            f":ACQ:MDEP {enough_depth(self.depths(len(shot.numbers)), shot.rate_hz * length_s)}",
            f":TIM:MAIN:SCAL {scale_s:g}",
            f":TIM:MAIN:OFFS {length_s / 2 - shot.pretrigger_s:g}",
        )

    def set_trigger(self, number: int, level_v: float, rising: bool) -> None:
        self.link.write(
            ":TRIG:MODE EDGE",
            f":TRIG:EDGE:SOUR CHAN{number}",
            f":TRIG:EDGE:SLOP {'POS' if rising else 'NEG'}",
            f":TRIG:EDGE:LEV {level_v:g}",
        )

    def arm(self) -> None:
        self.link.write(":SING")

    def state(self) -> State:
        return _STATES.get(self.link.query(":TRIG:STAT?").upper(), State.BUSY)

    def force(self) -> None:
        self.link.write(":TFOR")

    def select(self, number: int) -> Layout:
        link = self.link
        # A DHO refreshes its preamble only when the mode changes.
        link.write(f":WAV:SOUR CHAN{number}", ":WAV:MODE NORM", ":WAV:MODE RAW")
        link.write(f":WAV:FORM {self.word_format}", ":WAV:STAR 1")
        preamble = [float(field) for field in link.query(":WAV:PRE?").split(",")]
        _, _, _, _, interval_s, origin_s, x_reference, gain, y_origin, y_reference = preamble
        # The preamble's count may be the screen's or the last page's.
        depth = link.query(":ACQ:MDEP?")
        if depth.upper() == "AUTO":
            depth = str(link.number(":ACQ:SRAT?") * link.number(":TIM:MAIN:SCAL?") * self.divisions)
        start_s = origin_s - x_reference * interval_s
        return Layout(
            round(float(depth)), interval_s, start_s, gain, -(y_origin + y_reference) * gain
        )

    def page(self, start: int, points: int) -> bytes:
        stop = min(start + _PAGE_BYTES // int(self.code_type[-1]), points)
        self.link.write(f":WAV:STAR {start + 1}", f":WAV:STOP {stop}")
        return self.link.block(":WAV:DATA?")


class RigolDho(Rigol):
    """12 bits, 10 divisions."""

    models = r"RIGOL[^,]*,DHO"
    code_type = "<u2"
    code_limits = (15, 65520)
    divisions = 10
    word_format = "WORD"

    def depths(self, channels: int) -> list[int]:
        deepest = {1: [10_000_000, 25_000_000], 2: [10_000_000]}.get(channels, [])
        return [1000, 10_000, 100_000, 1_000_000, *deepest]
