import pytest
from skills import taught
from synthetic_tasks import pick_and_place


@pytest.fixture
def skill():
    """A brisk synthetic pick-and-place, with the frames `plate` and `obstacle`."""
    return taught(pick_and_place)
