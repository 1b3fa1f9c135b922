"""A Siglent SDS824X HD and an SDS2104X Plus."""

import struct
from typing import ClassVar

import numpy as np

from simulators.instruments.scope.acquisition import Phase, Sweep, Trace
from simulators.instruments.scope.scope import Scope, plain
from simulators.instruments.scope.scpi import (
    Command,
    ScpiError,
    Setting,
    block,
    choice,
    knob,
    number,
    parse_number,
    switch,
    whole,
)
from simulators.instruments.scope.siglent import STATES, show_depth

# Far fewer than a real one's, so that an ordinary shot takes several pages.
_PAGE_POINTS = 40_000


class SiglentHd(Scope):
    """Its preamble is binary, and gives the codes per division for words in either width."""

    identity = "Siglent Technologies,SDS824X HD,SIMULATED,3.8.12.1.1.3.8"
    bits = 12
    codes_per_division = 480
    settings: ClassVar = {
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
        "ACQuire:MDEPth": Setting(10_000, parse_number, lambda points: show_depth(points, "k")),
        "TRIGger:TYPE": choice("EDGE"),
        "TRIGger:EDGE:SOURce": choice("C#"),
        "TRIGger:EDGE:SLOPe": choice("RISing", "FALLing"),
        "TRIGger:EDGE:LEVel": number(0.0),
        "WAVeform:SOURce": choice("C#"),
        "WAVeform:WIDTh": choice("BYTE", "WORD"),
        "WAVeform:INTerval": whole(1, low=1),
        "WAVeform:POINt": whole(0),
        "WAVeform:STARt": whole(0),
    }

    def least_depth(self) -> int:
        """With the present channels. The others are 10, 100 and 1000 times this."""
        return 10_000

    def commands(self) -> dict[str, Command]:
        acquisition = self.acquisition
        return super().commands() | {
            "TRIGger:MODE": self._set_mode,
            "TRIGger:RUN": plain(acquisition.run),
            "TRIGger:STOP": plain(acquisition.stop),
            "TRIGger:STATus?": plain(lambda: STATES[acquisition.poll()]),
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
            traces={
                n: Trace(
                    self.get("CHAN#:SCAL", n), -self.get("CHAN#:OFFS", n), self.get("CHAN#:PROB", n)
                )
                for n in range(1, self.channels + 1)
                if self.get("CHAN#:SWIT", n)
            },
            source=int(self.get("TRIG:EDGE:SOUR")[-1]),
            level_v=self.get("TRIG:EDGE:LEV"),
            rising=self.get("TRIG:EDGE:SLOP") == "RIS",
        )

    def _set_mode(self, _: int, argument: str) -> None:
        mode = choice("AUTO", "NORMal", "SINGle", "FTRIG").parse(argument)
        {"SING": self.arm, "FTRIG": self.acquisition.force}.get(mode, self.acquisition.run)()

    def _set_depth(self, _: int, argument: str) -> None:
        depth = round(parse_number(argument))
        if self.acquisition.phase is Phase.STOPPED or depth / self.least_depth() not in (
            1,
            10,
            100,
            1000,
        ):
            raise ScpiError(-221, "Settings conflict")
        self.scpi.set("ACQ:MDEP", depth)

    def _preamble(self) -> bytes:
        sweep, trace = self.memory.sweep, self.trace(int(self.get("WAV:SOUR")[-1]))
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
            int(self.get("WAV:SOUR")[-1]), slice(start, start + points * stride, stride)
        )
        width = 2 if self.get("WAV:WIDT") == "WORD" else 1
        values = np.floor(codes * 2.0 ** (8 * width - self.bits))
        return block(values.astype(f"<i{width}").tobytes(), 9) + b"\n"


class SiglentPlus(SiglentHd):
    """A channel whose neighbour is off gets its memory too."""

    identity = "Siglent Technologies,SDS2104X Plus,SIMULATED,5.4.1.5.2R3"
    bits = 8
    codes_per_division = 30

    def least_depth(self) -> int:
        paired = any(self.get("CHAN#:SWIT", n) and self.get("CHAN#:SWIT", n + 1) for n in (1, 3))
        return 10_000 if paired else 20_000
