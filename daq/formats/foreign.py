"""Files that cannot be read: who is likely to have made one, and how to export it."""

import re
from pathlib import Path

from daq.errors import SourceError

_AS_TEXT = "as CSV or text"
_NO_MEASUREMENT = "Name the file of samples."
# (first bytes, suffixes, what it is, what to do)
_KINDS = (
    (rb"TDSh", ".tdms_index", "the index of a TDMS file", "Name the .tdms file beside it."),
    (rb"\|CF,\d", "", "an imc recording", f"Export it from FAMOS {_AS_TEXT}."),
    (rb"(MDF|UnFinMF) ", ".mf4 .mdf", "an ASAM MDF recording", "Export it with asammdf as CSV."),
    (
        rb"MULTI_STREAM",
        ".dxd .d7d .dxz .d7z",
        "a Dewesoft recording",
        "Export it from DewesoftX as MAT, UNV or text.",
    ),
    (None, ".dmd", "a DEWETRON recording", "Export it from OXYGEN as CSV or MAT."),
    (
        rb'"TOB[123]"',
        "",
        "a Campbell Scientific logger's binary table",
        "Convert it to TOA5 with CardConvert.",
    ),
    (None, ".ide", "an enDAQ recording", "Export it from enDAQ Lab as CSV or MAT."),
    (None, ".psdata", "a PicoScope recording", "Save it from PicoScope as CSV or MAT."),
    (None, ".wdq .wdh", "a DATAQ WinDaq recording", "Save it from WinDaq as CSV."),
    (None, ".ldsf .lms", "a Simcenter Testlab recording", "Export it as a universal file or MAT."),
    (
        None,
        ".pls .pti .bkc",
        "a Brüel & Kjær recording",
        "Export it as a universal file, WAV or text.",
    ),
    (None, ".cap .spklab", "a PASCO experiment", "Export its data as CSV."),
    (None, ".cmbl .gambl .qmbl", "a Vernier experiment", "Export its data as CSV."),
    (None, ".trk .trz", "a Tracker project", f"Export its data table {_AS_TEXT}."),
    (None, ".mtb", "an Xsens recording", "Export it from MT Manager as text."),
    (None, ".wdf .wvf", "a Yokogawa recording", "Export it from Xviewer as CSV."),
    (None, ".sal .logicdata", "a Saleae capture", "Export its analog channels as CSV."),
    (None, ".opj .opju", "an Origin project", "Export the worksheet as CSV."),
    (None, ".fig", "a MATLAB figure", "Save its data with `save` or `writematrix`."),
    (rb"\d{6}[DRQM][ \0]", ".mseed .sac", "a seismic recording", "Write it with ObsPy as SLIST."),
    (rb"#ROSBAG|\x89MCAP", "", "a ROS bag", "Export the topic as CSV."),
    (rb"SQLite format", "", "an SQLite database", "Export the table as CSV."),
    (rb"CDF[\1\2\5]", "", "a classic netCDF file", "Convert it to netCDF-4 with nccopy."),
    (
        rb"\x80[\2-\5]",
        ".pkl .pickle",
        "a Python pickle, which could run code",
        "Save plain arrays with numpy.savez.",
    ),
    (rb"ID3|fLaC|OggS|FORM....AIF", ".mp3 .m4a .aac .wma", "a sound file", "Convert it to WAV."),
    (
        rb"....ftyp|RIFF....AVI |\x1aE\xdf\xa3",
        "",
        "a video",
        "Track the motion and export it as CSV, or save its sound as WAV.",
    ),
    (
        rb"\x89PNG|\xff\xd8\xff|GIF8|II\*\0|BM....\0\0",
        "",
        "a picture",
        "Save the waveform itself, not the screen.",
    ),
    (rb"%PDF", "", "a PDF document", _NO_MEASUREMENT),
    (rb"7z\xbc\xaf|Rar!|BZh\d|\xfd7zXZ|\x28\xb5\x2f\xfd", ".tar", "an archive", "Unpack it."),
    (
        rb"\x94\x13",
        "",
        "probably an HBK catman recording",
        "Export it from catman as ASCII or MAT.",
    ),
    (
        None,
        ".wfm .isf .trc",
        "an oscilloscope's waveform of an unknown model",
        "Save it on the oscilloscope as CSV.",
    ),
    (rb"(\xef\xbb\xbf)?\s*<[?!a-zA-Z]", "", "XML or HTML", f"Export the samples {_AS_TEXT}."),
    (rb'(\xef\xbb\xbf)?\s*(\{\s*"|\[\s*[\[{])', ".json", "JSON", f"Export the samples {_AS_TEXT}."),
)


def recognised(path: Path, *, by_suffix: bool = True) -> SourceError | None:
    """The refusal of a file that is known by its suffix or its first bytes."""
    with path.open("rb") as stream:
        head = stream.read(256)
    named = [kind for kind in _KINDS if by_suffix and path.suffix.lower() in kind[1].split()]
    signed = [kind for kind in _KINDS if kind[0] and re.match(kind[0], head, re.DOTALL)]
    for *_, what, remedy in named + signed:
        return SourceError(f"it is {what}, and cannot be read. {remedy}")
    return None


def refusal(path: Path) -> SourceError:
    """The refusal of a binary file."""
    return recognised(path) or SourceError(
        "it is a binary file of an unknown kind. "
        "Export it from the program that made it as CSV, xlsx, TDMS or MAT."
    )
