"""The timing that each segment of a TDMS file states. npTDMS keeps only the last."""

from pathlib import Path
from typing import Any

Timing = tuple[int, dict[str, Any]]
"""The row from which a channel's timing properties hold, and those properties."""

_PROPERTIES = ("wf_increment", "wf_start_time", "wf_start_offset")


def segment_timings(path: Path) -> dict[str, list[Timing]]:
    """By each channel's path, its timing at every row where that changes."""
    from nptdms.reader import TdmsReader

    found: dict[str, list[Timing]] = {}

    class Reader(TdmsReader):  # type: ignore[misc]
        def _update_object_metadata(self, segment: Any, *others: Any) -> None:
            self.rows_before = {key: own.num_values for key, own in self.object_metadata.items()}
            super()._update_object_metadata(segment, *others)

        def _update_object_properties(self, properties: Any, *others: Any) -> None:
            super()._update_object_properties(properties, *others)
            for key, pairs in (properties or {}).items():
                stated = {name: _plain(value) for name, value in pairs if name in _PROPERTIES}
                timings, row = found.setdefault(key, []), self.rows_before.get(key, 0)
                last = timings[-1][1] if timings else {}
                if last | stated != last:
                    if timings and timings[-1][0] == row:
                        timings.pop()
                    timings.append((row, last | stated))

    reader = Reader(path)
    try:
        reader.read_metadata()
    finally:
        reader.close()
    return found


def _plain(value: Any) -> Any:
    return value.as_datetime64() if hasattr(value, "as_datetime64") else value
