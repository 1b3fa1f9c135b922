import pytest

from daq.sources import open_record, open_runs


@pytest.fixture
def opened(tmp_path):
    """Opens text or bytes as the file that holds them."""

    def open_text(content, name="test.csv", **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return open_record(path, **options)

    return open_text


@pytest.fixture
def runs_of(tmp_path):
    """Opens each run of a file that holds this text."""

    def open_text(text, name="test.csv", **options):
        (tmp_path / name).write_text(text, "utf-8")
        return open_runs(tmp_path / name, **options)

    return open_text
