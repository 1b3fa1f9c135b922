"""Rigol DS1000Z, DS2000A, MSO5000, and the DHO and MHO series."""

from typing import ClassVar

from daq.drivers.scope.dialects.dialect import (
    Dialect,
    Horizontal,
    Layout,
    State,
    Trigger,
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
    forces = (":TFOR", ":TRIG:SWE AUTO")
    high_impedance = "OMEG"
    divisions: ClassVar[int] = 12
    word_format: ClassVar[str] = "BYTE"

    def depths(self, channels: int) -> list[int]:
        """The memory depths with this many channels on."""
        shares = {1: 1, 2: 2}.get(channels, 4)
        return [depth // shares for depth in (12_000, 120_000, 1_200_000, 12_000_000, 24_000_000)]

    def send(self, *commands: str) -> None:
        for command in commands:
            self.link.write(command)
            self.link.query("*OPC?")  # one that comes before the last is done may be dropped

    def prepare(self) -> None:
        self.send("*CLS")

    def switch(self, number: int, on: bool) -> None:
        self.apply(f":CHAN{number}:DISP {'ON' if on else 'OFF'}")

    def set_horizontal(self, shot: Horizontal) -> float:
        scale_s = knob_step(shot.duration_s / self.divisions)
        length_s = scale_s * self.divisions
        # A DHO rolls by itself from 50 ms a division on, and cannot trigger while it does.
        self.apply_if_known(":TIM:ROLL 0")
        self.apply(":TIM:MODE MAIN", ":TIM:DEL:ENAB 0", ":ACQ:TYPE NORM", ":TRIG:SWE NORM")
        self.send(":RUN")  # a stopped scope ignores the memory depth
        self.apply(
            f":ACQ:MDEP {enough_depth(self.depths(len(shot.numbers)), shot.rate_hz * length_s)}",
            f":TIM:MAIN:SCAL {scale_s:g}",
        )
        self.apply(f":TIM:MAIN:OFFS {length_s / 2 - shot.pretrigger_s:g}", within=length_s / 100)
        return length_s

    def set_trigger(self, trigger: Trigger) -> None:
        self.apply(
            ":TRIG:MODE EDGE",
            f":TRIG:EDGE:SOUR CHAN{trigger.source.number}",
            ":TRIG:COUP DC",
            f":TRIG:EDGE:SLOP {'POS' if trigger.rising else 'NEG'}",
        )
        self.apply(f":TRIG:EDGE:LEV {trigger.level_v:g}", within=trigger.source.step_v)

    def arm(self) -> None:
        self.send(":SING")

    def state(self) -> State:
        return _STATES.get(self.link.query(":TRIG:STAT?").upper(), State.BUSY)

    def select(self, number: int) -> Layout:
        link = self.link
        # A DHO refreshes its preamble only when the mode changes.
        self.require(f":WAV:SOUR CHAN{number}", ":WAV:MODE NORM", ":WAV:MODE RAW")
        self.require(f":WAV:FORM {self.word_format}")
        self.send(":WAV:STAR 1")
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
        self.send(f":WAV:STAR {start + 1}", f":WAV:STOP {stop}")
        return self.link.block(":WAV:DATA?")


class RigolDs2000(Rigol):
    """8 bits, 14 divisions."""

    models = r"RIGOL[^,]*,(DS|MSO)2\d{3}A?(-S)?,"
    divisions = 14

    def depths(self, channels: int) -> list[int]:
        return [14_000 * 10**power // channels for power in range(4)]


class RigolDho(Rigol):
    """12 bits, 10 divisions."""

    models = r"RIGOL[^,]*,(DHO|MHO9\d\d)"
    code_type = "<u2"
    code_limits = (15, 65520)
    divisions = 10
    word_format = "WORD"

    def depths(self, channels: int) -> list[int]:
        deepest = {1: [10_000_000, 25_000_000], 2: [10_000_000]}.get(channels, [])
        return [1000, 10_000, 100_000, 1_000_000, *deepest]


class RigolMso5000(RigolDho):
    """A DHO's depths and divisions, with 8 bits."""

    models = r"RIGOL[^,]*,MSO5\d{3}"
    code_type = "u1"
    code_limits = (0, 255)
    word_format = "BYTE"
