"""A Tektronix MDO3024, DPO2024, TDS 2024C and MSO58."""

import re
from functools import partial
from typing import ClassVar

import numpy as np

from simulators.instruments.scope.acquisition import Phase, Sweep, Trace
from simulators.instruments.scope.scpi import (
    Answer,
    Command,
    Scope,
    Setting,
    block,
    choice,
    knob,
    number,
    parse_number,
    plain,
    switch,
    whole,
)

_STATES = {
    Phase.RUNNING: "AUTO",
    Phase.ARMING: "ARMED",
    Phase.WAITING: "READY",
    Phase.TRIGGERED: "TRIGGER",
    Phase.STOPPED: "SAVE",
}
_DEPTHS = (1000, 10_000, 100_000, 1_000_000, 5_000_000, 10_000_000)
_THINNING = 20
_NOT_ON_A_TDS = re.compile(r"TRIG(GER)?:A:|WFMO|:OFFS|:TER|:DEL\w*:MOD", re.IGNORECASE)
_PREAMBLE = (
    "BYT_Nr", "ENCdg", "BN_Fmt", "BYT_Or", "NR_Pt", "XUNit", "XINcr", "XZEro", "PT_Off",
    "YUNit", "YMUlt", "YOFf", "YZEro",
)  # fmt: skip
_SHARED = {
    "HEADer": switch(True),
    "VERBose": switch(True),
    "CH#:COUPling": choice("DC", "AC"),
    "CH#:TERmination": number(1e6, low=50, high=1e6),
    "CH#:INVert": switch(False),
    "CH#:SCAle": number(1.0, low=1e-3),
    "CH#:POSition": number(0.0, low=-4, high=4),
    "CH#:OFFSet": number(0.0),
    "HORizontal:DELay:MODe": switch(True),
    "HORizontal:POSition": number(50.0, low=0, high=100),
    "ACQuire:MODe": choice("SAMple", "HIRes"),
    "ACQuire:STOPAfter": choice("RUNSTop", "SEQuence"),
    "TRIGger:A:TYPe": choice("EDGe"),
    "TRIGger:A:MODe": choice("AUTO", "NORMal"),
    "TRIGger:A:EDGE:SOUrce": choice("CH#", "LINE"),
    "TRIGger:A:EDGE:COUPling": choice("DC", "HFRej", "LFRej"),
    "TRIGger:A:EDGE:SLOpe": choice("RISe", "FALL"),
    "TRIGger:A:LEVel:CH#": number(0.0),
    "DATa:SOUrce": choice("CH#"),
    "DATa:ENCdg": choice("RIBinary", "RPBinary", "SRIbinary", "SRPbinary"),
    "DATa:WIDth|WFMOutpre:BYT_Nr": whole(1, low=1, high=2),
    "DATa:STARt": whole(1, low=1),
    "DATa:STOP": whole(1000, low=1),
}


class Tektronix(Scope):
    """It puts headers on its answers until told not to, and its timebase goes 1, 2, 4."""

    identity = "TEKTRONIX,MDO3024,SIMULATED,CF:91.1CT FV:v1.30"
    bits = 12
    codes_per_division = 400
    trigger_coupling = "TRIG:A:EDGE:COUP"
    fifty_ohms: ClassVar[tuple[str, object] | None] = ("CH#:TER", 50.0)
    settings: ClassVar = _SHARED | {
        "SELect:CH#": switch(True),
        "CH#:PRObe:GAIN": number(0.1, low=1e-4),
        "HORizontal[:MAIn]:SCAle": knob(4e-4, 1000, (1, 2, 4)),
        "HORizontal:RECOrdlength": Setting(
            10_000, lambda text: min(_DEPTHS, key=lambda depth: abs(depth - parse_number(text)))
        ),
    }

    def commands(self) -> dict[str, Command]:
        acquisition = self.acquisition
        fields = {f"WFMOutpre:{name}?": plain(partial(self._field, name)) for name in _PREAMBLE}
        return super().commands() | fields | {
            "*OPC?": plain(self._wait_for_shot),
            "ALLEv?": plain(self._all_events),
            "ACQuire:STATE": self._set_state,
            "ACQuire:STATE?|BUSY?": plain(lambda: f"{acquisition.poll() is not Phase.STOPPED:d}"),
            "TRIGger": plain(self.force),
            "TRIGger:A:EDGE:SOUrce": self.trigger_source("TRIGger:A:EDGE:SOUrce"),
            "TRIGger:STATE?": plain(self._state),
            "HORizontal[:MAIn]:SCAle?": plain(lambda: f"{self.sweep().length_s / 10:.4E}"),
            "HORizontal:RECOrdlength?": plain(lambda: str(self.sweep().points)),
            "HORizontal:MAIn:UNIts?": plain(lambda: '"s"'),
            "CURVe?": plain(self._curve),
        }  # fmt: skip

    def execute(self, message: str) -> Answer:
        answer = super().execute(message)
        if answer is None or message.lstrip().startswith("*") or not self.get("HEAD"):
            return answer
        header = f":{message.partition('?')[0].strip(': ').upper()} "
        return header + answer if isinstance(answer, str) else header.encode() + answer

    def record(self) -> tuple[int, float]:
        """Its points and its length in seconds."""
        return self.get("HOR:RECO"), 10 * self.get("HOR:SCA")

    def pretrigger_s(self, length_s: float) -> float:
        """How much of a record of this length precedes the trigger."""
        return length_s * (50 if self.get("HOR:DEL:MOD") else float(self.get("HOR:POS"))) / 100

    def probes(self) -> dict[int, float]:
        """By number, the attenuation of each channel that is on."""
        numbers = range(1, self.channels + 1)
        return {n: 1 / self.get("CH#:PRO:GAIN", n) for n in numbers if self.get("SEL:CH#", n)}

    def origin(self, start_s: float, interval_s: float) -> tuple[float, int]:
        """XZERO and PT_OFF, for points that begin at this time."""
        return start_s, 0

    def sweep(self) -> Sweep:
        (points, length_s), source = self.record(), self.channel_in("TRIG:A:EDGE:SOU")
        scales = {n: self.get("CH#:SCA", n) for n in self.probes()}
        return Sweep(
            points,
            length_s,
            pretrigger_s=self.pretrigger_s(length_s),
            traces={
                n: Trace(
                    scales[n], self.get("CH#:OFFS", n) - self.get("CH#:POS", n) * scales[n], probe
                )
                for n, probe in self.probes().items()
            },
            source=source,
            level_v=self.get("TRIG:A:LEV:CH#", source),
            rising=self.get("TRIG:A:EDGE:SLO") == "RIS",
        )

    def _set_state(self, _: int, argument: str) -> None:
        if argument in ("0", "OFF", "STOP"):
            self.acquisition.stop()
        elif self.get("ACQ:STOPA") == "SEQ":
            self.arm()
        else:
            self.acquisition.run()

    def _state(self) -> str:
        return _STATES[self.acquisition.poll()][: None if self.get("VERB") else 3]

    def _wait_for_shot(self) -> str:
        self.acquisition.finish()
        return "1"

    def _all_events(self) -> str:
        events, self.scpi.errors = self.scpi.errors, []
        return ",".join(events) or '0,"No events to report - queue empty"'

    def _points(self) -> slice:
        return slice(self.get("DAT:STAR") - 1, self.get("DAT:STOP"))

    def _field(self, name: str) -> str:
        sweep, trace = self.memory.sweep, self.trace(self.channel_in("DAT:SOU"))
        bits, encoding = 8 * self.get("DAT:WID"), self.get("DAT:ENC")
        start_s = self._points().start * sweep.interval_s - sweep.pretrigger_s
        zero_s, trigger_point = self.origin(start_s, sweep.interval_s)
        fields = {
            "BYT_Nr": bits // 8,
            "ENCdg": "BINARY",
            "BN_Fmt": "RP" if "P" in encoding else "RI",
            "BYT_Or": "LSB" if encoding.startswith("S") else "MSB",
            "NR_Pt": len(range(sweep.points)[self._points()]),
            "XUNit": '"s"',
            "XINcr": sweep.interval_s,
            "XZEro": zero_s,
            "PT_Off": trigger_point,
            "YUNit": '"V"',
            "YMUlt": trace.volts_per_division / self.codes_per_division * 2.0 ** (self.bits - bits),
            "YOFf": 2.0 ** (bits - 1) * ("P" in encoding),
            "YZEro": float(trace.centre_v),
        }
        return f"{fields[name]:.7E}" if isinstance(fields[name], float) else str(fields[name])

    def _curve(self) -> bytes:
        width, encoding = self.get("DAT:WID"), self.get("DAT:ENC")
        codes = self.codes(self.channel_in("DAT:SOU"), self._points())
        values = np.floor(codes * 2.0 ** (8 * width - self.bits)) + float(self._field("YOFf"))
        kind = f"{'<' if encoding.startswith('S') else '>'}{'u' if 'P' in encoding else 'i'}{width}"
        return block(values.astype(kind).tobytes())


class TektronixDpo2000(Tektronix):
    """It sends a thinned record until it is asked for the full one."""

    identity = "TEKTRONIX,DPO2024,SIMULATED,CF:91.1CT FV:v1.52"
    fifty_ohms = None
    settings: ClassVar = Tektronix.settings | {
        "ACQuire:MODe": choice("SAMple"),
        "HORizontal:RECOrdlength": whole(100_000, low=100_000, high=1_000_000),
        "DATa:RESOlution": choice("REDUced", "FULL"),
        "DATa:COMPosition": choice("COMPOSITE_YT", "SINGULAR_YT"),
    }

    def _points(self) -> slice:
        whole_record = super()._points()
        stride = 1 if self.get("DAT:RESO") == "FULL" else _THINNING
        return slice(whole_record.start, whole_record.stop, stride)


class TektronixTds(Tektronix):
    """It has 2500 points of 8 bits, no offset, and older names for the trigger and the preamble."""

    identity = "TEKTRONIX,TDS 2024C,SIMULATED,CF:91.1CT FV:v24.26"
    bits = 8
    codes_per_division = 25
    fifty_ohms = None
    settings: ClassVar = _SHARED | {
        "SELect:CH#": switch(True),
        "CH#:PRObe": number(10.0, low=1),
        "CH#:POSition": number(0.0, low=-50, high=50),
        "ACQuire:MODe": choice("SAMple"),
        "HORizontal[:MAIn]:SCAle": knob(5e-4, 50, (1, 2.5, 5)),
        "HORizontal:POSition": number(0.0),
    }

    def execute(self, message: str) -> Answer:
        if _NOT_ON_A_TDS.search(message):
            return super().execute("UNKNOWN")
        message = re.sub(r"(?i)\bWFMP(RE)?:", "WFMO:", message)
        message = re.sub(r"(?i)(TRIG(GER)?):MAIN?:", r"\1:A:", message)
        source = self.channel_in("TRIG:A:EDGE:SOU")
        return super().execute(re.sub(r"(?i):LEV(EL)?\b", f":LEV:CH{source}", message))

    def record(self) -> tuple[int, float]:
        return 2500, 10 * self.get("HOR:SCA")

    def pretrigger_s(self, length_s: float) -> float:
        return length_s / 2 - float(self.get("HOR:POS"))

    def probes(self) -> dict[int, float]:
        return {n: self.get("CH#:PRO", n) for n in range(1, 5) if self.get("SEL:CH#", n)}


class TektronixMso(Tektronix):
    """Its rate is set directly, and PT_OFF, not XZERO, places its trigger."""

    identity = "TEKTRONIX,MSO58,SIMULATED,CF:91.1CT FV:2.0.3.950"
    channels = 8
    settings: ClassVar = _SHARED | {
        "DISplay:GLObal:CH#:STATE": switch(True),
        "CH#:PROBEFunc:EXTAtten": number(1.0, low=1e-4),
        "HORizontal:MODE": choice("AUTO", "MANual"),
        "HORizontal:MODE:SAMPLERate": number(6.25e6, low=1, high=6.25e9),
        "HORizontal:MODE:RECOrdlength": whole(1250, low=1000, high=62_500_000),
    }

    def record(self) -> tuple[int, float]:
        points = self.get("HOR:MODE:RECO")
        return points, points / self.get("HOR:MODE:SAMPLER")

    def probes(self) -> dict[int, float]:
        on = [n for n in range(1, self.channels + 1) if self.get("DIS:GLO:CH#:STATE", n)]
        return {n: self.get("CH#:PROBEF:EXTA", n) for n in on}

    def origin(self, start_s: float, interval_s: float) -> tuple[float, int]:
        trigger_point = round(-start_s / interval_s)
        return start_s + trigger_point * interval_s, trigger_point
