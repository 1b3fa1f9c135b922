import pytest

from daq.sources import open_record


@pytest.fixture
def opened(tmp_path):
    """Opens text or bytes as the file that holds them."""

    def open_text(content, name="test.csv", **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return open_record(path, **options)

    return open_text
