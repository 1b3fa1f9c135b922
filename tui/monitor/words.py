"""The monitor's status lines and help text."""

import math
import re
from typing import Any

from rich.console import RenderableType

from identification.errors import RigError
from identification.workflows.live import LiveTest, Status
from tui.results import Labelled

_DISK_WARNING_S = 3600


def prompt(*, simulated: bool, forced: bool) -> str:
    """What an armed test waits for. A force channel may be a load cell's or a hammer's."""
    if simulated:
        return f"The simulator will {'strike or ' * forced}let go."
    return "Strike, or pull back and let go." if forced else "Pull back and let go."


def advice(status: Status, prompt: str, left: str = "") -> str:
    """What to do, or what is going on. `left` says how long that will take."""
    if status.fault:
        return "All that came before is kept. " + (
            "Press q to quit." if status.state == "done" else "Trying again..."
        )
    share = "" if status.fraction is None else f" {status.fraction:.0%}{left and ', '}{left}"
    busy = f"{status.stage[:1].upper()}{status.stage[1:]}{share}." if status.stage else ""
    return {
        "settling": f"Not ready yet. {busy}",
        "armed": prompt,
        "disarmed": "Recording, but not fitting. Press a to arm.",
        "released": "Hands off while it rings.",
        "fitting": busy,
        "done": "Press q to quit.",
    }.get(status.state, "")


def status_lines(status: Status, test: LiveTest) -> tuple[str, str]:
    """Two short lines: the time, true rate and gaps; the disk and the record."""
    gaps = {0: "no gaps", 1: "1 GAP"}.get(status.gaps, f"{status.gaps} GAPS")
    rate = f"{test.stream.rate_hz:,.7g} Hz"
    disk = f"{_size(status.disk_free_bytes)} free"
    if status.disk_left_s < _DISK_WARNING_S:
        disk = f"DISK FULL IN {math.floor(status.disk_left_s / 60)} MIN"
    return f"{clock(status.elapsed_s)} · {rate} · {gaps}", f"{disk} · {test.path.name}"


def parse_move(typed: str) -> tuple[str, dict[str, Any]]:
    """The channel and the keys of a `[[move]]`, from "a1 to 2", "a1 to point B" or "a1 to 2 -y"."""
    form = (
        r"(.+) to (?:(?P<at>[-+]?\d*\.?\d+)\b ?)?"
        r"(?:point (?P<point>\S+) ?)?(?P<direction>[-+]?[xyz])?"
    )
    if (found := re.fullmatch(form, " ".join(typed.split()))) is None:
        raise RigError('Write it like "a1 to 2", "a1 to point B" or "a1 to 2 point B -y".')
    return found[1], {key: value for key, value in found.groupdict().items() if value}


def clock(seconds: float) -> str:
    """Such as "2:05" or "1:02:05"."""
    minutes, second = divmod(int(seconds), 60)
    hours, minute = divmod(minutes, 60)
    return f"{hours}:{minute:02}:{second:02}" if hours else f"{minute}:{second:02}"


def _size(count: int) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{count / 1e6:.0f} MB"


def guide(test: LiveTest) -> list[RenderableType]:
    """The help screen's key to the flags, and its facts about this test."""
    return [
        Labelled(
            ("CLIP", "It hit the converter's limit in the last 10 s. Pull less.", ""),
            ("DEAD", "It is stuck, or did not move with the others. Check its cable.", ""),
            ("ODD", "A value marked * lies far from those of the other releases.", ""),
            ("±", "One standard error.", ""),
        ),
        Labelled(
            ("Instrument", test.stream.identity, ""),
            ("Record", str(test.path), ""),
            *(("Note", assumption, "") for assumption in test.stream.assumptions),
        ),
    ]
