"""The formats. A new one is a module with `read(path) -> list[Table]` and a line here."""

import re
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path

from daq.errors import SourceError
from daq.formats.decoding import HEAD_BYTES, is_binary, narrowed
from daq.formats.foreign import recognised, refusal
from daq.formats.table import Table


@dataclass(frozen=True)
class Format:
    """A kind of file, known by how it starts or, failing that, by its suffix."""

    name: str
    module: str
    suffixes: tuple[str, ...]
    signature: bytes | None = None
    """A pattern for the first bytes."""
    textual: bool = False
    """A file that has the suffix but not the signature is of this format even if it is text."""


TEXT = Format("text", "delimited", (".csv", ".tsv", ".txt", ".dat", ".asc", ".log", ".prn"))
BUNDLE = Format(
    "zip or workbook",
    "bundles",
    (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".zip", ".gz"),
    rb"\x1f\x8b\x08",
)
_BOM = rb"(\xef\xbb\xbf)?"
_WRAPPED = _BOM + rb"(PEER .*STRONG MOTION|Origin Time  |TIMESERIES .*SLIST|(?i:[\s\S]{0,900}NPTS))"
_WAVEFORM = (
    rb"\xa5\xa5[\xa4\0\x38]|\xa1\xa5\0\0|\x01\xff\xff\xff|[AR]G(0[13]|10)|..:WFM#|.{0,3}LLWFM"
    rb"|.{0,20}WAVEDESC|:WFM(PRE|O\w*|P):"
)
FORMATS = (
    Format("LabVIEW", "lvm", (".lvm",), _BOM + rb"LabVIEW Measurement"),
    Format("MAT", "matlab", (".mat",), rb"MATLAB 5[\s\S]{116}(?!\x00\x02IM)"),
    Format("HDF5", "hdf5", (".h5", ".hdf5"), rb"MATLAB[\s\S]{118}\x00\x02IM|\x89HDF"),
    Format("TDMS", "tdms", (".tdms",), rb"TDSm"),
    Format(
        "universal",
        "uff",
        (".uff", ".unv", ".uf"),
        _BOM + rb"\s*? {4}-1 *\r?\n +(58b?|151|164|15|18|82|2411)\s",
        True,
    ),
    Format("WAV", "wav", (".wav",), rb"(RIFF|RIFX|RF64)[\s\S]{4}WAVE"),
    Format("NumPy", "arrays", (".npy", ".npz"), rb"\x93NUMPY"),
    Format("Parquet", "parquet", (".parquet", ".feather"), rb"PAR1[\0-\x1f]|ARROW1"),
    Format("waveform", "waveforms", (".wfm", ".bin", ".isf", ".trc"), _WAVEFORM),
    Format("strong-motion", "wrapped", (".at2", ".vt2", ".dt2", ".ew", ".ns", ".ud"), _WRAPPED),
    BUNDLE,
    TEXT,
)
SUFFIXES = frozenset(suffix for known in FORMATS for suffix in known.suffixes)


def format_of(path: Path) -> Format:
    """A file's format. Text under another format's suffix, as LabVIEW's ".xls", is text."""
    with path.open("rb") as stream:
        head = stream.read(HEAD_BYTES)
    if not head:
        raise SourceError("it is empty. Export the measurement again.")
    starts = head[:1024], narrowed(head[:1024])
    for known in FORMATS:
        if known.signature and any(re.match(known.signature, start) for start in starts):
            return known
    named = next((known for known in FORMATS if path.suffix.lower() in known.suffixes), TEXT)
    zipped = head.startswith(b"PK\3\4")
    if not (zipped or is_binary(head)):
        return named if named.textual else TEXT
    if named is TEXT:
        if zipped and not recognised(path):
            return BUNDLE
        raise refusal(path)
    return named


def read_tables(path: Path) -> list[Table]:
    """The tables in a file of any format."""
    known = format_of(path)
    reader = import_module(f"daq.formats.{known.module}")
    try:
        tables: list[Table] = reader.read(path)
    except SourceError as error:
        raise (known is TEXT and recognised(path)) or error from error.__cause__
    except Exception as error:  # a damaged file can make a library raise anything
        detail = " ".join(str(error).split())[:120] or type(error).__name__
        raise recognised(path, by_suffix=False) or SourceError(
            f"it is cut off, damaged or not a {known.name} file ({detail}). "
            "Copy or export it again."
        ) from error
    return tables
