from .channel import Channel
from .errors import InstrumentError, SourceError
from .export.files import export_record
from .importing import import_files
from .overview import describe
from .record import Record, Segment
from .sources import open_record
from .trigger.release import Release
from .trigger.search import find_releases

__all__ = [
    "Channel",
    "InstrumentError",
    "Record",
    "Release",
    "Segment",
    "SourceError",
    "describe",
    "export_record",
    "find_releases",
    "import_files",
    "open_record",
]
