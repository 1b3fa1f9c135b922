"""Which stretches of a record are fitted."""

import math

from daq.record import Record
from daq.store.marks import releases_of, with_skip
from daq.trigger.release import Release
from daq.trigger.search import NoReleaseError
from identification.arrays import Floats
from identification.workflows.channels import has_inputs, responses_of
from identification.workflows.doubtful_decays import confirmed_by_fit
from identification.workflows.options import Options, Window


def find_windows(prepared: Record, options: Options) -> list[Release]:
    """What to fit: each release; or, under a measured input, each segment whole."""
    rig, responses = options.rig_for(prepared), responses_of(prepared, options)
    trigger = rig.trigger
    window = options.window or trigger.window
    release = trigger.release if options.release is None else options.release
    skip = trigger.skip if options.skip is None else options.skip
    if prepared.stamps is not None:
        return [_stamped_window(prepared.stamps, window)]
    whole = trigger.whole
    if whole is None:
        whole = rig.device is None and has_inputs(prepared, rig)
    if whole and release is None and skip is None and prepared.segments:
        return _forced_windows(responses, window)
    try:
        return releases_of(responses, release=release, skip=skip, window=window)
    except NoReleaseError as refusal:
        if window is None and (found := confirmed_by_fit(responses, refusal.likeliest)):
            return [with_skip(found.window, skip, responses)]
        raise


def _stamped_window(stamps: Floats, window: Window | None) -> Release:
    start_s, end_s = window or (None, None)
    start = int(stamps.searchsorted(start_s or 0.0))
    return Release(
        start, start, int(stamps.searchsorted(math.inf if end_s is None else end_s, "right"))
    )


def _forced_windows(record: Record, window: Window | None) -> list[Release]:
    longest = max(record.segments, key=lambda part: part.stop - part.start)
    if window is None:
        least = (longest.stop - longest.start) / 20  # Shorter pieces are not fitted.
        return [
            Release(s.start, s.start, s.stop) for s in record.segments if s.stop - s.start > least
        ]
    start_s = longest.time_s if window[0] is None else window[0]
    part = record.segment_at(record.row_at(start_s))
    end_s = (
        part.time_s + (part.stop - part.start) / record.rate_hz if window[1] is None else window[1]
    )
    # With its release given too, the detector has nothing to look for.
    return releases_of(record, release=start_s, window=(start_s, end_s))
