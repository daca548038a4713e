import pytest
from skills import learned
from synthetic_tasks import pick_and_place


@pytest.fixture
def skill():
    """A short synthetic pick-and-place, with the frames `plate` and `obstacle`."""
    return learned(pick_and_place)
