"""The formats. A new one is a module with `read(path) -> list[Table]` and a line here."""

import re
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path

from daq.errors import SourceError
from daq.formats.table import Table


@dataclass(frozen=True)
class Format:
    """A kind of file, known by how it starts or, failing that, by its suffix."""

    name: str
    module: str
    suffixes: tuple[str, ...]
    signature: bytes | None = None
    """A pattern for the first bytes."""


TEXT = Format("text", "delimited", (".csv", ".tsv", ".txt", ".dat", ".asc", ".log", ".prn"))
FORMATS = (
    Format("LabVIEW", "lvm", (".lvm",), rb"(\xef\xbb\xbf)?LabVIEW Measurement"),
    Format("MAT", "matlab", (".mat",), rb"MATLAB 5"),
    Format("HDF5", "hdf5", (".h5", ".hdf5"), rb"MATLAB 7\.3|\x89HDF"),
    Format("TDMS", "tdms", (".tdms",), rb"TDSm"),
    Format("universal", "uff", (".uff", ".unv", ".uf"), rb"    -1 *\r?\n +(58b?|151|164)\s"),
    Format("WAV", "wav", (".wav",), rb"(RIFF|RIFX|RF64)[\s\S]{4}WAVE"),
    Format("NumPy", "arrays", (".npy", ".npz"), rb"\x93NUMPY"),
    Format("PEER", "peer", (".at2", ".vt2", ".dt2"), rb"PEER .*STRONG MOTION"),
    Format("zip or Excel", "bundles", (".xlsx", ".xlsm", ".zip", ".gz"), rb"\x1f\x8b\x08"),
    TEXT,
)
SUFFIXES = frozenset(suffix for known in FORMATS for suffix in known.suffixes)


def format_of(path: Path) -> Format:
    """A file's format; whatever is not recognised is tried as text."""
    with path.open("rb") as stream:
        head = stream.read(1024)
    if not head:
        raise SourceError("it is empty. Export the measurement again.")
    signed = (known for known in FORMATS if known.signature and re.match(known.signature, head))
    named = (known for known in FORMATS if path.suffix.lower() in known.suffixes)
    return next(signed, None) or next(named, TEXT)


def read_tables(path: Path) -> list[Table]:
    """The tables in a file of any format."""
    known = format_of(path)
    reader = import_module(f"daq.formats.{known.module}")
    try:
        tables: list[Table] = reader.read(path)
    except SourceError:
        raise
    except Exception as error:  # a damaged file can make a library raise anything
        detail = " ".join(str(error).split())[:120] or type(error).__name__
        raise SourceError(
            f"it is cut off, damaged or not a {known.name} file ({detail}). "
            "Copy or export it again."
        ) from error
    return tables
