"""A Siglent SDS1104X-E, SDS824X HD, SDS2104X Plus and SDS5034X."""

import re
import struct
from typing import ClassVar

import numpy as np

from simulators.instruments.scope.acquisition import Phase, Sweep
from simulators.instruments.scope.scpi import (
    Answer,
    Command,
    Scope,
    ScpiError,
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
    Phase.RUNNING: "Auto",
    Phase.ARMING: "Arm",
    Phase.WAITING: "Ready",
    Phase.TRIGGERED: "Trig'd",
    Phase.STOPPED: "Stop",
}

_UNITS = {
    "VDIV": "V",
    "OFST": "V",
    "TRLV": "V",
    "TDIV": "S",
    "TRDL": "S",
    "SARA": "Sa/s",
    "SANU": "pts",
}
# Far fewer than a real one's, so that an ordinary shot takes several pages.
_PAGE_POINTS = 40_000
_DECADES = (1, 10, 100, 1000)


def _show_depth(points: int, thousand: str = "K") -> str:
    """Such as 14K or 1.4M."""
    return f"{points / 1e6:g}M" if points >= 1e6 else f"{points / 1000:g}{thousand}"


class Siglent(Scope):
    """Its answers carry a header and a unit until `CHDR OFF`, and its blocks two line feeds.

    It has no command to force a trigger, but a second SINGLE does so.
    """

    identity = "Siglent Technologies,SDS1104X-E,SIMULATED,8.2.6.1.37"
    trigger_coupling = "C#:TRCP"
    drops_when_rushed = True
    settings: ClassVar = {
        "C#:TRCP|C#:TRIG_COUPLING": choice("DC", "AC", "LFRej", "HFRej"),
        "CHDR|COMM_HEADER": choice("SHORT", "LONG", "OFF"),
        "C#:TRAce": switch(True, ("OFF", "ON")),
        "C#:ATTN|C#:ATTENUATION": knob(10.0, 10_000),
        "C#:CPL|C#:COUPLING": choice("D1M", "A1M"),
        "C#:INVS": switch(False, ("OFF", "ON")),
        "C#:UNIT": choice("V"),
        "C#:VDIV|C#:VOLT_DIV": number(1.0, low=5e-4),
        "C#:OFST|C#:OFFSET": number(0.0),
        "C#:TRSL|C#:TRIG_SLOPE": choice("POS", "NEG"),
        "C#:TRLV|C#:TRIG_LEVEL": number(0.0),
        "TRSE|TRIG_SELECT": Setting("EDGE,SR,C1,HT,OFF", str),
        "TDIV|TIME_DIV": knob(1e-3, 100),
        "TRDL|TRIG_DELAY": number(0.0),
        "ACQW|ACQUIRE_WAY": choice("SAMPLING"),
        "MSIZ|MEMORY_SIZE": Setting(7000, parse_number, _show_depth),
        "WFSU|WAVEFORM_SETUP": Setting("SP,1,NP,1000,FP,0", str),
    }

    def commands(self) -> dict[str, Command]:
        acquisition = self.acquisition
        return super().commands() | {
            "TRMD|TRIG_MODE": self._set_mode,
            "ARM": plain(self.arm),
            "STOP": plain(acquisition.stop),
            "TRSE|TRIG_SELECT": self.trigger_source("TRSE|TRIG_SELECT"),
            "SAST?": plain(lambda: _STATES[acquisition.poll()]),
            "MSIZ|MEMORY_SIZE": self._set_depth,
            "SANU?": plain(lambda: f"{self.memory.sweep.points:.2E}"),
            "SARA?": plain(lambda: f"{1 / self.memory.sweep.interval_s:.2E}"),
            "WFSU|WAVEFORM_SETUP": self._set_transfer,
            "C#:WF?|C#:WAVEFORM?": self._waveform,
        }

    def execute(self, message: str) -> Answer:
        answer = super().execute(message)
        header = message.partition("?")[0].strip().upper()
        if answer is None or header.startswith("*") or self.get("CHDR") == "OFF":
            return answer
        if isinstance(answer, bytes):
            return f"{header} ".encode() + answer
        return f"{header} {answer}{_UNITS.get(header.rpartition(':')[2], '')}"

    def sweep(self) -> Sweep:
        length_s, chosen = 14 * self.get("TDIV"), re.search(r"SR,C(\d)", self.get("TRSE"))
        source = int(chosen[1]) if chosen else 1
        return Sweep(
            points=self.get("MSIZ"),
            length_s=length_s,
            pretrigger_s=length_s / 2 + self.get("TRDL"),
            traces=self.traces_on("C#:TRA", -1, "C#:VDIV", "C#:OFST", "C#:ATTN"),
            source=source,
            level_v=self.get("C#:TRLV", source),
            rising=self.get("C#:TRSL", source) == "POS",
        )

    def _set_mode(self, _: int, argument: str) -> None:
        single = self.force if self.acquisition.phase is Phase.WAITING else self.arm
        {"SINGLE": single, "STOP": self.acquisition.stop}.get(argument, self.acquisition.run)()

    def _set_depth(self, _: int, argument: str) -> None:
        paired = any(self.get("C#:TRA", n) and self.get("C#:TRA", n + 1) for n in (1, 3))
        depth, least = round(parse_number(argument)), 7000 if paired else 14_000
        if self.acquisition.phase is Phase.STOPPED or depth / least not in _DECADES:
            raise ScpiError(-221, "Settings conflict")
        self.scpi.set("MSIZ", depth)

    def _transfer(self, changes: str = "") -> dict[str, int]:
        pairs = re.findall(r"(SP|NP|FP), *(\d+)", f"{self.get('WFSU')},{changes}")
        return {key: int(value) for key, value in pairs}

    def _set_transfer(self, _: int, argument: str) -> None:
        self.scpi.set("WFSU", ",".join(f"{key},{n}" for key, n in self._transfer(argument).items()))

    def _waveform(self, number: int, _: str) -> bytes:
        wanted = self._transfer()
        stride = max(wanted["SP"], 1)
        stop = wanted["FP"] + wanted["NP"] * stride if wanted["NP"] else None
        codes = self.codes(number, slice(wanted["FP"], stop, stride))
        return b"DAT2," + block(codes.astype("i1").tobytes(), 9) + b"\n"


class SiglentHd(Scope):
    """Its preamble is binary, and gives the codes per division for words in either width."""

    identity = "Siglent Technologies,SDS824X HD,SIMULATED,3.8.12.1.1.3.8"
    bits = 12
    codes_per_division = 480
    trigger_coupling = "TRIG:EDGE:COUP"
    drops_when_rushed = True
    settings: ClassVar = {
        "CHANnel#:IMPedance": choice("ONEMeg", "FIFTy"),
        "CHANnel#:SWITch": switch(True, ("OFF", "ON")),
        "CHANnel#:PROBe": Setting(
            10.0, lambda text: max(parse_number(text.rpartition(",")[2]), 1e-6)
        ),
        "CHANnel#:COUPling": choice("DC", "AC"),
        "CHANnel#:INVert": switch(False, ("OFF", "ON")),
        "CHANnel#:SCALe": number(1.0, low=5e-4),
        "CHANnel#:OFFSet": number(0.0),
        "TIMebase:SCALe": knob(1e-3, 1000),
        "TIMebase:DELay": number(0.0),
        "ACQuire:TYPE": choice("NORMal"),
        "ACQuire:MDEPth": Setting(10_000, parse_number, lambda points: _show_depth(points, "k")),
        "TRIGger:TYPE": choice("EDGE"),
        "TRIGger:EDGE:SOURce": choice("C#", "LINE"),
        "TRIGger:EDGE:COUPling": choice("DC", "AC", "LFREJect", "HFREJect"),
        "TRIGger:EDGE:SLOPe": choice("RISing", "FALLing"),
        "TRIGger:EDGE:LEVel": number(0.0),
        "WAVeform:SOURce": choice("C#"),
        "WAVeform:WIDTh": choice("BYTE", "WORD"),
        "WAVeform:INTerval": whole(1, low=1),
        "WAVeform:POINt": whole(0),
        "WAVeform:STARt": whole(0),
    }

    def depths(self) -> list[int]:
        """The memory depths with the present channels."""
        return [10_000 * n for n in _DECADES]

    def commands(self) -> dict[str, Command]:
        acquisition = self.acquisition
        return super().commands() | {
            "TRIGger:MODE": self._set_mode,
            "TRIGger:EDGE:SOURce": self.trigger_source("TRIGger:EDGE:SOURce"),
            "TRIGger:RUN": plain(acquisition.run),
            "TRIGger:STOP": plain(acquisition.stop),
            "TRIGger:STATus?": plain(lambda: _STATES[acquisition.poll()]),
            "ACQuire:MDEPth": self._set_depth,
            "ACQuire:POINts?": plain(lambda: f"{self.memory.sweep.points:.2E}"),
            "ACQuire:SRATe?": plain(lambda: f"{1 / self.memory.sweep.interval_s:.2E}"),
            "WAVeform:MAXPoint?": plain(lambda: str(_PAGE_POINTS)),
            "WAVeform:PREamble?": plain(self._preamble),
            "WAVeform:DATA?": plain(self._data),
        }

    def sweep(self) -> Sweep:
        length_s = 10 * self.get("TIM:SCAL")
        return Sweep(
            points=self.get("ACQ:MDEP"),
            length_s=length_s,
            pretrigger_s=length_s / 2 - self.get("TIM:DEL"),
            traces=self.traces_on("CHAN#:SWIT", -1),
            source=self.channel_in("TRIG:EDGE:SOUR"),
            level_v=self.get("TRIG:EDGE:LEV"),
            rising=self.get("TRIG:EDGE:SLOP") == "RIS",
        )

    def _set_mode(self, _: int, argument: str) -> None:
        mode = choice("AUTO", "NORMal", "SINGle", "FTRIG").parse(argument)
        single = self.acquisition.force if self.acquisition.phase is Phase.WAITING else self.arm
        {"SING": single, "FTRIG": self.force}.get(mode, self.acquisition.run)()

    def _set_depth(self, _: int, argument: str) -> None:
        depth = round(parse_number(argument))
        if self.acquisition.phase is Phase.STOPPED or depth not in self.depths():
            raise ScpiError(-221, "Settings conflict")
        self.scpi.set("ACQ:MDEP", depth)

    def _preamble(self) -> bytes:
        sweep, trace = self.memory.sweep, self.trace(self.channel_in("WAV:SOUR"))
        words = self.get("WAV:WIDT") == "WORD"
        codes = self.codes_per_division * (2 ** (16 - self.bits) if words or self.bits > 8 else 1)
        volts = (trace.volts_per_division / trace.probe, -trace.centre_v / trace.probe)
        descriptor = bytearray(b"WAVEDESC".ljust(346, b"\0"))
        struct.pack_into("<hhi", descriptor, 32, words, 0, len(descriptor))
        struct.pack_into("<i", descriptor, 116, sweep.points)
        struct.pack_into("<ii", descriptor, 132, self.get("WAV:STAR"), self.get("WAV:INT"))
        struct.pack_into("<3f", descriptor, 156, *volts, codes)
        struct.pack_into("<h", descriptor, 172, self.bits)
        struct.pack_into(
            "<fd", descriptor, 176, sweep.interval_s, sweep.length_s / 2 - sweep.pretrigger_s
        )
        struct.pack_into("<f", descriptor, 328, trace.probe)
        return block(bytes(descriptor), 9)

    def _data(self) -> bytes:
        start, stride = self.get("WAV:STAR"), self.get("WAV:INT")
        points = min(self.get("WAV:POIN") or _PAGE_POINTS, _PAGE_POINTS)
        codes = self.codes(
            self.channel_in("WAV:SOUR"), slice(start, start + points * stride, stride)
        )
        width = 2 if self.get("WAV:WIDT") == "WORD" else 1
        values = np.floor(codes * 2.0 ** (8 * width - self.bits))
        return block(values.astype(f"<i{width}").tobytes(), 9) + b"\n"


class SiglentPlus(SiglentHd):
    """A channel whose neighbour is off gets its memory too."""

    identity = "Siglent Technologies,SDS2104X Plus,SIMULATED,5.4.1.5.2R3"
    bits = 8
    codes_per_division = 30
    fifty_ohms = ("CHAN#:IMP", "FIFT")

    def depths(self) -> list[int]:
        paired = any(self.get("CHAN#:SWIT", n) and self.get("CHAN#:SWIT", n + 1) for n in (1, 3))
        return [(10_000 if paired else 20_000) * n for n in _DECADES]


class Siglent5000(SiglentPlus):
    """Its depths go 1.25, 2.5, 5."""

    identity = "Siglent Technologies,SDS5034X,SIMULATED,0.9.7R5"
    settings: ClassVar = SiglentPlus.settings | {"ACQuire:MMANagement": choice("AUTO", "FMDepth")}

    def depths(self) -> list[int]:
        return [first * n for n in (*_DECADES, 10_000) for first in (1250, 2500, 5000)]
