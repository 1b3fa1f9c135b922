import os
from pathlib import Path

import pytest

# Test processes run side by side, and the matrices are too small to gain from threads.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")


@pytest.fixture(scope="session")
def public_data():
    """The folder of other people's measurements, which is not part of the repository."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public records are not in ../shared/data")
    return folder


@pytest.fixture(autouse=True)
def _private_cache(tmp_path_factory, monkeypatch):
    """Keeps the fits of plain files out of the user's own cache."""
    monkeypatch.setenv("PULLBACK_CACHE", str(tmp_path_factory.mktemp("cache")))
