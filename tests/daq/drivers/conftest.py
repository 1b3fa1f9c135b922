import pytest


@pytest.fixture(autouse=True)
def _brisk_polling(monkeypatch):
    """A simulator that is out of real time needs no rest between status queries."""
    monkeypatch.setattr("daq.drivers.scope.driver._POLL_S", 0.001)
