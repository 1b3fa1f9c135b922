import pytest

from tests.daq.drivers.benches import hurry_drivers


@pytest.fixture(autouse=True)
def _brisk_drivers(monkeypatch):
    hurry_drivers(monkeypatch)
