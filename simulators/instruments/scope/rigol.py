"""A Rigol DS1104Z, DS2072A, DHO924 and MSO5074."""

from functools import partial
from typing import ClassVar

from simulators.instruments.scope.acquisition import Phase, Sweep
from simulators.instruments.scope.scpi import (
    Command,
    Scope,
    ScpiError,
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
    Phase.ARMING: "RUN",
    Phase.WAITING: "WAIT",
    Phase.TRIGGERED: "TD",
    Phase.STOPPED: "STOP",
}
_PAGE_BYTES = 250_000
_ROLLS_FROM_S = 0.05
_PREAMBLE = ("XINCrement", "XORigin", "XREFerence", "YINCrement", "YORigin", "YREFerence")


class Rigol(Scope):
    """Memory is read in pages, only while stopped, and its depth is set only while running."""

    identity = "RIGOL TECHNOLOGIES,DS1104Z,SIMULATED,00.04.04.SP4"
    divisions: ClassVar[int] = 12
    trigger_coupling = "TRIG:COUP"
    drops_when_rushed = True
    settings: ClassVar = {
        "CHANnel#:DISPlay": switch(True),
        "CHANnel#:PROBe": knob(10.0, 1000),
        "CHANnel#:COUPling": choice("DC", "AC"),
        "CHANnel#:INVert": switch(False),
        "CHANnel#:SCALe": knob(1.0, 100),
        "CHANnel#:OFFSet": number(0.0),
        "TIMebase:MODE": choice("MAIN"),
        "TIMebase:DELay:ENABle": switch(False),
        "TIMebase[:MAIN]:SCALe": knob(1e-3, 50),
        "TIMebase[:MAIN]:OFFSet": number(0.0),
        "ACQuire:TYPE": choice("NORMal"),
        "ACQuire:MDEPth": whole(0),
        "TRIGger:MODE": choice("EDGE"),
        "TRIGger:SWEep": choice("AUTO", "NORMal", "SINGle"),
        "TRIGger:COUPling": choice("DC", "AC", "LFReject", "HFReject"),
        "TRIGger:EDGe:SOURce": choice("CHANnel#"),
        "TRIGger:EDGe:SLOPe": choice("POSitive", "NEGative"),
        "TRIGger:EDGe:LEVel": number(0.0),
        "WAVeform:SOURce": choice("CHANnel#"),
        "WAVeform:MODE": choice("NORMal", "MAXimum", "RAW"),
        "WAVeform:FORMat": choice("BYTE", "WORD"),
        "WAVeform:STARt": whole(1, low=1),
        "WAVeform:STOP": whole(1200, low=1),
    }

    def depths(self) -> list[int]:
        """The memory depths with the present channels."""
        on = len(self.traces_on("CHAN#:DISP", -1))
        return [
            n * 3000 * (4 if on <= 1 else 2 if on == 2 else 1) for n in (1, 10, 100, 1000, 2000)
        ]

    def commands(self) -> dict[str, Command]:
        acquisition = self.acquisition
        fields = {
            f"WAVeform:{name}?": plain(partial(self._field, at))
            for at, name in enumerate(_PREAMBLE, 4)
        }
        return super().commands() | fields | {
            "RUN": plain(acquisition.run),
            "STOP": plain(acquisition.stop),
            "SINGle": plain(self.arm),
            "TFORce": plain(self.force),
            "TRIGger:SWEep": self._set_sweep,
            "TRIGger:STATus?": plain(lambda: _STATES[acquisition.poll()]),
            "ACQuire:MDEPth": self._set_depth,
            "ACQuire:MDEPth?": plain(lambda: str(self.get("ACQ:MDEP") or "AUTO")),
            "ACQuire:SRATe?": plain(lambda: f"{1 / self.sweep().interval_s:e}"),
            "WAVeform:POINts?": plain(partial(self._field, 2)),
            "WAVeform:PREamble?": plain(lambda: ",".join(self._preamble())),
            "WAVeform:DATA?": plain(self._data),
        }  # fmt: skip

    def sweep(self) -> Sweep:
        length_s = self.divisions * self.get("TIM:SCAL")
        return Sweep(
            points=self.get("ACQ:MDEP") or self.depths()[1],
            length_s=length_s,
            pretrigger_s=length_s / 2 - self.get("TIM:OFFS"),
            traces=self.traces_on("CHAN#:DISP", -1),
            source=self.channel_in("TRIG:EDG:SOUR"),
            level_v=self.get("TRIG:EDG:LEV"),
            rising=self.get("TRIG:EDG:SLOP") == "POS",
        )

    def _set_sweep(self, _: int, argument: str) -> None:
        self.scpi.set("TRIG:SWE", mode := self.settings["TRIGger:SWEep"].parse(argument))
        if mode == "AUTO":
            self.acquisition.sweep_untriggered()

    def _set_depth(self, _: int, argument: str) -> None:
        depth = 0 if argument == "AUTO" else round(parse_number(argument))
        if self.acquisition.phase is Phase.STOPPED or depth not in (0, *self.depths()):
            raise ScpiError(-221, "Settings conflict")
        self.scpi.set("ACQ:MDEP", depth)

    def _stride(self) -> int:
        reads_memory = self.get("WAV:MODE") != "NORM" and self.acquisition.phase is Phase.STOPPED
        return 1 if reads_memory else max(self.memory.sweep.points // (100 * self.divisions), 1)

    def _format(self) -> tuple[float, int]:
        """What a converter's code is multiplied by, and what is then added."""
        if self.bits > 8 and self.get("WAV:FORM") == "WORD":
            return 2.0 ** (16 - self.bits), 32768
        return 2.0 ** (8 - self.bits), 127 + (self.bits > 8)

    def _preamble(self) -> list[str]:
        sweep, trace = self.memory.sweep, self.trace(self.channel_in("WAV:SOUR"))
        factor, reference = self._format()
        volts = trace.volts_per_division / self.codes_per_division / factor
        return [
            str(int(self.get("WAV:FORM") == "WORD")),
            str(("NORM", "MAX", "RAW").index(self.get("WAV:MODE"))),
            str(sweep.points // self._stride()),
            "1",
            f"{sweep.interval_s * self._stride():e}",
            f"{-sweep.pretrigger_s:e}",
            "0",
            f"{volts:e}",
            str(round(-trace.centre_v / volts)),
            str(reference),
        ]

    def _field(self, index: int) -> str:
        return self._preamble()[index]

    def _data(self) -> bytes:
        start, stop, stride = self.get("WAV:STAR") - 1, self.get("WAV:STOP"), self._stride()
        width = 2 if self.get("WAV:FORM") == "WORD" else 1
        if (stop - start) * width > _PAGE_BYTES:
            return block(b"", 9)
        codes = self.codes(
            self.channel_in("WAV:SOUR"), slice(start * stride, stop * stride, stride)
        )
        factor, reference = self._format()
        return block((codes * factor + reference).clip(0).astype(f"<u{width}").tobytes(), 9)


class RigolDs2000(Rigol):
    """Its inputs can be terminated."""

    identity = "RIGOL TECHNOLOGIES,DS2072A,SIMULATED,00.03.06"
    channels = 2
    divisions = 14
    fifty_ohms = ("CHAN#:IMP", "FIFT")
    settings: ClassVar = Rigol.settings | {"CHANnel#:IMPedance": choice("OMEG", "FIFTy")}

    def depths(self) -> list[int]:
        shares = max(len(self.traces_on("CHAN#:DISP", -1)), 1)
        return [n * 14_000 // shares for n in (1, 10, 100, 1000)]


class RigolDho(Rigol):
    """It rolls by itself at slow timebases. Its preamble counts the points of the present page."""

    identity = "RIGOL TECHNOLOGIES,DHO924,SIMULATED,00.01.02"
    divisions = 10
    bits = 12
    codes_per_division = 468.75
    settings: ClassVar = Rigol.settings | {"TIMebase:ROLL": switch(True)}

    def arm(self) -> None:
        if not (self.get("TIM:ROLL") and self.get("TIM:SCAL") >= _ROLLS_FROM_S):
            super().arm()

    def depths(self) -> list[int]:
        shared = {0: 8, 1: 8, 2: 7}.get(len(self.traces_on("CHAN#:DISP", -1)), 6)
        return [1000 * n for n in (1, 10, 100, 1000, 5000, 10_000, 25_000, 50_000)][:shared]

    def commands(self) -> dict[str, Command]:
        return super().commands() | {"WAVeform:MODE": self._set_mode}

    def _set_mode(self, _: int, argument: str) -> None:
        """A change of mode makes the page the whole record again."""
        if (mode := self.settings["WAVeform:MODE"].parse(argument)) != self.get("WAV:MODE"):
            self.scpi.set("WAV:MODE", mode)
            self.scpi.set("WAV:STAR", 1)
            self.scpi.set("WAV:STOP", self.memory.sweep.points // self._stride())

    def _preamble(self) -> list[str]:
        fields = super()._preamble()
        fields[2] = str(min(self.get("WAV:STOP"), int(fields[2])) - self.get("WAV:STAR") + 1)
        return fields


class RigolMso5000(Rigol):
    """A DHO's screen and depths, with 8 bits."""

    identity = "RIGOL TECHNOLOGIES,MSO5074,SIMULATED,00.01.03.02.02"
    divisions = 10

    def depths(self) -> list[int]:
        return [1000 * n for n in (1, 10, 100, 1000, 10_000, 25_000, 50_000)]
