from functools import cache

import numpy as np
import pytest
from lagging_arm import within_reach
from synthetic_tasks import Teacher, pick_and_place

from tphsmm_ros.model.learning import learn


@cache
def _taught():
    teacher = Teacher(speed=0.4, dwell=0.3)
    return learn(teacher.teach(within_reach(pick_and_place), np.random.default_rng(0)))


@pytest.fixture
def skill():
    """A brisk synthetic pick-and-place, with the frames `plate` and `obstacle`."""
    return _taught()
