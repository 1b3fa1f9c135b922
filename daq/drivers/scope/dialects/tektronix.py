"""Tektronix TDS, TBS, DPO, MDO and MSO."""

from typing import ClassVar

from daq.drivers.scope.dialects.dialect import (
    Dialect,
    Horizontal,
    Layout,
    State,
    Trigger,
    Vertical,
    enough_depth,
    knob_step,
)

_DIVISIONS = 10
_STATES = {
    "REA": State.WAITING,
    "SAV": State.STOPPED,
    "AUT": State.FREE_RUNNING,
    "SCA": State.FREE_RUNNING,
}
_ERROR_BITS = 0b111100


class Tektronix(Dialect):
    """The bench models, whose record length is one of a few."""

    models = r"TEKTRONIX,(TBS ?(1\d{3}C|2\d{3})|(DPO|MDO|MSO)[34]\d{3}|MDO3\d)"
    code_type = "<i2"
    code_limits = (-32512, 32512)
    forces: ClassVar[tuple[str, ...]] = ("TRIG FORC", "TRIG:A:EDGE:SOU LINE")
    depths: ClassVar[tuple[int, ...]] = (1000, 10_000, 100_000, 1_000_000, 5_000_000, 10_000_000)
    trigger_header: ClassVar[str] = "TRIG:A"
    level_header: ClassVar[str] = "TRIG:A:LEV:CH{}"
    preamble_header: ClassVar[str] = "WFMO"

    def prepare(self) -> None:
        self.send("*CLS")
        self.apply("HEAD 0", "VERB OFF")

    def switch(self, number: int, on: bool) -> None:
        self.apply(f"SEL:CH{number} {'ON' if on else 'OFF'}")

    def set_probe(self, channel: Vertical) -> None:
        """Say what attenuates the signal."""
        self.apply(f"CH{channel.number}:PRO:GAIN {1 / channel.probe:g}")

    def set_centre(self, channel: Vertical) -> None:
        """Choose the voltage in the middle of the screen."""
        self.apply(f"CH{channel.number}:POS 0")
        self.apply(f"CH{channel.number}:OFFS {channel.centre_v:g}", within=channel.step_v)

    def set_vertical(self, channel: Vertical) -> None:
        stem = f"CH{channel.number}"
        self.apply_if_known(f"{stem}:TER 1E6")
        self.set_probe(channel)
        self.apply(
            f"{stem}:COUP {channel.coupling}",
            f"{stem}:INV OFF",
            f"{stem}:SCA {channel.volts_per_division:g}",
        )
        self.set_centre(channel)

    def set_length(self, shot: Horizontal) -> None:
        """Set the timebase and the record length. Each model rounds them to steps of its own."""
        least_s = shot.duration_s / _DIVISIONS
        self.request(f"HOR:SCA {knob_step(least_s):g}")
        if self.link.number("HOR:SCA?") < least_s:  # this model's knob goes 1, 2, 4
            self.request(f"HOR:SCA {2 * knob_step(least_s):g}")
        length_s = _DIVISIONS * self.link.number("HOR:SCA?")
        self.request(f"HOR:RECO {enough_depth(self.depths, shot.rate_hz * length_s)}")

    def set_horizontal(self, shot: Horizontal) -> float:
        self.stop()
        self.apply("ACQ:MOD SAM", "HOR:DEL:MOD OFF")
        self.apply_if_known("ACQ:MOD HIR")
        self.set_length(shot)
        length_s = _DIVISIONS * self.link.number("HOR:SCA?")
        self.apply(f"HOR:POS {100 * shot.pretrigger_s / length_s:g}", within=1)
        return length_s

    def set_trigger(self, trigger: Trigger) -> None:
        stem, number = self.trigger_header, trigger.source.number
        self.apply(
            f"{stem}:TYP EDGE",
            f"{stem}:MOD NORM",
            f"{stem}:EDGE:SOU CH{number}",
            f"{stem}:EDGE:COUP DC",
            f"{stem}:EDGE:SLO {'RIS' if trigger.rising else 'FALL'}",
        )
        level = f"{self.level_header.format(number)} {trigger.level_v:g}"
        self.apply(level, within=trigger.source.step_v)

    def arm(self) -> None:
        self.send("ACQ:STOPA SEQ", "ACQ:STATE 1")

    def stop(self) -> None:
        self.send("ACQ:STATE STOP")

    def state(self) -> State:
        return _STATES.get(self.link.query("TRIG:STATE?")[:3].upper(), State.BUSY)

    def select(self, number: int) -> Layout:
        link = self.link
        self.require(f"DAT:SOU CH{number}", "DAT:ENC SRI", "DAT:WID 2", "DAT:STAR 1")
        self.request(f"DAT:STOP {link.number('HOR:RECO?'):.0f}")
        # The fields of the whole preamble differ from model to model.
        points, interval_s, zero_s, trigger_point, gain, zero_code, zero_v = (
            link.number(f"{self.preamble_header}:{field}?")
            for field in ("NR_P", "XIN", "XZE", "PT_O", "YMU", "YOF", "YZE")
        )
        start_s = zero_s - trigger_point * interval_s
        return Layout(round(points), interval_s, start_s, gain, zero_v - zero_code * gain)

    def page(self, start: int, points: int) -> bytes:
        return self.link.block("CURV?")

    def errors(self) -> list[str]:
        return [self.link.query("ALLEV?")] if int(self.link.number("*ESR?")) & _ERROR_BITS else []


class TektronixDpo2000(Tektronix):
    """Unless told otherwise, it sends a thinned record, with peaks mixed in."""

    models = r"TEKTRONIX,(DPO|MSO)2\d{3}"
    depths = (100_000, 1_000_000)

    def select(self, number: int) -> Layout:
        self.require(f"DAT:SOU CH{number}", "DAT:COMP SINGULAR_YT", "DAT:RESO FULL")
        return super().select(number)


class TektronixTds(Tektronix):
    """The older bench models, with 2500 points and no offset."""

    models = r"TEKTRONIX,((TDS|TPS) ?[12]\d{3}|TBS ?1\d{3}(?!C))"
    forces = ("TRIG FORC", "TRIG:MAI:EDGE:SOU LINE")
    trigger_header = "TRIG:MAI"
    level_header = "TRIG:MAI:LEV"
    preamble_header = "WFMP"

    def set_probe(self, channel: Vertical) -> None:
        self.apply(f"CH{channel.number}:PRO {channel.probe:g}")

    def set_centre(self, channel: Vertical) -> None:
        divisions = 0.0 - channel.centre_v / channel.volts_per_division
        within = channel.step_v / channel.volts_per_division
        self.apply(f"CH{channel.number}:POS {divisions:g}", within=within)

    def set_horizontal(self, shot: Horizontal) -> float:
        scale_s = knob_step(shot.duration_s / _DIVISIONS, (1, 2.5, 5))
        length_s = _DIVISIONS * scale_s
        self.stop()
        self.apply("ACQ:MOD SAM", f"HOR:SCA {scale_s:g}")
        self.apply(f"HOR:POS {length_s / 2 - shot.pretrigger_s:g}", within=length_s / 100)
        return length_s


class TektronixMso(Tektronix):
    """The 2, 4, 5 and 6 Series, whose rate and record length are set freely."""

    models = r"TEKTRONIX,MSO[2456]\d(\D|$)"

    def switch(self, number: int, on: bool) -> None:
        self.apply(f"DIS:GLO:CH{number}:STATE {'ON' if on else 'OFF'}")

    def set_probe(self, channel: Vertical) -> None:
        self.apply(f"CH{channel.number}:PROBEF:EXTA {channel.probe:g}")

    def set_length(self, shot: Horizontal) -> None:
        self.apply("HOR:MODE MAN")
        self.request(f"HOR:MODE:SAMPLER {knob_step(shot.rate_hz):g}")
        points = self.link.number("HOR:MODE:SAMPLER?") * shot.duration_s
        self.request(f"HOR:MODE:RECO {max(points, self.depths[0]):.0f}")
