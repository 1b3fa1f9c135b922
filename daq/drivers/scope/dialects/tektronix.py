"""Tektronix TBS1000C, TBS2000, DPO, MDO and MSO."""

from daq.drivers.scope.dialects.dialect import (
    Dialect,
    Horizontal,
    Layout,
    State,
    Vertical,
    enough_depth,
    knob_step,
)

_DIVISIONS = 10
_DEPTHS = [1000, 10_000, 100_000, 1_000_000, 5_000_000, 10_000_000]
_STATES = {"REA": State.WAITING, "SAV": State.STOPPED, "AUT": State.FREE_RUNNING}
_ERROR_BITS = 0b111100


class Tektronix(Dialect):
    """The bench models, whose record length is one of a few."""

    models = r"TEKTRONIX,(TBS ?(1\d{3}C|2\d{3})|(DPO|MDO|MSO)[234]\d{3}|MDO3\d)"
    code_type = "<i2"
    code_limits = (-32512, 32512)

    def prepare(self) -> None:
        self.link.write("*CLS", "HEAD 0", "VERB OFF")

    def switch(self, number: int, on: bool) -> None:
        self.link.write(f"SEL:CH{number} {'ON' if on else 'OFF'}")

    def set_probe(self, channel: Vertical) -> None:
        """Say what attenuates the signal."""
        self.link.write(f"CH{channel.number}:PRO:GAIN {1 / channel.probe:g}")

    def set_vertical(self, channel: Vertical) -> None:
        stem = f"CH{channel.number}"
        self.set_probe(channel)
        self.link.write(
            f"{stem}:COUP {channel.coupling}",
            f"{stem}:INV OFF",
            f"{stem}:SCA {channel.volts_per_division:g}",
            f"{stem}:POS 0",
            f"{stem}:OFFS {channel.centre_v:g}",
        )

    def set_length(self, shot: Horizontal) -> None:
        """Set the timebase and the record length."""
        least_s = shot.duration_s / _DIVISIONS
        self.link.write(f"HOR:SCA {knob_step(least_s):g}")
        if self.link.number("HOR:SCA?") < least_s:  # this model's knob goes 1, 2, 4
            self.link.write(f"HOR:SCA {2 * knob_step(least_s):g}")
        length_s = _DIVISIONS * self.link.number("HOR:SCA?")
        self.link.write(f"HOR:RECO {enough_depth(_DEPTHS, shot.rate_hz * length_s)}")

    def set_horizontal(self, shot: Horizontal) -> None:
        # A model without high resolution refuses it, and stays in sample mode.
        self.link.write("ACQ:STATE STOP", "ACQ:MOD SAM", "ACQ:MOD HIR", "HOR:DEL:MOD OFF")
        self.set_length(shot)
        length_s = _DIVISIONS * self.link.number("HOR:SCA?")
        self.link.write(f"HOR:POS {100 * shot.pretrigger_s / length_s:g}")

    def set_trigger(self, number: int, level_v: float, rising: bool) -> None:
        self.link.write(
            "TRIG:A:TYP EDGE",
            "TRIG:A:MOD NORM",
            f"TRIG:A:EDGE:SOU CH{number}",
            f"TRIG:A:EDGE:SLO {'RIS' if rising else 'FALL'}",
            f"TRIG:A:LEV:CH{number} {level_v:g}",
        )

    def arm(self) -> None:
        self.link.write("ACQ:STOPA SEQ", "ACQ:STATE 1")

    def state(self) -> State:
        return _STATES.get(self.link.query("TRIG:STATE?")[:3].upper(), State.BUSY)

    def force(self) -> None:
        self.link.write("TRIG FORC")

    def select(self, number: int) -> Layout:
        link = self.link
        link.write(f"DAT:SOU CH{number}", "DAT:ENC SRI", "DAT:WID 2", "DAT:STAR 1")
        link.write(f"DAT:STOP {link.number('HOR:RECO?'):.0f}")
        # The fields of the whole preamble differ from model to model.
        points, interval_s, zero_s, trigger_point, gain, zero_code, zero_v = (
            link.number(f"WFMO:{field}?")
            for field in ("NR_P", "XIN", "XZE", "PT_O", "YMU", "YOF", "YZE")
        )
        start_s = zero_s - trigger_point * interval_s
        return Layout(round(points), interval_s, start_s, gain, zero_v - zero_code * gain)

    def page(self, start: int, points: int) -> bytes:
        return self.link.block("CURV?")

    def errors(self) -> list[str]:
        return [self.link.query("ALLEV?")] if int(self.link.number("*ESR?")) & _ERROR_BITS else []


class TektronixMso(Tektronix):
    """The 2, 4, 5 and 6 Series, whose rate and record length are set freely."""

    models = r"TEKTRONIX,MSO[2456]\d(\D|$)"

    def switch(self, number: int, on: bool) -> None:
        self.link.write(f"DIS:GLO:CH{number}:STATE {'ON' if on else 'OFF'}")

    def set_probe(self, channel: Vertical) -> None:
        self.link.write(f"CH{channel.number}:PROBEF:EXTA {channel.probe:g}")

    def set_length(self, shot: Horizontal) -> None:
        self.link.write("HOR:MODE MAN", f"HOR:MODE:SAMPLER {knob_step(shot.rate_hz):g}")
        points = self.link.number("HOR:MODE:SAMPLER?") * shot.duration_s
        self.link.write(f"HOR:MODE:RECO {max(points, _DEPTHS[0]):.0f}")
