import pytest

from tests.daq.drivers.benches import hurry_scopes


@pytest.fixture(autouse=True)
def _brisk_scopes(monkeypatch):
    hurry_scopes(monkeypatch)
