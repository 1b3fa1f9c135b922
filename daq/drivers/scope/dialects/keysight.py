"""Keysight and Agilent InfiniiVision, 1000 X to 6000 X."""

from typing import ClassVar

from daq.drivers.scope.dialects.dialect import Dialect, Horizontal, Layout, State, Trigger

_RUNNING = 8


class Keysight(Dialect):
    """A single shot always fills the whole memory, so the rate follows from the duration."""

    models = r"(KEYSIGHT|AGILENT)[^,]*,(DSO|MSO|EDU)-?X ?[1-6]\d{3}"
    code_type = "<u2"
    # The lowest and highest codes stand for holes and clipping.
    code_limits = (0x0100, 0xFF00)
    forces = (":TRIG:FORC", ":TRIG:EDGE:SOUR LINE")
    offset_sign = 1
    status_pause_s: ClassVar[float] = 0.1
    """Asked for its status sooner than this after arming, or more often, it may never trigger."""

    _armed = _triggered = _is_single = False

    def prepare(self) -> None:
        self._is_single = False
        self.errors()  # *CLS would also clear the record of a trigger

    def switch(self, number: int, on: bool) -> None:
        self.apply(f":CHAN{number}:DISP {on:d}")

    def set_horizontal(self, shot: Horizontal) -> float:
        self._halt()
        self.apply_if_known(":ACQ:MODE RTIM")  # segmented memory would shorten the record
        self.apply(
            ":ACQ:TYPE HRES",  # averages between points, which lowers noise and aliasing
            ":TIM:MODE MAIN",
            ":TIM:REF CENT",
        )
        self.request(f":TIM:RANG {shot.duration_s:g}")
        length_s = self.link.number(":TIM:RANG?")
        self.apply(f":TIM:POS {length_s / 2 - shot.pretrigger_s:g}", within=length_s / 100)
        return length_s

    def set_trigger(self, trigger: Trigger) -> None:
        self.apply(
            ":TRIG:MODE EDGE",
            ":TRIG:SWE NORM",
            f":TRIG:EDGE:SOUR CHAN{trigger.source.number}",
            ":TRIG:EDGE:COUP DC",
            ":TRIG:EDGE:REJ OFF",
            f":TRIG:EDGE:SLOP {'POS' if trigger.rising else 'NEG'}",
        )
        self.apply(f":TRIG:EDGE:LEV {trigger.level_v:g}", within=trigger.source.step_v)

    def arm(self) -> None:
        self._armed = self._triggered = False
        self._is_single = True
        self._halt()
        self.send("*CLS", ":SING")

    def _halt(self) -> None:
        """The events of an acquisition that has not quite ended would be taken for the next's."""
        self.stop()
        self.link.query("*OPC?")

    def state(self) -> State:
        if not self._status(":OPER:COND?") & _RUNNING:
            return State.STOPPED
        if not self._is_single and self.link.query(":TRIG:SWE?") == "AUTO":
            return State.FREE_RUNNING
        # Each event is remembered until it is read.
        if not self._armed:
            self._armed = bool(self._status(":AER?"))
        if self._armed and not self._triggered:
            self._triggered = bool(self._status(":TER?"))
        return State.WAITING if self._armed and not self._triggered else State.BUSY

    def _status(self, query: str) -> int:
        self.link.pause(self.status_pause_s)
        return int(self.link.number(query))

    def select(self, number: int) -> Layout:
        self.require(f":WAV:SOUR CHAN{number}", ":WAV:FORM WORD", ":WAV:UNS 1", ":WAV:BYT LSBF")
        self.require(":WAV:POIN:MODE RAW")
        self.send(":WAV:POIN MAX")
        preamble = self.link.query(":WAV:PRE?")
        if "," not in preamble:  # a 2000 X now and then answers "+0"
            preamble = self.link.query(":WAV:PRE?")
        fields = [float(field) for field in preamble.split(",")]
        _, _, points, _, interval_s, origin_s, x_reference, gain, origin_v, y_reference = fields
        start_s = origin_s - x_reference * interval_s
        return Layout(round(points), interval_s, start_s, gain, origin_v - y_reference * gain)

    def page(self, start: int, points: int) -> bytes:
        return self.link.block(":WAV:DATA?")
