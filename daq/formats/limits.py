"""Sizes past which a file is refused at once. All lie far above what a laboratory writes."""

from daq.errors import SourceError

MAX_LINE_BYTES = 1 << 20
MAX_COLUMNS = 4096
MAX_UNPACKED_BYTES = 2 << 30


def check_columns(count: int) -> None:
    """Refuse more columns than any rig has channels."""
    if count > MAX_COLUMNS:
        raise SourceError(
            f"it has {count:,} columns, and the limit is {MAX_COLUMNS:,}. "
            "Save it with one row for each sample and one column for each channel."
        )


def may_unpack_too_far(packed_size: int) -> bool:
    """Whether deflated data of this size could pass the limit: a byte unpacks to 1032 at most."""
    return packed_size * 1032 > MAX_UNPACKED_BYTES


def check_unpacked(size: int) -> None:
    """Refuse a compressed file by the bytes that it would unpack to."""
    if size > MAX_UNPACKED_BYTES:
        raise SourceError(
            f"it unpacks to more than the limit of {MAX_UNPACKED_BYTES >> 30} GiB. "
            "Split it, or save it as plain text or TDMS, which have no such limit."
        )
