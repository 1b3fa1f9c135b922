"""A Siglent SDS1104X-E."""

import re
from typing import ClassVar

from simulators.instruments.scope.acquisition import Phase, Sweep, Trace
from simulators.instruments.scope.scope import Scope, plain
from simulators.instruments.scope.scpi import (
    Answer,
    Command,
    ScpiError,
    Setting,
    block,
    choice,
    knob,
    number,
    parse_number,
    switch,
)

STATES = {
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


def show_depth(points: int, thousand: str = "K") -> str:
    """Such as 14K or 1.4M."""
    return f"{points / 1e6:g}M" if points >= 1e6 else f"{points // 1000}{thousand}"


class Siglent(Scope):
    """Its answers carry a header and a unit until `CHDR OFF`, and its blocks two line feeds."""

    identity = "Siglent Technologies,SDS1104X-E,SIMULATED,8.2.6.1.37"
    settings: ClassVar = {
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
        "MSIZ|MEMORY_SIZE": Setting(7000, parse_number, show_depth),
        "WFSU|WAVEFORM_SETUP": Setting("SP,1,NP,1000,FP,0", str),
    }

    def commands(self) -> dict[str, Command]:
        acquisition = self.acquisition
        return super().commands() | {
            "TRMD|TRIG_MODE": self._set_mode,
            "ARM": plain(self.arm),
            "STOP": plain(acquisition.stop),
            "FRTR": plain(acquisition.force),
            "SAST?": plain(lambda: STATES[acquisition.poll()]),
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
            traces={
                n: Trace(self.get("C#:VDIV", n), -self.get("C#:OFST", n), self.get("C#:ATTN", n))
                for n in range(1, self.channels + 1)
                if self.get("C#:TRA", n)
            },
            source=source,
            level_v=self.get("C#:TRLV", source),
            rising=self.get("C#:TRSL", source) == "POS",
        )

    def _set_mode(self, _: int, argument: str) -> None:
        {"SINGLE": self.arm, "STOP": self.acquisition.stop}.get(argument, self.acquisition.run)()

    def _set_depth(self, _: int, argument: str) -> None:
        paired = any(self.get("C#:TRA", n) and self.get("C#:TRA", n + 1) for n in (1, 3))
        depth, least = round(parse_number(argument)), 7000 if paired else 14_000
        if self.acquisition.phase is Phase.STOPPED or depth / least not in (1, 10, 100, 1000):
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
