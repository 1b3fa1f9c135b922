import numpy as np
import pytest

from daq.errors import SourceError
from daq.importing import import_files
from daq.sources import find_sources, open_record
from tests.daq.formats.samples import PLAIN, VALUES, notes


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "day 2").mkdir()
    for name in ("b.CSV", "day 2/a.txt", "README.txt", "rig.toml", ".hidden.csv", "~$b.xlsx"):
        (tmp_path / name).write_text(PLAIN)
    import_files([tmp_path / "b.CSV"], tmp_path / "a.zarr")
    return tmp_path


def test_a_folder_gives_its_records_and_files_in_order(folder):
    found = [path.relative_to(folder).as_posix() for path in find_sources(folder)]
    assert found == ["a.zarr", "b.CSV", "day 2/a.txt"]
    assert find_sources(folder / "a.zarr") == [folder / "a.zarr"]


@pytest.mark.parametrize("name", ["a.zarr", "b.CSV"])
def test_a_record_takes_the_same_options_as_its_file(folder, name):
    record = open_record(folder / name, channels=[3, "A"], rate=50)
    np.testing.assert_array_equal(record.read(), VALUES[:, ::-1])
    assert record.rate_hz == 50
    assert "as given" in notes(record)


@pytest.mark.parametrize(
    ("name", "rate", "cause"),
    [("c.csv", None, "does not exist"), ("day 2", None, "a folder"), ("b.CSV", 0, "positive")],
)
def test_what_cannot_be_opened(folder, name, rate, cause):
    with pytest.raises(SourceError, match=cause):
        open_record(folder / name, rate=rate)
