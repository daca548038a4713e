import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def recordings():
    """The folder of real Baxter recordings, which other people made and we do not ship."""
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("TPHSMM_RECORDINGS", default))
    if not folder.is_dir():
        pytest.skip("the real Baxter recordings are absent: set TPHSMM_RECORDINGS")
    return folder
