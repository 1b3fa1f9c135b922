import io
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import tui.commands
from tui import output
from tui.cli import main
from tui.streams import make_streams_lenient

MODULES = [
    path.stem.rstrip("_")
    for path in sorted(Path(tui.commands.__path__[0]).glob("*.py"))
    if path.read_text(encoding="utf-8").startswith('"""`pullback ')
]


def test_help_lists_every_command_and_loads_no_heavy_library():
    script = "import sys, tui.cli; tui.cli.main(['--help']); print(*sys.modules, file=sys.stderr)"
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=60)
    assert set(re.findall(r"^  ([a-z]+)  ", run.stdout, re.MULTILINE)) == set(MODULES)
    assert not {"numpy", "pydantic", "rich", "textual"} & set(run.stderr.split())


def test_the_modes_of_a_text_file_need_no_library_that_is_slow_to_import(tmp_path):
    time_s = np.arange(-100, 1000) / 100
    motion = np.exp(-time_s / 2) * np.sin(25 * time_s) * (time_s > 0)
    motion += np.random.default_rng(0).normal(0, 0.01, len(motion))
    np.savetxt(tmp_path / "a.csv", np.column_stack([time_s, motion]), delimiter=",")
    script = (
        "import sys, tui.cli; assert not tui.cli.main(['identify', 'a.csv']); "
        "print(*sys.modules, file=sys.stderr)"
    )
    run = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, check=True, cwd=tmp_path, timeout=60
    )
    slow = {b"scipy", b"numba", b"numcodecs", b"asyncio", b"matplotlib", b"textual", b"pyarrow"}
    assert not slow & set(run.stderr.split())


@pytest.mark.parametrize("command", MODULES)
def test_the_manual_names_every_option(command, capsys):
    manual = (Path(__file__).parents[2] / "docs/reference/commands.md").read_text(encoding="utf-8")
    common = manual.partition("\n## ")[0]
    # A command has a section of its own, or rows of a table.
    own = "".join(re.findall(rf"^## `{command}\b(?s:.*?)^## |^\| `{command}\b.*", manual, re.M))
    assert own
    assert main([command, "--help"]) == 0
    listed = re.findall(r"^  (-[^\n]*?)(?:  |$)", capsys.readouterr().out, re.MULTILINE)
    options = set(re.findall(r"--[\w-]+", " ".join(listed)))
    assert not options - set(re.findall(r"--[\w-]+", common + own))


@pytest.mark.parametrize(
    ("arguments", "code", "words"),
    [
        (["identfy"], 2, "Did you mean 'identify'"),
        (["identify"], 2, "Missing argument"),
        (["identify", "a.csv", "--window", "5"], 2, "like 1.5:9"),
        (["identify", "a.csv", "--window", "5:2"], 2, "after its start"),
        (["identify", "a.csv", "--rate", "nan"], 2, "positive"),
        (["identify", "a.csv", "--channels", "1,,2"], 2, "empty"),
        (["identify", "a.csv", "--estimator", "magic"], 2, "gauss-newton"),
        (["identify", "a.csv", "--table", "t.xlsx"], 2, ".csv or .json"),
        (["identify", "a.csv", "--table", "a.csv", "--overwrite"], 2, "written over"),
        (["identify", "a.csv", "--table", "nowhere/t.csv"], 1, "no folder"),
        (["identify", "\x1b[2Jabsent.csv"], 1, r"\x1b[2Jabsent.csv"),
        (["acquire", "absent.toml"], 2, "pullback init"),
        (["acquire", "rig.toml", "--fault", "clip"], 2, "--simulate"),
        (["predict", "absent.json", "a.csv"], 1, "absent.json"),
    ],
)
def test_a_mistake_gets_two_lines_at_most_and_its_exit_code(
    arguments, code, words, capsys, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    assert main(arguments) == code
    out, err = capsys.readouterr()
    assert not out
    assert words in err
    assert len(err.splitlines()) <= 2


@pytest.mark.parametrize(
    ("encoding", "expected"), [("cp1252", "zeta1 ± 2 m/s² é"), ("ascii", "zeta1 +/- 2 m/s^2 e")]
)
def test_what_a_code_page_lacks_is_spelled_out(encoding, expected, monkeypatch):
    pipe = io.TextIOWrapper(io.BytesIO(), encoding)
    monkeypatch.setattr(sys, "stdout", pipe)
    make_streams_lenient()
    output.console.print(output.text("ζ1 ± 2 m/s² é"), end="")
    assert pipe.buffer.getvalue().decode(encoding) == expected


def test_json_is_strict():
    assert output.json_text({"a": (float("nan"), "ζ")}).split() == (
        ["{", '"a":', "[", "null,", r'"\u03b6"', "]", "}"]
    )
