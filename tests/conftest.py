import os

import pytest

# One test process a core: NumPy's own threads would only fight the simulators.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    """Commands write under runs/ in the working directory, which must not be the checkout."""
    monkeypatch.chdir(tmp_path)
