"""Lets the fitted modes decide on a brief decay that the detector has dropped.

A few cycles under drift, hum or a filter's transient give the detector too little to go by. The
modal fit allows for all of those, and its errors allow for ambient vibration.
"""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

from daq.record import Record
from daq.trigger.release import Candidate
from identification.control import Control
from identification.errors import FitError
from identification.rig_file import parse_rig
from identification.workflows.attempt import attempt
from identification.workflows.options import Options
from identification.workflows.request import FitRequest

_LEAST_COVER = 1 / 3
"""Of the record. Among many shorter swells of ambient vibration, one will look like a decay."""
_FEWEST_CYCLES, _MOST_CYCLES = 3.5, 64
"""Any wiggle fits fewer, and the detector has frames enough to judge more."""
_SURE = 6.0
"""Standard errors by which the damping exceeds zero. That of a swell seldom does by four."""
_MOST_OF_IT = 0.5
"""The share of the motion that the mode must have."""
_DOUBT = (
    "No clear release was seen. This stretch is fitted because one decaying mode explains it, "
    "as it may also a swell of ambient vibration."
)


def confirmed_by_fit(responses: Record, dropped: Iterable[Candidate]) -> Candidate | None:
    """The first candidate that fills much of the record, and is mostly one mode that decays."""
    for candidate in dropped:
        rows = candidate.window.stop - candidate.window.start
        seconds = rows / responses.rate_hz
        brief = seconds * candidate.frequency_hz <= _MOST_CYCLES
        if not brief or rows < _LEAST_COVER * responses.samples:
            continue
        request = FitRequest(responses, candidate.window, Options(rig=parse_rig("")))
        with suppress(FitError):
            for mode in attempt([request], Control()).fit.modes:
                sure = mode.damping_ratio > _SURE * (mode.damping_ratio_std or float("inf"))
                main = (mode.share or 0) > _MOST_OF_IT
                if sure and main and seconds * mode.frequency_hz > _FEWEST_CYCLES:
                    window = replace(candidate.window, warnings=(_DOUBT,))
                    reason = "is doubtful, but is fitted by one mode that decays"
                    return replace(candidate, window=window, kept=True, reason=reason)
    return None
