"""A Keysight InfiniiVision DSO-X 2024A."""

from typing import ClassVar

import numpy as np

from simulators.instruments.scope.acquisition import Phase, Sweep
from simulators.instruments.scope.scpi import (
    Command,
    Scope,
    block,
    choice,
    number,
    plain,
    switch,
    whole,
)

_MEMORY_POINTS = 50_000
_SCREEN_POINTS = 12_500
_RUN_BIT, _WAIT_BIT, _REMOTE_BIT = 8, 32, 4096


class Keysight(Scope):
    """After a reset it gives 1000 unsigned bytes, and words with their high byte first."""

    identity = "KEYSIGHT TECHNOLOGIES,DSO-X 2024A,SIMULATED,02.65.2021030741"
    bits = 12
    codes_per_division = 400
    trigger_coupling = "TRIG:COUP"
    settings: ClassVar = {
        "CHANnel#:IMPedance": choice("ONEMeg"),
        "CHANnel#:DISPlay": switch(True),
        "CHANnel#:PROBe": number(10.0, low=0.1),
        "CHANnel#:COUPling": choice("DC", "AC"),
        "CHANnel#:INVert": switch(False),
        "CHANnel#:SCALe": number(5.0, low=1e-3),
        "CHANnel#:OFFSet": number(0.0),
        "TIMebase:MODE": choice("MAIN"),
        "TIMebase:REFerence": choice("CENTer"),
        "TIMebase:RANGe": number(1e-3, low=1e-8, high=500),
        "TIMebase:POSition": number(0.0),
        "ACQuire:MODE": choice("RTIMe", "SEGMented"),
        "ACQuire:TYPE": choice("NORMal", "HRESolution"),
        "TRIGger:MODE": choice("EDGE"),
        "TRIGger:SWEep": choice("AUTO", "NORMal"),
        "TRIGger[:EDGE]:SOURce": choice("CHANnel#", "LINE"),
        "TRIGger[:EDGE]:COUPling": choice("DC", "AC", "LFReject"),
        "TRIGger[:EDGE]:REJect": choice("OFF", "LFReject", "HFReject"),
        "TRIGger[:EDGE]:SLOPe": choice("POSitive", "NEGative"),
        "TRIGger[:EDGE]:LEVel": number(0.0),
        "WAVeform:SOURce": choice("CHANnel#"),
        "WAVeform:FORMat": choice("BYTE", "WORD", "ASCii"),
        "WAVeform:UNSigned": switch(True),
        "WAVeform:BYTeorder": choice("MSBFirst", "LSBFirst"),
        "WAVeform:POINts:MODE": choice("NORMal", "MAXimum", "RAW"),
        "WAVeform:POINts": whole(1000, low=100),
    }

    _events: frozenset[Phase] = frozenset()
    _phase = Phase.RUNNING

    def commands(self) -> dict[str, Command]:
        acquisition = self.acquisition
        return super().commands() | {
            "*CLS": plain(self._clear),
            "RUN": plain(acquisition.run),
            "STOP": plain(acquisition.stop),
            "SINGle": plain(self.arm),
            "DIGitize": plain(self._digitize),
            "TRIGger:FORCe": plain(self.force),
            "TRIGger[:EDGE]:SOURce": self.trigger_source("TRIGger[:EDGE]:SOURce"),
            "OPERegister:CONDition?": plain(self._condition),
            "AER?": plain(lambda: self._take_event(Phase.WAITING)),
            "TER?": plain(lambda: self._take_event(Phase.TRIGGERED)),
            "WAVeform:POINts?": plain(lambda: f"+{self.memory.sweep.points // self._stride()}"),
            "WAVeform:PREamble?": plain(self._preamble),
            "WAVeform:DATA?": plain(self._data),
        }

    def sweep(self) -> Sweep:
        return Sweep(
            points=_MEMORY_POINTS,
            length_s=self.get("TIM:RANG"),
            pretrigger_s=self.get("TIM:RANG") / 2 - self.get("TIM:POS"),
            traces=self.traces_on("CHAN#:DISP", 1),
            source=self.channel_in("TRIG:SOUR"),
            level_v=self.get("TRIG:LEV"),
            rising=self.get("TRIG:SLOP") == "POS",
        )

    def _clear(self) -> None:
        self.scpi.errors.clear()
        self._events = frozenset()

    def _digitize(self) -> None:
        self.arm()
        self.acquisition.finish()

    def _poll(self) -> Phase:
        """The phase. Entering one is an event, which is remembered until it is read."""
        phase = self.acquisition.poll()
        self._events |= {phase} - {self._phase}
        self._phase = phase
        return phase

    def _condition(self) -> str:
        running = self._poll() is not Phase.STOPPED
        return f"+{_REMOTE_BIT + _RUN_BIT * running + _WAIT_BIT * (Phase.WAITING in self._events)}"

    def _take_event(self, phase: Phase) -> str:
        if self.acquisition.real_time:  # one poll is three queries, and must advance one phase
            self._poll()
        happened, self._events = phase in self._events, self._events - {phase}
        return f"+{happened:d}"

    def _stride(self) -> int:
        whole_memory = (
            self.get("WAV:POIN:MODE") != "NORM" and self.acquisition.phase is Phase.STOPPED
        )
        most = min(self.get("WAV:POIN"), _MEMORY_POINTS if whole_memory else _SCREEN_POINTS)
        return int(-(-_MEMORY_POINTS // most))

    def _scaling(self) -> tuple[int, float, float]:
        """The bits of a point, the volts of a step, and the volts at the reference code."""
        bits = 8 if self.get("WAV:FORM") == "BYTE" else 16
        trace = self.trace(self.channel_in("WAV:SOUR"))
        step_v = trace.volts_per_division / self.codes_per_division * 2.0 ** (self.bits - bits)
        return bits, step_v, trace.centre_v

    def _preamble(self) -> str:
        sweep, stride, (bits, step_v, centre_v) = self.memory.sweep, self._stride(), self._scaling()
        form = {"BYTE": 0, "WORD": 1, "ASC": 4}[self.get("WAV:FORM")]
        kind = 3 if self.get("ACQ:TYPE") == "HRES" else 0
        return (
            f"{form:+},{kind:+},{len(range(0, sweep.points, stride)):+},+1,"
            f"{sweep.interval_s * stride:+.8E},{-sweep.pretrigger_s:+.8E},+0,"
            f"{step_v:+.8E},{centre_v:+.8E},{2 ** (bits - 1) * self.get('WAV:UNS'):+}"
        )

    def _data(self) -> bytes:
        bits, step_v, centre_v = self._scaling()
        codes = self.codes(self.channel_in("WAV:SOUR"), slice(None, None, self._stride()))
        # The code 0 is kept for holes in the record.
        values = np.maximum(np.floor(codes * 2.0 ** (bits - self.bits)), 1 - 2 ** (bits - 1))
        if self.get("WAV:FORM") == "ASC":
            return block(",".join(f"{v: .6e}" for v in values * step_v + centre_v).encode(), 8)
        order = "<" if self.get("WAV:BYT") == "LSBF" else ">"
        kind, reference = ("u", 2 ** (bits - 1)) if self.get("WAV:UNS") else ("i", 0)
        return block((values + reference).astype(f"{order}{kind}{bits // 8}").tobytes(), 8)
