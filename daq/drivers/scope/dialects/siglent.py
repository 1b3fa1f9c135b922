"""Siglent's older command set: SDS1000X, X-E, X-U, SDS2000X and X-E."""

from daq.drivers.scope.dialects.dialect import (
    Dialect,
    Horizontal,
    Layout,
    State,
    Vertical,
    enough_depth,
    knob_step,
)

STATES = {
    "READY": State.WAITING,
    "STOP": State.STOPPED,
    "FSTOP": State.STOPPED,
    "AUTO": State.FREE_RUNNING,
    "ROLL": State.FREE_RUNNING,
}

_DIVISIONS = 14
_CODES_PER_DIVISION = 25
_PAGE_POINTS = 1_400_000


class Siglent(Dialect):
    """Sources disagree on the sign of the trigger delay, and the wrong one would lose the decay.

    So the trigger stays in the middle of a shot that is long enough on both sides.
    """

    models = r"(\*IDN )?SIGLENT[^,]*,SDS[12]\d{3}X(-[EUC]|\+)?,"
    code_type = "i1"
    code_limits = (-127, 127)

    _source = 1

    def prepare(self) -> None:
        self.link.write("CHDR OFF")

    def switch(self, number: int, on: bool) -> None:
        self.link.write(f"C{number}:TRA {'ON' if on else 'OFF'}")

    def set_vertical(self, channel: Vertical) -> None:
        stem = f"C{channel.number}"
        self.link.write(
            f"{stem}:ATTN {channel.probe:g}",
            f"{stem}:CPL {channel.coupling[0]}1M",
            f"{stem}:INVS OFF",
            f"{stem}:VDIV {channel.volts_per_division:g}V",
            f"{stem}:OFST {0.0 - channel.centre_v:g}V",
        )

    def set_horizontal(self, shot: Horizontal) -> None:
        longer_side_s = max(shot.pretrigger_s, shot.duration_s - shot.pretrigger_s)
        scale_s = knob_step(2 * longer_side_s / _DIVISIONS)
        # Two channels of a pair share one memory.
        paired = {1, 2} <= set(shot.numbers) or {3, 4} <= set(shot.numbers)
        depths = [(7000 if paired else 14_000) * 10**power for power in range(4)]
        depth = enough_depth(depths, shot.rate_hz * scale_s * _DIVISIONS)
        self.link.write(
            "TRMD AUTO",  # a stopped scope ignores the memory depth
            "ACQW SAMPLING",
            f"MSIZ {depth / 1e6:g}M" if depth >= 1e6 else f"MSIZ {depth // 1000}K",
            "TRMD NORM",  # in auto mode a slow timebase starts to roll
            f"TDIV {scale_s:g}S",
            "TRDL 0S",
        )

    def set_trigger(self, number: int, level_v: float, rising: bool) -> None:
        self.link.write(
            f"TRSE EDGE,SR,C{number},HT,OFF",
            f"C{number}:TRSL {'POS' if rising else 'NEG'}",
            f"C{number}:TRLV {level_v:g}V",
        )

    def arm(self) -> None:
        self.link.write("TRMD SINGLE")

    def state(self) -> State:
        return STATES.get(self.link.query("SAST?").rpartition(" ")[2].upper(), State.BUSY)

    def force(self) -> None:
        self.link.write("FRTR")

    def select(self, number: int) -> Layout:
        link, self._source = self.link, number
        return Layout(
            points=round(link.number(f"SANU? C{number}")),
            interval_s=1 / link.number("SARA?"),
            start_s=-link.number("TDIV?") * _DIVISIONS / 2,
            gain=link.number(f"C{number}:VDIV?") / _CODES_PER_DIVISION,
            zero=-link.number(f"C{number}:OFST?"),
        )

    def page(self, start: int, points: int) -> bytes:
        self.link.write(f"WFSU SP,1,NP,{min(points - start, _PAGE_POINTS)},FP,{start}")
        return self.link.block(f"C{self._source}:WF? DAT2", trailer=2)

    def complaints(self) -> list[str]:
        return []
