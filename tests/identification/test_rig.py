import tomllib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from identification.errors import RigError
from identification.rig_file import load_rig, parse_rig, with_model

FULL = """
# Prüfstand 3
[device]
driver = "nidaq"
address = "cDAQ1Mod1"
rate = 2048

[[channel]]
name = "roof"
input = "ai2"
sensitivity = "102.3 mV/g"
measures = "acceleration"
at = 3

[model]
kind = "shear"
storeys = 3
damping = "storey"
nonlinear = []

[model.known]
m1 = 1.0

[model.guess]
[model.bounds]
k1 = [500, 5000]
"""


def loaded(tmp_path, content):
    path = tmp_path / "rig.toml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_rig(path)


def test_every_table_is_optional():
    rig = parse_rig("")
    assert (rig.device, rig.channels, rig.model.kind) == (None, (), "modal")


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_reads_what_editors_write(tmp_path, encoding, line_end):
    rig = loaded(tmp_path, FULL.replace("\n", line_end).encode(encoding))
    assert rig.text == FULL
    assert (rig.channels[0].at, rig.model.bounds) == (3, {"k1": (500, 5000)})


@pytest.mark.parametrize(
    ("written", "instead", "message"),
    [
        ("[model]", "[modle]", 'Did you mean "model"'),
        ("storeys", "stories", 'unknown key "stories". Did you mean "storeys"'),
        ("sensitivity", "Sensitivity", 'Did you mean "sensitivity"'),
        ("driver", "drivr", 'Did you mean "driver"'),
        ('"shear"', '"sheer"', 'Did you mean "shear"'),
        ('kind = "shear"', "", "needs a kind"),
        ("m1 =", "M1 =", 'Did you mean "m1"'),
        ("m1 =", "EI =", "not a parameter of this model"),
        ("m1 = 1.0", "m1 = -1.0", "m1 = -1, which is not physical"),
        ("m1 = 1.0", "m1 = nan", "known.m1: it should be a finite number"),
        ("m1 = 1.0", "m1 = true", "known.m1: it should be a valid number"),
        ("m1 = 1.0", "m1 = 1,0", "not valid TOML.*line 22.*decimal point"),
        ("[500, 5000]", "[5000, 500]", "lower bound of k1"),
        ("[500, 5000]", "[-2, -1]", "no value that is physically possible"),
        ("storeys = 3", "storeys = 21", "storeys: it should be less than or equal to 20"),
        ("at = 3", "at = 4", "not a floor from 1 to 3"),
        ("at = 3", "at = 1.5", "not a floor from 1 to 3"),
        ("at = 3", 'at = "roof"', 'at "roof", which is not a floor'),
        ("at = 3", "", 'has no place.*"at"'),
        ("[[channel]]", "[channel]", "double brackets"),
        ('"102.3 mV/g"', '"102.3"', "like .102.3 mV/g"),
        ("[model]", '[[channel]]\nname = "roof"\n[model]', "Two channels"),
    ],
)
def test_a_mistake_is_named(tmp_path, written, instead, message):
    with pytest.raises(RigError, match=message):
        loaded(tmp_path, FULL.replace(written, instead))


def test_a_missing_file_points_to_init(tmp_path):
    with pytest.raises(RigError, match="pullback init"):
        load_rig(tmp_path / "absent.toml")


def test_a_changed_model_is_written_back_as_text():
    changed = with_model(parse_rig(FULL), damping="modal", bounds=None)
    again = parse_rig(changed.text)
    assert (again.model.damping, again.model.bounds, again.model.known) == ("modal", {}, {"m1": 1})
    assert tomllib.loads(with_model(changed, kind="modal").text)["model"] == {"kind": "modal"}


VALUES = st.sampled_from(
    [
        "0",
        "-1",
        "2.5",
        "1e400",
        "nan",
        "true",
        '""',
        '"x"',
        "[]",
        "[1]",
        "[[1]]",
        "{}",
        "{a = 1}",
        "1979-05-27",
    ]
)


@settings(derandomize=True, deadline=None, max_examples=200)
@given(line=st.sampled_from([line for line in FULL.splitlines() if " = " in line]), value=VALUES)
def test_any_value_gives_a_rig_or_one_line_of_error(tmp_path_factory, line, value):
    text = FULL.replace(line, f"{line.split(' = ')[0]} = {value}")
    try:
        outcome = loaded(tmp_path_factory.getbasetemp(), text).model.kind
    except RigError as error:
        outcome = str(error)
    assert "\n" not in outcome
    assert len(outcome) < 400
