import base64
import csv
import json
import shlex
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import pytest

from daq.store.history import append_entry, read_entries
from identification.report.rounding import with_error
from identification.workflows.identify import identify
from tests.identification.workflows.records import LOW, TOP, decay_file, stored
from tui.cli import main

NOTE = "</dd><script>alert(1)</script> {{ 7 * 7 }}"


class Parsed(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.addresses, self.text, self.command = set(), [], "", None
        self._in_command = False
        self.feed(Path(path).read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]
        self._in_command = ("id", "command") in attributes

    def handle_data(self, data):
        self.text += data
        if self._in_command:
            self.command, self._in_command = data, False

    @property
    def figures(self):
        drawn = (a.partition(",")[2] for a in self.addresses if a.startswith("data:image/svg"))
        return [ElementTree.fromstring(base64.b64decode(svg)) for svg in drawn]


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_record_gets_a_page_that_stands_alone_and_that_its_command_makes_again():
    path = stored(Path("-it's $(a) b.zarr"), releases=1)
    (fit,) = identify(path, skip=0.3)
    append_entry(path, "note", {"text": NOTE, "time_s": 2.0})
    assert main(["report", f"./{path}", "--out", "a.html", "--title", "<b>Lab's</b> 1"]) == 0
    page = Parsed("a.html")
    assert not page.tags & {"script", "b", "i", "link", "iframe"}
    assert all(address.startswith(("data:", "#")) for address in page.addresses)
    k1 = fit.parameters["k1"]
    for words in (NOTE, "<b>Lab's</b> 1", TOP, with_error(k1.value, k1.std), "storeys = 2"):
        assert words in page.text
    labels = {words for figure in page.figures for words in figure.itertext()}
    assert {LOW, TOP, "residual", "skip", "frequency (Hz)", "floor"} <= labels
    assert len(read_entries(path, "fit")) == 1

    identify(path, skip=0.6)  # A later fit does not change what the command gives.
    assert main(shlex.split(page.command)[1:]) == 0
    again = Parsed("a-again.html")
    assert again.addresses == page.addresses
    assert again.text.replace(again.command, "") == page.text.replace(page.command, "")


def test_a_folder_gives_figures_a_table_and_its_failures(capsys):
    Path("day").mkdir()
    decay_file(Path("day/a.csv"), "=1+1")
    decay_file(Path("=b.csv"), amplitude=0)
    arguments = ["day", "=b.csv", "--figures", "png", "--table", "t.csv", "--skip", "0.1", "--json"]
    assert main(["report", *arguments]) == 1
    document = json.loads(capsys.readouterr().out)
    assert document["fits"][0]["modes"][0]["frequency_hz"] == pytest.approx(5, rel=1e-3)
    assert f"{Path('day/a.csv')} =b.csv --skip 0.1" in document["command"].replace("'", "")
    assert "no release found" in Parsed("day.html").text
    assert len(document["figures"]) == len(Parsed("day.html").figures)
    assert all(Path(name).read_bytes().startswith(b"\x89PNG") for name in document["figures"])
    with Path("t.csv").open(encoding="utf-8-sig", newline="") as file:
        assert [row["source"] for row in csv.DictReader(file)][1] == "'=b.csv"


@pytest.mark.parametrize(
    ("arguments", "code", "words"),
    [
        (["a.csv"], 1, "a.html exists"),
        (["a.csv", "--out", "b.html", "--table", "t.csv"], 1, "t.csv exists"),
        (["a.csv", "--out", "b.html", "--figures", "svg"], 1, "b-figures exists"),
        (["a.csv", "--overwrite", "--table", "a.csv"], 2, "written over"),
        ([".", "--overwrite", "--table", "a.csv"], 2, "written over"),
        (["a.csv", "--overwrite", "--out", "a.csv"], 2, ".html"),
        (["a.csv", "--overwrite", "--saved", "1", "--modes", "1"], 2, "--saved"),
        (["a.csv", "--overwrite", "--saved", "1,2"], 2, "--saved"),
        (["a.csv", "--overwrite", "--window", "0:0.9"], 1, "a.csv"),
        (["absent.csv"], 1, "does not exist"),
    ],
)
def test_a_refusal_leaves_every_file_as_it_was(arguments, code, words, capsys):
    decay_file(Path("a.csv"))
    for name in ("a.html", "t.csv", "b-figures"):
        Path(name).write_text("mine")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert main(["report", *arguments]) == code
    assert words in capsys.readouterr().err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_view_prints_where_there_is_no_terminal_and_saves_nothing(capsys):
    path = stored(Path("a.zarr"))
    assert main(["view", str(path), "--json"]) == 0
    assert len(json.loads(capsys.readouterr().out)["fits"]) == 2
    assert main(["view", str(path)]) == 0
    assert "2 releases" in capsys.readouterr().out
    assert main(["view", str(path), "--verbose"]) == 0
    assert "Release 2 of 2" in capsys.readouterr().out
    assert not read_entries(path, "fit")
