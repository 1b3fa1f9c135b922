"""Keysight and Agilent InfiniiVision, 1000 X to 6000 X."""

from daq.drivers.scope.dialects.dialect import Dialect, Horizontal, Layout, State, Vertical

_RUNNING = 8


class Keysight(Dialect):
    """A single shot always fills the whole memory, so the rate follows from the duration."""

    models = r"(KEYSIGHT|AGILENT)[^,]*,(DSO|MSO|EDU)-?X ?[1-6]\d{3}"
    code_type = "<u2"
    # The lowest and highest codes stand for holes and clipping.
    code_limits = (0x0100, 0xFF00)

    _armed = _triggered = False

    def prepare(self) -> None:
        self.errors()  # *CLS would also clear the record of a trigger

    def switch(self, number: int, on: bool) -> None:
        self.link.write(f":CHAN{number}:DISP {on:d}")

    def set_vertical(self, channel: Vertical) -> None:
        stem = f":CHAN{channel.number}"
        self.link.write(
            f"{stem}:PROB {channel.probe:g}",
            f"{stem}:COUP {channel.coupling}",
            f"{stem}:INV 0",
            f"{stem}:SCAL {channel.volts_per_division:g}",
            f"{stem}:OFFS {channel.centre_v:g}",
        )

    def set_horizontal(self, shot: Horizontal) -> None:
        self.link.write(
            ":STOP",
            ":ACQ:TYPE HRES",  # averages between points, which lowers noise and aliasing
            ":TIM:MODE MAIN",
            ":TIM:REF CENT",
            f":TIM:RANG {shot.duration_s:g}",
            f":TIM:POS {shot.duration_s / 2 - shot.pretrigger_s:g}",
        )

    def set_trigger(self, number: int, level_v: float, rising: bool) -> None:
        self.link.write(
            ":TRIG:MODE EDGE",
            ":TRIG:SWE NORM",
            f":TRIG:EDGE:SOUR CHAN{number}",
            f":TRIG:EDGE:SLOP {'POS' if rising else 'NEG'}",
            f":TRIG:EDGE:LEV {level_v:g}",
        )

    def arm(self) -> None:
        self._armed = self._triggered = False
        self.link.write("*CLS", ":SING")

    def state(self) -> State:
        if not int(self.link.number(":OPER:COND?")) & _RUNNING:
            return State.STOPPED
        if self.link.query(":TRIG:SWE?") == "AUTO":
            return State.FREE_RUNNING
        # Reading either event clears it.
        self._armed |= bool(self.link.number(":AER?"))
        self._triggered |= bool(self.link.number(":TER?"))
        return State.WAITING if self._armed and not self._triggered else State.BUSY

    def force(self) -> None:
        self.link.write(":TRIG:FORC")

    def select(self, number: int) -> Layout:
        self.link.write(f":WAV:SOUR CHAN{number}", ":WAV:FORM WORD", ":WAV:UNS 1", ":WAV:BYT LSBF")
        self.link.write(":WAV:POIN:MODE RAW", ":WAV:POIN MAX")
        preamble = self.link.query(":WAV:PRE?")
        if "," not in preamble:  # a 2000 X now and then answers "+0"
            preamble = self.link.query(":WAV:PRE?")
        fields = [float(field) for field in preamble.split(",")]
        _, _, points, _, interval_s, origin_s, x_reference, gain, origin_v, y_reference = fields
        start_s = origin_s - x_reference * interval_s
        return Layout(round(points), interval_s, start_s, gain, origin_v - y_reference * gain)

    def page(self, start: int, points: int) -> bytes:
        return self.link.block(":WAV:DATA?")
